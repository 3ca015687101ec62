"""Arrow tables to polars frames, around the types that polars refuses."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import polars as pl

# polars knows fixed offsets only in whole hours. Clock time gives the same windows.
ODD_OFFSET = r"[+-]\d\d:(?!00)\d\d"
MOST_DECIMAL_DIGITS = 38


def from_arrow(table: Any) -> pl.DataFrame:
    """Convert a table or a record batch."""
    return pl.DataFrame(acceptable(table))


def polars_schema(arrow_schema: Any) -> pl.Schema:
    return from_arrow(arrow_schema.empty_table()).schema


def acceptable(table: Any) -> Any:
    """Make clock times of those at an offset such as +05:30, text of overlong decimals and lists of views."""
    for position, field in enumerate(table.schema):
        if _is_refused(field.type):
            column = table.column(position)
            whole = column.combine_chunks() if hasattr(column, "chunks") else column
            table = table.set_column(position, field.name, _converted(whole))
    return table


def _is_refused(kind: Any) -> bool:
    import pyarrow as pa

    return (
        isinstance(kind, pa.Decimal256Type | pa.ListViewType | pa.LargeListViewType)
        or bool(re.fullmatch(ODD_OFFSET, getattr(kind, "tz", None) or ""))
        or any(_is_refused(kind.field(number).type) for number in range(kind.num_fields))
    )


def _converted(array: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = array.type
    if not _is_refused(kind):
        return array
    if pa.types.is_timestamp(kind):
        return pc.local_timestamp(array)
    if pa.types.is_decimal(kind):
        fits = kind.precision <= MOST_DECIMAL_DIGITS
        return array.cast(pa.decimal128(kind.precision, kind.scale) if fits else pa.large_string())
    if pa.types.is_struct(kind):
        fields = list(map(_converted, array.flatten()))
        return pa.StructArray.from_arrays(fields, kind.names, mask=array.is_null())
    if pa.types.is_map(kind):
        array = array.cast(pa.list_(kind.field(0)))
    ends = np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), dtype=np.int64)
    return pa.LargeListArray.from_arrays(
        np.append(0, ends), _converted(array.flatten()), mask=array.is_null()
    )
