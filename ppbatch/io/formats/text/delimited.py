"""CSV, TSV and other delimited text, parsed by polars a block at a time."""

from __future__ import annotations

import csv
import functools
import io
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import polars as pl

from ppbatch.bundles import bundles
from ppbatch.errors import PPBatchError
from ppbatch.io.formats.header import total_label, total_notice
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import Joined, OpenedFile, join_files
from ppbatch.io.formats.text.delimited_fields import parse_quickly
from ppbatch.io.formats.text.dialect import Dialect, find_dialect, split_rows
from ppbatch.io.formats.text.text_file import Records, Span, Stream, TextFile
from ppbatch.io.raw_rows import ColumnChoice, Context, Notices, RawBatch, RawPiece, Section, Wanted

_JOINED_BYTES = 1 << 22
_TAIL_BYTES = 1 << 14


@dataclass(frozen=True, eq=False)
class _Lines:
    """`positions` gives the field that holds each stored column."""

    text: Span | Stream
    dialect: Dialect
    projection: Projection
    positions: dict[str, int]
    notices: Notices

    def batches(self) -> Iterator[RawBatch]:
        for block in self.text.blocks():
            yield RawBatch(
                functools.partial(self._scan, block), self._name, functools.partial(self._place, block)
            )

    @property
    def _name(self) -> str:
        return self.text.file.name

    @property
    def _width(self) -> int:
        return len(self.dialect.header.names)

    def _scan(self, block: Records, wanted: Wanted) -> pl.LazyFrame:
        types, content = self.field_types(wanted), self.content(block)
        fields, is_ragged = parse_quickly(content, self.dialect, types, skim=wanted.skim)
        if fields is None:
            fields, is_ragged = self._parse_carefully(block, content, list(types))
        if is_ragged:
            self.notices.tell(f"{self._name} has rows with too few fields. Their last cells count as empty.")
        return self.named(fields)

    def field_types(self, wanted: Wanted) -> dict[int, pl.DataType]:
        types = {at: wanted.types[name] for name, at in self.positions.items() if name in wanted.types}
        return types or {min(self.positions.values()): pl.String()}

    def content(self, block: Records) -> bytes:
        return self._without_ending(block) if block.is_last else block.read()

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

    def _without_ending(self, block: Records) -> bytes:
        """Return the file's last block without blank lines or a total, and refuse it if it is cut short."""
        content = block.read()
        tail = content[-_TAIL_BYTES:]
        filled = tail.rstrip(b"\r\n\t \x1a" + self.dialect.separator.encode())
        start, stop = filled.rfind(b"\n") + 1, tail.find(b"\n", len(filled)) + 1
        line = tail[start : stop or None].rstrip(b"\x1a")
        if line.count(b'"') % 2 or not (start or len(content) == len(tail)):
            return content
        row: list[str] = []
        with suppress(csv.Error):
            _, row = next(split_rows([line.decode()], self.dialect.separator, strict=False))
        start += len(content) - len(tail)
        if (label := total_label(row)) and self._width > 1 and content.count(label.encode()) == 1:
            self.notices.tell(total_notice(label, self._name))
            return content[:start]
        if any(row) and not stop and len(row) < self._width:
            place = self._line(block, content.count(b"\n", 0, start))
            raise PPBatchError(
                f"{place} ends after {len(row)} of {self._width} fields. The file may be cut short: copy it "
                "again, or remove that row."
            )
        return content[: start + len(line)]

    def _place(self, block: Records, row: int) -> str:
        line, _ = next(itertools.islice(self._rows(block, block.read()), row, None))
        return self._line(block, line)

    def _line(self, block: Records, lines_before: int) -> str:
        return f"{self._name}, row {block.first_line() + lines_before:,}"


@dataclass(frozen=True, eq=False)
class _SmallFiles:
    """Files that are laid out alike, parsed in one call. Anything unusual is left to each file alone."""

    members: Sequence[_Lines]

    def batches(self) -> Iterator[RawBatch]:
        (separately,) = Joined(self.members).batches()

        def scan(wanted: Wanted) -> pl.LazyFrame:
            first = self.members[0]
            contents = [lines.content(block) for lines in self.members for block in lines.text.blocks()]
            if any(b'"' in content and content.count(b'"') % 2 for content in contents):
                return separately.scan(wanted)
            content = b"".join(text if text.endswith(b"\n") else text + b"\n" for text in contents)
            fields, is_ragged = parse_quickly(
                content, first.dialect, first.field_types(wanted), skim=wanted.skim
            )
            return separately.scan(wanted) if fields is None or is_ragged else first.named(fields)

        def place(row: int) -> str:
            separately.scan(Wanted({}))
            return separately.place(row)

        yield RawBatch(scan, separately.name, place)


def _joined(pieces: Sequence[RawPiece]) -> RawPiece:
    def layout(lines: _Lines) -> object:
        constants = [lines.text.file.partition[name] for name in lines.projection.constants]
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

    def schema(self, file: InputFile) -> pl.Schema:
        return self._dialect(TextFile(file, self._context)).header.schema

    def _dialect(self, text: TextFile) -> Dialect:
        if self._last is not None and text.head.startswith(self._last[0]):
            return self._last[1]
        dialect = find_dialect(text.head, text.file.name, self._context)
        if notice := dialect.header.notice:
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
        positions = {name: header.position(own, file.name) for name, own in projection.stored.items()}
        pieces = [
            (_Lines(stretch, dialect, projection, positions, self._context.notices), rows)
            for stretch, rows in text.divide(dialect.skipped_lines, quoted=True)
        ]
        schema, untyped = projection.text_schema(), frozenset(projection.stored)
        return OpenedFile(Section(file.name, schema, (), None, untyped, dialect.likely_decimal), pieces)
