"""Parquet files, cut at row groups and joined into batches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ppbatch.bundles import bundles
from ppbatch.io.columns import named
from ppbatch.io.formats.arrow_frames import from_arrow
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.parquet_footer import Footers
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import OVERSIZE, locate, streamed_batches
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, RawPiece, Section, Wanted, reading

_BUFFER_BYTES = 1 << 20
_MOST_FILES_IN_BATCH = 1000


class _Stretch(NamedTuple):
    """A whole file, or the row group that `group` numbers. `samples` counts each item of a list."""

    file: InputFile
    group: int | None
    start: int
    rows: int
    samples: int


@dataclass(frozen=True)
class _Layout:
    """What files must share to be scanned together: the stored names and types of the columns read."""

    projection: Projection
    types: pl.Schema
    needs_pyarrow: bool

    def scan(self, files: Sequence[InputFile]) -> pl.LazyFrame:
        paths = [file.path for file in files]
        return pl.scan_parquet(
            paths, schema=self.types, extra_columns="ignore", glob=False, hive_partitioning=False
        )


@dataclass(frozen=True, eq=False)
class _RowGroups:
    """Neighbouring row groups of one file. Pieces share `whole_file`, so that its footer is decoded once."""

    file: InputFile
    projection: Projection
    whole_file: pl.LazyFrame
    start: int
    rows: int

    @property
    def files(self) -> Sequence[InputFile]:
        return [self.file]

    def batches(self) -> Iterator[RawBatch]:
        yield RawBatch(self._scan, self.file.name, lambda row: _place(self.file, self.start + row))

    def _scan(self, _: Wanted) -> pl.LazyFrame:
        return self.projection.apply(self.whole_file.slice(self.start, self.rows), self.file.partition)


@dataclass(frozen=True, eq=False)
class _SmallFiles:
    files: Sequence[InputFile]
    heights: Sequence[int]
    layout: _Layout

    def batches(self) -> Iterator[RawBatch]:
        yield RawBatch(self._scan, self.files[0].name, self._place, self._blame)

    def _scan(self, _: Wanted) -> pl.LazyFrame:
        projection, rows = self.layout.projection, self.layout.scan(self.files)
        folders = [tuple(file.partition[name] for name in projection.constants) for file in self.files]
        if len(set(folders)) == 1:
            return projection.apply(rows, self.files[0].partition)
        constants = pl.DataFrame(folders, schema=dict(projection.constants), orient="row")
        owners = np.repeat(np.arange(len(folders), dtype=np.uint32), self.heights)
        return projection.renamed(rows).collect().hstack(constants[owners]).lazy()

    def _place(self, row: int) -> str:
        number, row = locate(self.heights, row)
        return _place(self.files[number], row)

    def _blame(self) -> None:
        for file in self.files:
            with reading(file.name, DAMAGED):
                self.layout.scan([file]).collect()


@dataclass(frozen=True, eq=False)
class _StreamedRowGroup:
    """Read by pyarrow, page by page. polars would decode all of a large one for each slice."""

    stretch: _Stretch
    layout: _Layout
    batch_rows: int

    @property
    def files(self) -> Sequence[InputFile]:
        return [self.stretch.file]

    def batches(self) -> Iterator[RawBatch]:
        file, start = self.stretch.file, self.stretch.start
        return streamed_batches(
            self._frames(), self.batch_rows, file.name, lambda row: _place(file, start + row)
        )

    def _frames(self) -> Iterator[pl.DataFrame]:
        import pyarrow.parquet as pq

        file, group, _, rows, samples = self.stretch
        types, step = self.layout.types, max(self.batch_rows * rows // samples, 1)
        with pq.ParquetFile(file.path, pre_buffer=False, buffer_size=_BUFFER_BYTES) as stream:
            for batch in stream.iter_batches(step, [group], types.names(), use_threads=False):
                frame = from_arrow(batch).lazy().select(named(name).cast(types[name]) for name in types)
                yield self.layout.projection.apply(frame, file.partition).collect()


def _place(file: InputFile, row: int) -> str:
    return f"{file.name}, row {row + 1:,}"


class ParquetReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._batch_rows, self._partition_types = context.batch_rows, partition_types
        self._footers = Footers()

    def schema(self, file: InputFile) -> pl.Schema:
        return self._footers.describe(file).schema

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]:
        sections = []
        for layout, run in itertools.groupby(self._described(files, choice), lambda item: item[0]):
            members = list(run)
            stretches = [
                stretch for _, file, rows in members for stretch in self._stretches(file, rows, layout)
            ]
            schema, samples = layout.projection.schema(layout.types), sum(item.samples for item in stretches)
            sections.append(
                Section(members[0][1].name, schema, list(self._parts(stretches, layout)), samples)
            )
        return sections

    def _described(
        self, files: Sequence[InputFile], choice: ColumnChoice
    ) -> Iterator[tuple[_Layout, InputFile, int]]:
        last_schema, last_folders = None, None
        for file in files:
            schema, rows, needs_pyarrow = self._footers.describe(file)
            if schema is not last_schema or file.partition.keys() != last_folders:
                projection = Projection.of(file, schema, choice.columns, self._partition_types)
                layout = _Layout(
                    projection,
                    pl.Schema({own: schema[own] for own in projection.stored.values()}),
                    needs_pyarrow,
                )
                last_schema, last_folders = schema, file.partition.keys()
            yield layout, file, rows

    def _stretches(self, file: InputFile, rows: int, layout: _Layout) -> list[_Stretch]:
        nested = [name for name, dtype in layout.types.items() if dtype.is_nested()]
        if layout.needs_pyarrow:
            return _row_groups(file, nested)
        if rows <= OVERSIZE * self._batch_rows and not nested:
            return [_Stretch(file, None, 0, rows, rows)] if rows else []
        groups = _row_groups(file, nested)
        if 0 < (samples := sum(group.samples for group in groups)) <= OVERSIZE * self._batch_rows:
            return [_Stretch(file, None, 0, rows, samples)]
        return groups

    def _parts(self, stretches: list[_Stretch], layout: _Layout) -> Iterator[RawPiece]:
        limit = self._batch_rows
        if layout.needs_pyarrow:
            yield from (_StreamedRowGroup(stretch, layout, limit) for stretch in stretches)
            return
        for file, run in itertools.groupby(stretches, lambda item: None if item.group is None else item.file):
            if file is None:
                for bundle in bundles(
                    run, lambda item: max(item.samples, limit / _MOST_FILES_IN_BATCH), limit
                ):
                    yield _SmallFiles([item.file for item in bundle], [item.rows for item in bundle], layout)
                continue
            with reading(file.name, DAMAGED):
                whole_file = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
                whole_file.collect_schema()
            for bundle in bundles(run, lambda item: item.samples, limit):
                if bundle[0].samples > OVERSIZE * limit:
                    yield _StreamedRowGroup(bundle[0], layout, limit)
                else:
                    rows = sum(item.rows for item in bundle)
                    yield _RowGroups(file, layout.projection, whole_file, bundle[0].start, rows)


def _row_groups(file: InputFile, nested: Sequence[str]) -> list[_Stretch]:
    import pyarrow.parquet as pq

    with reading(file.name, DAMAGED):
        metadata: Any = pq.read_metadata(file.path)
    prefixes = tuple(f"{name}." for name in nested)
    paths = [metadata.schema.column(leaf).path for leaf in range(metadata.num_columns)] if nested else []
    leaves = [leaf for leaf, path in enumerate(paths) if f"{path}.".startswith(prefixes)]
    stretches, start = [], 0
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        if rows := group.num_rows:
            samples = max([rows, *(group.column(leaf).num_values for leaf in leaves)])
            stretches.append(_Stretch(file, number, start, rows, samples))
        start += rows
    return stretches
