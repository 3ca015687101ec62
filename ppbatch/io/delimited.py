"""CSV, TSV and other delimited text, parsed by polars a block at a time."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.chunking import OpenedFile, join_files
from ppbatch.io.dialect import Dialect, find_dialect, split_rows
from ppbatch.io.files import InputFile
from ppbatch.io.header import headerless_notice, total_label, total_notice
from ppbatch.io.projection import Projection
from ppbatch.io.table import Chunk, Context, Notices, Request, Selection, Wanted
from ppbatch.io.text_file import Block, Span, Stream, TextFile

_SURPLUS = "surplus"
_TAIL_BYTES = 1 << 16


@dataclass(frozen=True, eq=False)
class _Lines:
    """`positions` gives the field that holds each stored column."""

    text: Span | Stream
    dialect: Dialect
    projection: Projection
    positions: dict[str, int]
    notices: Notices

    def chunks(self) -> Iterator[Chunk]:
        for block in self.text.blocks():
            yield Chunk(
                functools.partial(self._scan, block), self._name, functools.partial(self._place, block)
            )

    @property
    def _name(self) -> str:
        return self.text.file.name

    @property
    def _width(self) -> int:
        return len(self.dialect.header.names)

    def _scan(self, block: Block, wanted: Wanted) -> pl.LazyFrame:
        names = [name for name in self.positions if name in wanted] or list(self.positions)[:1]
        types = {self.positions[name]: wanted.get(name, pl.String()) for name in names}
        content = self._without_ending(block) if block.is_last else block.read()
        fields = self._parse_quickly(content, types)
        if fields is None:
            fields = self._parse_carefully(block, content, list(types))
        frame = pl.DataFrame([fields[str(self.positions[name])].alias(name) for name in names])
        return self.projection.with_constants(frame.lazy(), self.text.file.partition)

    def _parse_quickly(self, content: bytes, types: dict[int, pl.DataType]) -> pl.DataFrame | None:
        """Return the fields by number, or None if polars cannot be trusted with this block."""
        separator = self.dialect.separator
        padded_quote = rb"(?m)(?:^|%s) +\"" % re.escape(separator.encode())
        if separator == " " or (b'"' in content and b' "' in content and re.search(padded_quote, content)):
            return None
        as_text: dict[int, pl.DataType] = dict.fromkeys(types, pl.String())
        for attempt in [types] if types == as_text else [types, as_text]:
            with suppress(pl.exceptions.PolarsError):
                fields = self._read_fields(content, attempt)
                if fields[_SURPLUS].null_count() < fields.height:
                    return None
                if all(fields[str(position)].has_nulls() for position in types):
                    fields = self._without_blank_rows(content, fields)
                return fields
        return None

    def _read_fields(self, content: bytes, types: dict[int, pl.DataType]) -> pl.DataFrame:
        # polars ignores surplus fields unless a column is there to catch them.
        schema = {str(at): types.get(at, pl.String()) for at in range(self._width)} | {_SURPLUS: pl.String()}
        # polars takes text that starts with x^ for zlib data.
        guarded = content.startswith(b"x^")
        scan = pl.scan_csv(
            b"\n" + content if guarded else content,
            has_header=False,
            separator=self.dialect.separator,
            skip_lines=int(guarded),
            schema=schema,
            missing_columns="insert",
            extra_columns="ignore",
            truncate_ragged_lines=True,
        ).select(*map(str, types), _SURPLUS)
        if not content.isascii() or any(
            mark in content for mark in (b" ", b"\t", b'"') if mark != self.dialect.separator.encode()
        ):
            scan = scan.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
        return scan.collect()

    def _without_blank_rows(self, content: bytes, fields: pl.DataFrame) -> pl.DataFrame:
        blank = pl.all_horizontal(pl.all().is_null())
        if not fields.select(blank.any()).item():
            return fields
        everything = self._read_fields(content, dict.fromkeys(range(self._width), pl.String()))
        return fields.filter(~everything.select(blank).to_series())

    def _parse_carefully(self, block: Block, content: bytes, positions: list[int]) -> pl.DataFrame:
        columns: dict[str, list[str | None]] = {str(position): [] for position in positions}
        for line, row in self._rows(block, content):
            if any(row[self._width :]):
                raise PPBatchError(
                    f"{self._line(block, line)} has {len(row)} fields, but the header has {self._width}. "
                    f"Put quotes around cells that hold {self.dialect.separator!r}, or give separator "
                    "(--separator)."
                )
            for position, cells in zip(positions, columns.values(), strict=True):
                cells.append(row[position] or None if position < len(row) else None)
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))

    def _rows(self, block: Block, content: bytes) -> Iterator[tuple[int, list[str]]]:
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

    def _without_ending(self, block: Block) -> bytes:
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

    def _place(self, block: Block, row: int) -> str:
        line, _ = next(itertools.islice(self._rows(block, block.read()), row, None))
        return self._line(block, line)

    def _line(self, block: Block, lines_before: int) -> str:
        return f"{self._name}, row {block.first_line() + lines_before:,}"


class DelimitedReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._context, self._partition_types = context, partition_types
        self._last: tuple[bytes, Dialect] | None = None

    def schema(self, file: InputFile) -> pl.Schema:
        dialect = self._dialect(TextFile(file, self._context))
        if not dialect.header.is_written and len(dialect.header.names) > 1:
            self._context.notices.tell(headerless_notice(dialect.header, file.name))
        return dialect.header.schema

    def _dialect(self, text: TextFile) -> Dialect:
        if self._last is not None and text.head.startswith(self._last[0]):
            return self._last[1]
        dialect = find_dialect(text.head, text.file.name, self._context)
        top = b"".join(itertools.islice(io.BytesIO(text.head), dialect.skipped_lines))
        # Files that start alike are laid out alike, and there may be thousands.
        self._last = (top, dialect) if dialect.header.is_written and top.endswith(b"\n") else None
        return dialect

    def select(self, files: Sequence[InputFile], request: Request) -> list[Selection]:
        return join_files((self._open(file, request) for file in files), self._context.batch_rows)

    def _open(self, file: InputFile, request: Request) -> OpenedFile:
        text = TextFile(file, self._context)
        dialect = self._dialect(text)
        header = dialect.header
        projection = Projection.of(file, dict.fromkeys(header.names), request.columns, self._partition_types)
        positions = {name: header.position(own, file.name) for name, own in projection.stored.items()}
        parts = [
            (_Lines(stretch, dialect, projection, positions, self._context.notices), rows)
            for stretch, rows in text.divide(dialect.skipped_lines, quoted=True)
        ]
        schema, untyped = projection.text_schema(), frozenset(projection.stored)
        return OpenedFile(Selection(file.name, schema, (), None, untyped, dialect.likely_decimal), parts)
