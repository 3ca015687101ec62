"""Tables that are already in Python: polars, pandas and Arrow frames, and Arrow streams."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import named
from ppbatch.io.formats.arrow_frames import from_arrow, polars_schema
from ppbatch.io.formats.arrow_ipc import ArrowReader
from ppbatch.io.formats.detection import Format
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.resizing import frame_batch, samples_in, slices, streamed_batches
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, Section, Table, copy_failure, reading

_NAME = "the table"
_ROWS_SAMPLED = 1000
_RANGE_TYPES = ("interval", "period")


def _place(row: int) -> str:
    return f"Row {row + 1:,} of the table"


@dataclass(frozen=True, eq=False)
class _Slice:
    frame: pl.DataFrame
    first_row: int

    def batches(self) -> Iterator[RawBatch]:
        yield frame_batch(self.frame, _NAME, _place, self.first_row)


def _sliced(frame: pl.DataFrame, batch_rows: int) -> list[Section]:
    pieces, first_row = [], 0
    for rows in slices(frame, batch_rows):
        pieces.append(_Slice(rows, first_row))
        first_row += rows.height
    return [Section(_NAME, frame.schema, pieces, samples_in(frame))]


@dataclass(frozen=True, eq=False)
class FrameTable:
    frame: pl.DataFrame
    batch_rows: int

    @property
    def schema(self) -> pl.Schema:
        return self.frame.schema

    def select(self, choice: ColumnChoice) -> list[Section]:
        return _sliced(pl.DataFrame([self.frame[name] for name in choice.columns]), self.batch_rows)


@dataclass(frozen=True, eq=False)
class _LazyTable:
    """A query that runs anew, as a stream, each time it is read."""

    query: pl.LazyFrame
    batch_rows: int
    is_filtered: bool = False

    @property
    def schema(self) -> pl.Schema:
        with reading(_NAME):
            return self.query.collect_schema()

    def select(self, choice: ColumnChoice) -> list[Section]:
        query = self.query.select(map(named, choice.columns))
        schema, is_filtered = query.collect_schema(), False
        first = _LazyTable(query.head(1), self.batch_rows)
        for condition in choice.conditions:
            # A condition that fails here needs a column converted or renamed, which the plan does.
            with suppress(pl.exceptions.PolarsError):
                pl.DataFrame(schema=schema).filter(condition)
                query, is_filtered = query.filter(condition), True
        return [
            Section(
                _NAME, schema, [_LazyTable(query, self.batch_rows, is_filtered)], None, unfiltered=[first]
            )
        ]

    def batches(self) -> Iterator[RawBatch]:
        ending = " after where" if self.is_filtered else ""
        return streamed_batches(self._frames(), self.batch_rows, _NAME, lambda row: _place(row) + ending)

    def _frames(self) -> Iterator[pl.DataFrame]:
        yield from self.query.collect_batches(chunk_size=self.batch_rows)


class _PandasTable:
    """Converts only the columns in use: the others may hold anything. Named index levels count as columns."""

    def __init__(self, frame: Any, batch_rows: int) -> None:
        self._batch_rows = batch_rows
        levels = {
            str(name): frame.index.get_level_values(at)
            for at, name in enumerate(frame.index.names)
            if name is not None
        }
        self._names = [str(name) for name in frame.columns]
        self._columns = levels | {name: frame.iloc[:, at] for at, name in enumerate(self._names)}
        self.labels = [name for name in levels if name not in self._names]
        self.schema = pl.Schema({name: self._impression(column) for name, column in self._columns.items()})

    @staticmethod
    def _impression(column: Any) -> pl.DataType:
        with suppress(PPBatchError):
            return _from_pandas("", column.array[:_ROWS_SAMPLED], as_numbers=False).dtype
        return pl.Object()

    def select(self, choice: ColumnChoice) -> list[Section]:
        if twice := next((name for name in choice.columns if self._names.count(name) > 1), None):
            raise PPBatchError(f"The table has several columns named {twice!r}. Give each its own name.")
        columns = [
            _from_pandas(name, self._columns[name].array, as_numbers=name in choice.numbers)
            for name in choice.columns
        ]
        return _sliced(pl.DataFrame(columns), self._batch_rows)


def _from_pandas(name: str, cells: Any, *, as_numbers: bool) -> pl.Series:
    import pyarrow as pa

    pandas = sys.modules["pandas"]
    column = pandas.Series(cells, copy=False)
    with reading(f"column {name!r}", "Give it one type, as astype(str) does."):
        if column.dtype.name == "category" and column.cat.categories.dtype.name.startswith(_RANGE_TYPES):
            column = column.cat.rename_categories(str)
        elif column.dtype.name.startswith(_RANGE_TYPES):
            column = column.astype(str).where(column.notna())
        if as_numbers and column.dtype == object and _is_mixture(column, pandas):
            # As text, the reader can name the cell that is no number. Arrow would take True for 1.
            column = column.map(str, na_action="ignore")
        return from_arrow(pa.table({"cells": pa.array(column, from_pandas=True)})).to_series().alias(name)


def _is_mixture(column: Any, pandas: Any) -> bool:
    mixed = pandas.api.types.infer_dtype(column, skipna=True) in ("mixed", "mixed-integer")
    return mixed and not pandas.api.types.is_list_like(column.dropna().iloc[0])


class _ArrowTable:
    def __init__(self, table: Any, batch_rows: int) -> None:
        self._table, self._batch_rows = table, batch_rows
        self.schema = polars_schema(table.schema)

    def select(self, choice: ColumnChoice) -> list[Section]:
        with reading(_NAME):
            return _sliced(from_arrow(self._table.select(list(choice.columns))), self._batch_rows)


class _StreamTable:
    """An Arrow stream can be read only once, so the columns in use are copied to the scratch folder."""

    def __init__(self, source: Any, context: Context) -> None:
        import pyarrow as pa

        self._stream, self._context = pa.RecordBatchReader.from_stream(source), context
        self.schema = polars_schema(self._stream.schema)

    def select(self, choice: ColumnChoice) -> list[Section]:
        import pyarrow as pa

        columns, folder = list(choice.columns), self._context.scratch()
        schema = self._stream.schema.empty_table().select(columns).schema
        try:
            with (
                tempfile.NamedTemporaryFile(dir=folder, delete=False) as copy,
                pa.ipc.new_stream(copy, schema) as writer,
            ):
                for batch in self._batches():
                    writer.write_batch(batch.select(columns))
        except OSError as error:
            raise copy_failure(_NAME, error) from error
        file = InputFile(copy.name, "The table", os.path.getsize(copy.name), Format.ARROW)
        return [
            replace(found, is_copy=True)
            for found in ArrowReader(self._context, pl.Schema()).select([file], choice)
        ]

    def _batches(self) -> Iterator[Any]:
        with reading(_NAME):
            yield from self._stream


def is_instance(data: Any, module: str, *classes: str) -> bool:
    """Test for a library's classes without importing it."""
    return module in sys.modules and isinstance(
        data, tuple(getattr(sys.modules[module], name) for name in classes)
    )


def open_frame(data: Any, context: Context) -> Table | None:
    """Return None for data that has no named columns."""
    with reading(_NAME):
        if isinstance(data, pl.DataFrame):
            return FrameTable(data, context.batch_rows)
        if isinstance(data, pl.LazyFrame):
            return _LazyTable(data, context.batch_rows)
        if is_instance(data, "pandas", "DataFrame"):
            return _PandasTable(data, context.batch_rows)
        if is_instance(data, "pandas", "Series"):
            return _PandasTable(
                data.to_frame("value" if data.name is None else data.name), context.batch_rows
            )
        if is_instance(data, "pyarrow", "Table", "RecordBatch"):
            return _ArrowTable(data, context.batch_rows)
        if isinstance(data, pl.Series) or is_instance(data, "pyarrow", "Array", "ChunkedArray"):
            column = pl.Series(data)
            return FrameTable(column.alias(column.name or "value").to_frame(), context.batch_rows)
        if hasattr(data, "__arrow_c_stream__"):
            return _StreamTable(data, context)
        if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            return FrameTable(pl.DataFrame(data, strict=False), context.batch_rows)
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return FrameTable(pl.from_dicts(data, infer_schema_length=None), context.batch_rows)
    return None
