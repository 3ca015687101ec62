"""Arrow tables to polars frames, around the one common type that polars refuses."""

from __future__ import annotations

import re
from typing import Any

import polars as pl

# polars knows fixed offsets only in whole hours. Clock time gives the same windows.
ODD_OFFSET = r"[+-]\d\d:(?:15|30|45)"


def from_arrow(table: Any) -> pl.DataFrame:
    """Convert a table or a record batch. Times at an offset such as +05:30 become clock times."""
    for position, field in enumerate(table.schema):
        if re.fullmatch(ODD_OFFSET, getattr(field.type, "tz", None) or ""):
            import pyarrow.compute as pc

            table = table.set_column(position, field.name, pc.local_timestamp(table.column(position)))
    return pl.DataFrame(table)


def polars_schema(arrow_schema: Any) -> pl.Schema:
    return from_arrow(arrow_schema.empty_table()).schema
