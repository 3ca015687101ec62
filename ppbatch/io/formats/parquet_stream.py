"""Parquet through pyarrow, in the types and with the values that polars gives.

It serves row groups too large to decode at once, and the files that polars cannot open or would misread.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ppbatch.errors import PPBatchError, reason
from ppbatch.io.columns import inner_type, named
from ppbatch.io.formats.arrow_frames import MOST_DECIMAL_DIGITS, acceptable, from_arrow
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.nested_types import entries_of

_BUFFER_BYTES = 1 << 20
_MOST_BYTES_FETCHED = 1 << 25
_SURVEY_ROWS = 1 << 16
_MOST_MILLISECONDS = 2**63 // 10**6 - 1


def read_metadata(footer: bytes) -> Any:
    try:
        return pq.ParquetFile(pa.BufferReader(footer)).metadata
    except pa.ArrowNotImplementedError:
        # One 128-bit integer makes pyarrow refuse all the stored Arrow types. `_conformed` restores them.
        return pq.read_metadata(pa.BufferReader(footer.replace(b"\x0cARROW:schema", b"\x0cARROW:hidden")))


def _leaves(metadata: Any) -> list[Any]:
    return [metadata.schema.column(number) for number in range(metadata.num_columns)]


def defeats_polars(metadata: Any) -> bool:
    return any(
        leaf.converted_type == "INTERVAL" or leaf.precision > MOST_DECIMAL_DIGITS
        for leaf in _leaves(metadata)
    )


def leaf_numbers(metadata: Any, names: Collection[str]) -> list[int]:
    """Where the named columns are stored. A dotted name would confuse a column "a.b" with a field of "a"."""
    return [number for number, owner in enumerate(_owners(metadata)) if owner in names]


def _owners(metadata: Any) -> list[str]:
    return [field.name for field in metadata.schema.to_arrow_schema() for _ in range(_width(field.type))]


def _width(kind: Any) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_width(kind.field(number).type) for number in range(kind.num_fields)) or 1


def int96_columns(metadata: Any) -> frozenset[str]:
    pairs = zip(_owners(metadata), _leaves(metadata), strict=True)
    return frozenset(owner for owner, leaf in pairs if leaf.physical_type == "INT96")


def column_types(footer: bytes) -> tuple[pl.Schema, dict[str, str]]:
    """The type that polars would give each column in a file of its own, and why it has none for some."""
    metadata = read_metadata(footer)
    stored = (metadata.metadata or {}).get(b"ARROW:schema")
    fields = (
        pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
        if stored
        else pq.ParquetFile(pa.BufferReader(footer), metadata=metadata).schema_arrow
    )
    types, unreadable = pl.Schema(), {}
    for field in fields:
        try:
            table = acceptable(pa.Table.from_arrays([pa.nulls(0, field.type)], schema=pa.schema([field])))
            pl.DataFrame(table)  # Fails quietly, where reading the file would print a panic.
            pq.write_table(table, alone := io.BytesIO(), store_schema=bool(stored))
            types[field.name] = pl.scan_parquet(alone.getvalue()).collect_schema()[field.name]
        except (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            types[field.name], unreadable[field.name] = pl.Binary(), reason(error)
    return types, unreadable


def _batches(
    file: InputFile, metadata: Any, names: Collection[str], groups: Sequence[int], step: int, unit: str
) -> Iterator[Any]:
    leaves = leaf_numbers(metadata, names)
    # A store is asked once for all the columns, unless they are too large to hold.
    chunks = (metadata.row_group(group).column(leaf) for group in groups for leaf in leaves)
    at_once = file.is_remote and sum(chunk.total_compressed_size for chunk in chunks) <= _MOST_BYTES_FETCHED
    with (
        nullcontext(file.path) if isinstance(file.path, str) else file.path.for_pyarrow() as source,
        pq.ParquetFile(
            source,
            metadata=metadata,
            pre_buffer=at_once,
            buffer_size=0 if at_once else _BUFFER_BYTES,
            coerce_int96_timestamp_unit=unit,
        ) as stream,
    ):
        yield from stream.reader.iter_batches(step, groups, leaves, use_threads=False)


def frames(
    file: InputFile,
    footer: bytes,
    groups: Sequence[int],
    step: int,
    types: pl.Schema,
    far_dates: Collection[str],
) -> Iterator[pl.LazyFrame]:
    """Read row groups, `step` rows at a time. The INT96 columns in `far_dates` come in microseconds."""
    metadata = read_metadata(footer)
    by_unit = {"ns": [name for name in types if name not in far_dates], "us": far_dates}
    streams = [
        _batches(file, metadata, names, groups, step, unit) for unit, names in by_unit.items() if names
    ]
    for batches in zip(*streams, strict=True):
        frame = pl.DataFrame([column for batch in batches for column in from_arrow(batch)])
        found = frame.schema
        yield frame.lazy().select(
            _conformed(named(name), found[name], types[name]).alias(name) for name in types
        )


def _conformed(cells: pl.Expr, found: Any, wanted: Any) -> pl.Expr:
    if found == wanted:
        return cells
    if isinstance(found, pl.BaseExtension):
        return _conformed(cells.ext.storage(), found.ext_storage(), wanted)
    if isinstance(wanted, pl.BaseExtension):
        return _conformed(cells, found, wanted.ext_storage()).ext.to(wanted)
    if isinstance(found, pl.Map):
        return _conformed(cells.cast(entries_of(found)), entries_of(found), wanted)
    if isinstance(wanted, pl.Map):
        return _conformed(cells, found, entries_of(wanted)).cast(wanted)
    if isinstance(found, pl.List | pl.Array):
        items = _conformed(pl.element(), inner_type(found), inner_type(wanted))
        return cells.cast(pl.List(found.inner)).list.eval(items).cast(wanted)
    if isinstance(found, pl.Struct):
        fields = (
            _conformed(cells.struct[number], own.dtype, field.dtype).alias(field.name)
            for number, (own, field) in enumerate(zip(found.fields, wanted.fields, strict=True))
        )
        return pl.when(cells.is_not_null()).then(pl.struct(fields))
    if found == pl.Binary and wanted.is_integer():
        return cells.bin.reinterpret(dtype=wanted, endianness="little")
    return cells.cast(wanted)


def _ticks(file: InputFile, metadata: Any, name: str, unit: str) -> Iterator[Any]:
    """The INT96 times within a column, as whole numbers. Those that overflow wrap around."""
    leaves = [metadata.schema.column(number) for number in leaf_numbers(metadata, [name])]
    for batch in _batches(file, metadata, [name], range(metadata.num_row_groups), _SURVEY_ROWS, unit):
        for leaf, array in zip(leaves, _flattened(batch.column(0)), strict=True):
            if leaf.physical_type == "INT96":
                yield array.cast(pa.timestamp(unit)).view(pa.int64())


def _flattened(array: Any) -> list[Any]:
    array = getattr(array, "storage", array)
    if pa.types.is_map(array.type):
        return _flattened(array.values)
    if pa.types.is_struct(array.type):
        return [leaf for field in array.flatten() for leaf in _flattened(field)]
    return _flattened(array.flatten()) if array.type.num_fields else [array]


def has_far_dates(file: InputFile, footer: bytes, name: str) -> bool:
    """Whether an INT96 column leaves the years 1677 to 2262, which nanoseconds span. No footer tells."""
    times = _ticks(file, read_metadata(footer), name, "ms")
    return any((pc.max(pc.abs(ticks)).as_py() or 0) > _MOST_MILLISECONDS for ticks in times)


def refuse_nanoseconds(file: InputFile, footer: bytes, name: str) -> None:
    metadata = read_metadata(footer)
    for fine, coarse in zip(*(_ticks(file, metadata, name, unit) for unit in ("ns", "us")), strict=True):
        if not fine.equals(pc.multiply(coarse, 1000)):
            raise PPBatchError(
                f"Column {name!r} has dates outside the years 1677 to 2262, and nanoseconds in {file.name}. "
                "No time type holds both: round it to microseconds, or blank the far dates."
            )
