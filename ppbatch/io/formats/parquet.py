"""Parquet files, cut at row groups and joined into batches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ppbatch.bundles import bundles
from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.nested_types import with_leaves
from ppbatch.io.formats.parquet_footer import Footer, Footers, read_footer
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import OVERSIZE, locate, streamed_batches
from ppbatch.io.locations import overlapped
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, RawPiece, Section, Wanted, reading

_MOST_FILES_IN_BATCH = 1000
_MOST_FETCHES = 256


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
    far_dates: frozenset[str]
    is_remote: bool

    @property
    def nested(self) -> list[str]:
        return [name for name, dtype in self.types.items() if dtype.is_nested()]

    def scan(self, files: Sequence[InputFile]) -> pl.LazyFrame:
        paths = [str(file.path) for file in files]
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
        _, group, _, rows, samples = self.stretch
        assert group is not None
        return _frames(self.stretch.file, [group], max(self.batch_rows * rows // samples, 1), self.layout)


@dataclass(frozen=True, eq=False)
class _FetchedRowGroups:
    """A batch of row groups in a store. The thread that loads it fetches them, all objects at once."""

    stretches: Sequence[_Stretch]
    layout: _Layout

    @property
    def files(self) -> Sequence[InputFile]:
        return list(dict.fromkeys(stretch.file for stretch in self.stretches))

    def batches(self) -> Iterator[RawBatch]:
        yield RawBatch(self._scan, self.stretches[0].file.name, self._place)

    def _scan(self, _: Wanted) -> pl.LazyFrame:
        runs = [list(run) for _, run in itertools.groupby(self.stretches, lambda item: item.file)]
        fetched = overlapped(self._fetch, runs, len(runs) > 1)
        return pl.concat(itertools.chain.from_iterable(fetched), rechunk=False).lazy()

    def _fetch(self, run: Sequence[_Stretch]) -> list[pl.DataFrame]:
        groups = [item.group for item in run if item.group is not None]
        with reading(run[0].file.name, DAMAGED):
            return list(_frames(run[0].file, groups, max(item.rows for item in run), self.layout))

    def _place(self, row: int) -> str:
        number, row = locate([item.rows for item in self.stretches], row)
        return _place(self.stretches[number].file, self.stretches[number].start + row)


def _frames(file: InputFile, groups: Sequence[int], step: int, layout: _Layout) -> Iterator[pl.DataFrame]:
    from ppbatch.io.formats.parquet_stream import frames

    for frame in frames(file, read_footer(file), groups, step, layout.types, layout.far_dates):
        yield layout.projection.apply(frame, file.partition).collect(engine="in-memory")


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
            if layout.is_remote:
                stretches = _stretches_in_store([file for _, file, _ in members], layout, choice.conditions)
            else:
                stretches = [
                    item for _, file, rows in members for item in self._stretches(file, rows, layout)
                ]
            schema, samples = layout.projection.schema(layout.types), sum(item.samples for item in stretches)
            sections.append(
                Section(members[0][1].name, schema, list(self._parts(stretches, layout)), samples)
            )
        return sections

    def _described(
        self, files: Sequence[InputFile], choice: ColumnChoice
    ) -> Iterator[tuple[_Layout, InputFile, int]]:
        described, last_schema, last_folders = [], None, None
        footers = overlapped(self._footers.describe, files, any(file.is_remote for file in files))
        for file, footer in zip(files, footers, strict=True):
            if footer.schema is not last_schema or file.partition.keys() != last_folders:
                projection = Projection.of(file, footer.schema, choice.columns, self._partition_types)
                last_schema, last_folders = footer.schema, file.partition.keys()
            described.append((file, footer, projection))
        far_dates, last_projection, last_route = _far_dates(described), None, None
        for file, footer, projection in described:
            route = footer.rarely_encoded, file.is_remote
            if projection is not last_projection or route != last_route:
                layout = _layout(file, footer, projection, far_dates)
                last_projection, last_route = projection, route
            yield layout, file, footer.rows

    def _stretches(self, file: InputFile, rows: int, layout: _Layout) -> list[_Stretch]:
        if layout.needs_pyarrow:
            return _row_groups(file, _metadata(file), layout.nested)
        if rows <= OVERSIZE * self._batch_rows and not layout.nested:
            return [_Stretch(file, None, 0, rows, rows)] if rows else []
        groups = _row_groups(file, _metadata(file), layout.nested)
        if 0 < (samples := sum(group.samples for group in groups)) <= OVERSIZE * self._batch_rows:
            return [_Stretch(file, None, 0, rows, samples)]
        return groups

    def _parts(self, stretches: list[_Stretch], layout: _Layout) -> Iterator[RawPiece]:
        limit = self._batch_rows
        if layout.is_remote:
            for bundle in bundles(stretches, lambda item: max(item.samples, limit / _MOST_FETCHES), limit):
                is_large = bundle[0].samples > OVERSIZE * limit
                yield (
                    _StreamedRowGroup(bundle[0], layout, limit)
                    if is_large
                    else _FetchedRowGroups(bundle, layout)
                )
            return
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
                whole_file = pl.scan_parquet(str(file.path), glob=False, hive_partitioning=False)
                whole_file.collect_schema()
            for bundle in bundles(run, lambda item: item.samples, limit):
                if bundle[0].samples > OVERSIZE * limit:
                    yield _StreamedRowGroup(bundle[0], layout, limit)
                else:
                    rows = sum(item.rows for item in bundle)
                    yield _RowGroups(file, layout.projection, whole_file, bundle[0].start, rows)


def _layout(file: InputFile, footer: Footer, projection: Projection, far_dates: set[str]) -> _Layout:
    far = footer.int96 & {own for name, own in projection.stored.items() if name in far_dates}
    types = pl.Schema()
    for own in projection.stored.values():
        if own in footer.unreadable:
            raise PPBatchError(
                f"Cannot read column {own!r} of {file.name}: {footer.unreadable[own]}. Give it another type."
            )
        types[own] = with_leaves(footer.schema[own], _in_microseconds) if own in far else footer.schema[own]
    needs_pyarrow = footer.needs_pyarrow or bool(far) or not footer.rarely_encoded.isdisjoint(types)
    return _Layout(projection, types, needs_pyarrow, far, file.is_remote)


def _in_microseconds(dtype: pl.DataType) -> pl.DataType:
    is_finer = isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns"
    return pl.Datetime("us", getattr(dtype, "time_zone", None)) if is_finer else dtype


def _far_dates(described: Sequence[tuple[InputFile, Footer, Projection]]) -> set[str]:
    """The INT96 columns that must be read in microseconds, from every file if one file needs it."""
    used = [
        (name, file, own)
        for file, footer, projection in described
        for name, own in projection.stored.items()
        if own in footer.int96
    ]
    far: set[str] = set()
    if used:
        from ppbatch.io.formats.parquet_stream import has_far_dates, refuse_nanoseconds

        for name, file, own in used:
            with reading(file.name, DAMAGED):
                if name not in far and has_far_dates(file, read_footer(file), own):
                    far.add(name)
        for name, file, own in used:
            if name in far:
                with reading(file.name, DAMAGED):
                    refuse_nanoseconds(file, read_footer(file), own)
    return far


def _stretches_in_store(
    files: Sequence[InputFile], layout: _Layout, conditions: Sequence[pl.Expr]
) -> list[_Stretch]:
    """The row groups that may meet the conditions. One always stays, to give the types."""
    from ppbatch.io.formats.parquet_ranges import Range, may_meet, ranges_of

    mentioned = {name for condition in conditions for name in condition.meta.root_names()}
    tested = {name: own for name, own in layout.projection.stored.items() if name in mentioned}

    def describe(file: InputFile) -> list[tuple[_Stretch, list[Range]]]:
        metadata = _metadata(file)
        with reading(file.name, DAMAGED):
            columns = [ranges_of(metadata, own, layout.types[own]) for own in tested.values()]
        stretches = _row_groups(file, metadata, layout.nested)
        return [(item, [column[item.group or 0] for column in columns]) for item in stretches]

    described = list(itertools.chain.from_iterable(overlapped(describe, files, is_remote=True)))
    ranges = {name: [found[number] for _, found in described] for number, name in enumerate(tested)}
    stretches = [stretch for stretch, _ in described]
    kept = may_meet(conditions, ranges, layout.projection.schema(layout.types), len(stretches))
    return list(itertools.compress(stretches, kept)) or stretches[:1]


def _metadata(file: InputFile) -> Any:
    from ppbatch.io.formats.parquet_stream import read_metadata

    with reading(file.name, DAMAGED):
        return read_metadata(read_footer(file))


def _row_groups(file: InputFile, metadata: Any, nested: Sequence[str]) -> list[_Stretch]:
    from ppbatch.io.formats.parquet_stream import leaf_numbers

    with reading(file.name, DAMAGED):
        leaves = leaf_numbers(metadata, nested) if nested else []
    stretches, start = [], 0
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        if rows := group.num_rows:
            samples = max([rows, *(group.column(leaf).num_values for leaf in leaves)])
            stretches.append(_Stretch(file, number, start, rows, samples))
        start += rows
    return stretches
