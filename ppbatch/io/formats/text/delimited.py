"""CSV, TSV and other delimited text, parsed by polars a block at a time."""

from __future__ import annotations

import bisect
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import polars as pl

from ppbatch.bundles import bundles
from ppbatch.errors import PPBatchError
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import Joined, OpenedFile, join_files
from ppbatch.io.formats.table_ends import Layout, TableEnds
from ppbatch.io.formats.text.comments import without_comments
from ppbatch.io.formats.text.delimited_fields import parse_quickly
from ppbatch.io.formats.text.dialect import Dialect, find_dialect, split_line, split_rows
from ppbatch.io.formats.text.marks import Marks, count_of
from ppbatch.io.formats.text.table_cuts import TAIL_BYTES, Cut, TableCuts
from ppbatch.io.formats.text.text_file import Records, Span, Stream, TextFile
from ppbatch.io.formats.unit_rows import COMMENTS_NOTICE, has_readings, is_comment
from ppbatch.io.raw_rows import ColumnChoice, Context, Notices, RawBatch, RawPiece, Section, Wanted

_JOINED_BYTES = 1 << 22
_WHOLE_ENDING = re.compile(rb'[\w"]\r?\n\Z')


@dataclass(frozen=True, eq=False)
class _Lines:
    """`positions` gives the field that holds each stored column.

    `cuts` divide a span among tables, and are empty if it is all data under the first header. A stream
    finds its own as it is read, by `ends`.
    """

    text: Span | Stream
    dialect: Dialect
    projection: Projection
    positions: dict[str, int]
    notices: Notices
    ends: TableEnds
    cuts: Sequence[Cut] = ()

    @property
    def files(self) -> Sequence[InputFile]:
        return [self.text.file]

    def batches(self) -> Iterator[RawBatch]:
        for whole, cuts in self._cut_blocks():
            for lines, block in self._tables(whole, cuts) if cuts else [(self, whole)]:
                yield RawBatch(
                    functools.partial(lines._scan, block), self._name, functools.partial(lines._place, block)
                )

    def _cut_blocks(self) -> Iterator[tuple[Records, Sequence[Cut]]]:
        if isinstance(self.text, Span):
            yield from ((block, self.cuts) for block in self.text.blocks())
            return
        finder = TableCuts(self.ends, self.dialect, self.text.recoded)
        start = 0
        for block in self.text.blocks(finder.watching(self.text.recoded()), TAIL_BYTES):
            stop = start + len(block.read())
            yield block, _cuts_within(finder.cuts, start, stop)
            start = stop

    def _tables(self, block: Records, cuts: Sequence[Cut]) -> Iterator[tuple[_Lines, Records]]:
        """Yield each run of like tables. The lines between go blank, so rows keep their numbers."""
        stops = [*(cut.offset for cut in cuts[1:]), None]
        runs: list[tuple[Layout, list[slice]]] = []
        for (start, layout), stop in zip(cuts, stops, strict=True):
            if layout is not None and start != stop:
                if not runs or runs[-1][0] != layout:
                    runs.append((layout, []))
                runs[-1][1].append(slice(start, stop))
        content = functools.cache(block.read)

        def read(parts: list[slice]) -> bytes:
            gaps = [content().count(b"\n", one.stop, next_.start) for one, next_ in itertools.pairwise(parts)]
            return b"".join(
                content()[part] + b"\n" * gap for part, gap in zip(parts, [*gaps, 0], strict=True)
            )

        def first_line(start: int) -> int:
            return block.first_line() + content().count(b"\n", 0, start)

        for layout, parts in runs:
            dialect = replace(self.dialect, header=replace(self.dialect.header, names=layout.names))
            is_last = block.is_last and parts[-1].stop is None
            yield (
                replace(self, dialect=dialect, positions=dict(layout.positions)),
                Records(
                    functools.partial(read, parts),
                    functools.partial(first_line, parts[0].start),
                    is_last,
                    block.marks,
                ),
            )

    @property
    def _name(self) -> str:
        return self.text.file.name

    @property
    def _width(self) -> int:
        return len(self.dialect.header.names)

    def _scan(self, block: Records, wanted: Wanted) -> pl.LazyFrame:
        types, content = self.field_types(wanted), self.content(block)
        fields, is_ragged = parse_quickly(content, block.marks, self.dialect, types, skim=wanted.skim)
        if fields is None:
            fields, is_ragged = self._parse_carefully(block, content, list(types))
        if is_ragged:
            self.notices.tell(f"{self._name} has rows with too few fields. Their last cells count as empty.")
        return self.named(fields)

    def field_types(self, wanted: Wanted) -> dict[int, pl.DataType]:
        types = {at: wanted.types[name] for name, at in self.positions.items() if name in wanted.types}
        return types or {min(self.positions.values()): pl.String()}

    def content(self, block: Records) -> bytes:
        content = block.read()
        if b"#" in block.marks and (bare := without_comments(content, self.dialect)) != content:
            self.notices.tell(f"{self._name} {COMMENTS_NOTICE}")
            content = bare
        return self._without_ending(block, content) if block.is_last else content

    def named(self, fields: pl.DataFrame) -> pl.LazyFrame:
        frame = pl.DataFrame(
            [fields[str(at)].alias(name) for name, at in self.positions.items() if str(at) in fields]
        )
        return self.projection.with_constants(frame.lazy(), self.text.file.partition)

    def _parse_carefully(
        self, block: Records, content: bytes, positions: list[int]
    ) -> tuple[pl.DataFrame, bool]:
        columns: dict[str, list[str | None]] = {str(position): [] for position in positions}
        is_ragged = False
        for line, row in self._rows(block, content):
            is_ragged = is_ragged or len(row) < self._width
            if any(row[self._width :]):
                raise PPBatchError(
                    f"{self._line(block, line)} has {len(row)} fields, but the header has {self._width}. "
                    f"Put quotes around cells that hold {self.dialect.separator!r}, or give separator "
                    "(--separator)."
                )
            for position, cells in zip(positions, columns.values(), strict=True):
                cells.append(row[position] or None if position < len(row) else None)
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)), is_ragged

    def _rows(self, block: Records, content: bytes) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows that are not blank, each after the number of lines before it."""
        start = 0
        lines = (line.decode() for line in io.BytesIO(content))
        try:
            for end, row in split_rows(lines, self.dialect.separator, strict=True):
                if any(row):
                    yield start, row
                start = end
        except csv.Error as error:
            raise PPBatchError(
                f"{self._line(block, start)} is not valid CSV: {error}. Check its quotes, and that "
                "the file is whole."
            ) from error

    def _without_ending(self, block: Records, content: bytes) -> bytes:
        """Return the file's last block without blank lines, and refuse it if it is cut short."""
        if _WHOLE_ENDING.search(content[-3:]):
            return content
        tail = content[-TAIL_BYTES:]
        filled = tail.rstrip(b"\r\n\t \x1a" + self.dialect.separator.encode())
        start, stop = filled.rfind(b"\n") + 1, tail.find(b"\n", len(filled)) + 1
        line = tail[start : stop or None].rstrip(b"\x1a")
        if line.count(b'"') % 2 or not (start or len(content) == len(tail)):
            return content
        row = split_line(line, self.dialect.separator)
        start += len(content) - len(tail)
        if any(row) and not stop and len(row) < self._width:
            place = self._line(block, content.count(b"\n", 0, start))
            raise PPBatchError(
                f"{place} ends after {len(row)} of {self._width} fields. The file may be cut short: copy it "
                "again, or remove that row."
            )
        return content[: start + len(line)]

    def _place(self, block: Records, row: int) -> str:
        line, _ = next(itertools.islice(self._rows(block, self.content(block)), row, None))
        return self._line(block, line)

    def _line(self, block: Records, lines_before: int) -> str:
        return f"{self._name}, row {block.first_line() + lines_before:,}"


def _cuts_within(cuts: Sequence[Cut], start: int, stop: int) -> list[Cut]:
    """Return the cuts of a range, counted from its start, or none if it is all under the first header."""
    first = bisect.bisect_right(cuts, start, key=lambda cut: cut.offset) - 1
    within = cuts[first : bisect.bisect_left(cuts, stop, key=lambda cut: cut.offset)]
    if all(cut.layout == cuts[0].layout for cut in within):
        return []
    return [Cut(max(offset - start, 0), layout) for offset, layout in within]


@dataclass(frozen=True, eq=False)
class _SmallFiles:
    """Files that are laid out alike, parsed in one call. Anything unusual is left to each file alone."""

    members: Sequence[_Lines]

    @property
    def files(self) -> Sequence[InputFile]:
        return [lines.text.file for lines in self.members]

    def batches(self) -> Iterator[RawBatch]:
        separately = functools.cache(lambda: next(Joined(self.members).batches()))

        def scan(wanted: Wanted) -> pl.LazyFrame:
            first = self.members[0]
            blocks = [(lines, block) for lines in self.members for block in lines.text.blocks()]
            contents = [lines.content(block) for lines, block in blocks]
            marks = Marks().union(*(block.marks for _, block in blocks))
            if b'"' in marks and any(count_of('"', content) % 2 for content in contents):
                return separately().scan(wanted)
            content = b"".join(text if text.endswith(b"\n") else text + b"\n" for text in contents)
            fields, is_ragged = parse_quickly(
                content, marks, first.dialect, first.field_types(wanted), skim=wanted.skim
            )
            return separately().scan(wanted) if fields is None or is_ragged else first.named(fields)

        def place(row: int) -> str:
            separately().scan(Wanted({}))
            return separately().place(row)

        yield RawBatch(scan, self.members[0].text.file.name, place)


def _joined(pieces: Sequence[RawPiece]) -> RawPiece:
    def layout(lines: _Lines) -> object:
        constants = [lines.text.file.partition[name] for name in lines.projection.constants]
        if lines.cuts or isinstance(lines.text, Stream):
            return lines
        return lines.dialect.separator, lines.dialect.header.names, constants

    def size(lines: _Lines) -> int:
        return lines.text.stop - lines.text.start if isinstance(lines.text, Span) else _JOINED_BYTES

    runs = itertools.groupby(cast(Sequence[_Lines], pieces), layout)
    groups = [group for _, run in runs for group in bundles(run, size, _JOINED_BYTES)]
    return Joined([group[0] if len(group) == 1 else _SmallFiles(group) for group in groups])


class DelimitedReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._context, self._partition_types = context, partition_types
        self._last: tuple[bytes, Dialect] | None = None
        self._typed: tuple[Projection, pl.Schema] | None = None

    def schema(self, file: InputFile) -> pl.Schema:
        return self._dialect(TextFile(file, self._context)).header.schema

    def _dialect(self, text: TextFile) -> Dialect:
        if self._last is not None and text.head.startswith(self._last[0]):
            top, dialect = self._last
            line = text.head[len(top) : text.head.find(b"\n", len(top)) + 1 or None]
            if has_readings(row := split_line(line, dialect.separator)) and not is_comment(row):
                return dialect
        dialect = find_dialect(text.head, text.file.name, self._context)
        for notice in dialect.header.notices:
            self._context.notices.tell(f"{text.file.name} {notice}")
        top = b"".join(itertools.islice(io.BytesIO(text.head), dialect.skipped_lines))
        # Files that start alike are laid out alike, and there may be thousands.
        self._last = (top, dialect) if dialect.header.is_written and top.endswith(b"\n") else None
        return dialect

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]:
        return join_files((self._open(file, choice) for file in files), self._context.batch_rows, _joined)

    def _open(self, file: InputFile, choice: ColumnChoice) -> OpenedFile:
        text = TextFile(file, self._context)
        dialect = self._dialect(text)
        header = dialect.header
        projection = Projection.of(file, dict.fromkeys(header.names), choice.columns, self._partition_types)
        notices, skipped = self._context.notices, dialect.skipped_lines
        ends = TableEnds(header, projection.stored, choice.numbers, file.name, notices)
        positions = dict(ends.first.positions)
        finder = TableCuts(ends, dialect, functools.partial(text.below, skipped))
        stretches = text.divide(skipped, quoted=True, watch=finder.see)
        spans = [stretch for stretch, _ in stretches if isinstance(stretch, Span)]
        if spans:
            finder.finish()
        cuts = [
            _cuts_within(finder.cuts, span.start - spans[0].start, span.stop - spans[0].start)
            for span in spans
        ]
        pieces = [
            (_Lines(stretch, dialect, projection, positions, notices, ends, own), rows)
            for (stretch, rows), own in zip(stretches, cuts or [[]], strict=False)
        ]
        if self._typed is None or self._typed[0] != projection:
            self._typed = projection, projection.text_schema()
        schema, untyped = self._typed[1], frozenset(projection.stored)
        return OpenedFile(Section(file.name, schema, (), None, untyped, dialect.likely_decimal), pieces)
