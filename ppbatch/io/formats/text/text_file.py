"""A text file in any encoding and compression, as blocks of whole records in UTF-8."""

from __future__ import annotations

import codecs
import functools
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO, AnyStr

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import DAMAGED, first_bytes, open_unpacked
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.text.code_pages import (
    first_invalid_byte,
    guess_code_page,
    marked_encoding,
    named_encoding,
)
from ppbatch.io.formats.text.marks import ALL_MARKS, NOT_ASCII, Marks, count_of, marks_in
from ppbatch.io.locations import open_binary
from ppbatch.io.raw_rows import Context, reading

LONGEST_LINE = 16 << 20
HEAD_BYTES = 1 << 18
_STEP_BYTES = 1 << 20
# A quote that is still open this far on is taken for a stray one, as in 5" pipe.
_LONGEST_QUOTED = 1 << 20
_MOST_BYTES_PER_ROW = 48
_CONTROL_CHARACTERS = bytes([*range(0x09), *range(0x0E, 0x1A)])


@dataclass(frozen=True, eq=False)
class Records:
    """Whole records. `first_line` counts from 1, and is worked out only for a message.

    They have no marks but `marks`.
    """

    read: Callable[[], bytes]
    first_line: Callable[[], int]
    is_last: bool
    marks: Marks = ALL_MARKS


@dataclass(frozen=True, eq=False)
class Span:
    """A range of bytes of a plain UTF-8 file."""

    file: InputFile
    start: int
    stop: int
    marks: Marks = ALL_MARKS

    def blocks(self) -> Iterator[Records]:
        yield Records(self._read, self.first_line, self.stop == self.file.size, self.marks)

    def _read(self) -> bytes:
        with open_binary(self.file.path) as stream:
            stream.seek(self.start)
            block = stream.read(self.stop - self.start)
        if len(block) < self.stop - self.start:
            raise PPBatchError(f"{self.file.name} changed while it was read. Run again once it is complete.")
        return block

    def first_line(self) -> int:
        with open_binary(self.file.path) as stream:
            steps = range(0, self.start, _STEP_BYTES)
            return 1 + sum(stream.read(min(_STEP_BYTES, self.start - done)).count(b"\n") for done in steps)


@dataclass(frozen=True, eq=False)
class Stream:
    """A file that has to be unpacked or recoded, and so is read from its start."""

    file: InputFile
    packing: str | None
    encoding: str
    skipped_lines: int = 0
    block_bytes: int = HEAD_BYTES
    quoted: bool = False

    def blocks(self, steps: Iterator[bytes] | None = None, lead: int = 1) -> Iterator[Records]:
        """Join the `steps` of `recoded`, which are taken `lead` bytes beyond each block, or to their end."""
        line, ahead, parts, marks = self.skipped_lines + 1, 0, list[bytes](), Marks()
        top, first_line, waiting = line, line, deque[Records]()
        for step in steps or self.recoded():
            parts.append(step)
            line, ahead, marks = line + count_of("\n", step), ahead + len(step), marks | marks_in(step)
            # Most surveys end in a short first block.
            if sum(map(len, parts)) + _STEP_BYTES > self.block_bytes or first_line == top:
                waiting.append(held(b"".join(parts), first_line, is_last=False, marks=marks))
                first_line, parts, marks = line, [], Marks()
            while waiting and ahead - len(waiting[0].read()) >= lead:
                ahead -= len(waiting[0].read())
                yield waiting.popleft()
        if parts:
            waiting.append(held(b"".join(parts), first_line, is_last=True, marks=marks))
            parts.clear()
        while waiting:
            yield replace(waiting.popleft(), is_last=not waiting)

    def recoded(self) -> Iterator[bytes]:
        codec = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        with (
            reading(self.file.name, DAMAGED),
            io.TextIOWrapper(open_unpacked(self.file.path, self.packing), codec) as text,
        ):
            try:
                for _ in range(self.skipped_lines):
                    text.readline()
                for block in _records(text, self.block_bytes, "\n", self.quoted, self.file.name):
                    yield block.encode()
            except UnicodeError as error:
                raise _undecodable(self.file.name, self.encoding) from error


def held(block: bytes, line: int, *, is_last: bool, marks: Marks = ALL_MARKS) -> Records:
    return Records(lambda: block, lambda: line, is_last, marks)


def _undecodable(where: str, encoding: str) -> PPBatchError:
    return PPBatchError(
        f"{where} is not valid {encoding} text. Name its encoding with encoding (--encoding), such as "
        "cp1252, or check that it is whole."
    )


def _records(stream: IO[AnyStr], size: int, newline: AnyStr, quoted: bool, name: str) -> Iterator[AnyStr]:
    """Read a step of at most `size` at a time, and on to the end of a line that is outside quotes."""

    def rest_of_line() -> AnyStr:
        if len(line := stream.readline(LONGEST_LINE)) == LONGEST_LINE and not line.endswith(newline):
            raise PPBatchError(
                f"{name} has a line of over {LONGEST_LINE >> 20} MiB, the limit. Check that it is a table "
                "with a row on each line. Split a JSON array into lines with jq -c '.[]'."
            )
        return line

    while block := stream.read(min(size, _STEP_BYTES)):
        pieces, extra = [block, rest_of_line()], 0
        quotes = sum(count_of('"', piece) for piece in pieces) if quoted else 0
        while quotes % 2 and extra < _LONGEST_QUOTED and (line := rest_of_line()):
            pieces.append(line)
            quotes, extra = quotes + count_of('"', line), extra + len(line)
        yield block[:0].join(pieces)


class TextFile:
    """`head` is the first lines, or the whole of a small file."""

    def __init__(self, file: InputFile, context: Context) -> None:
        self.file, self._context = file, context
        with reading(file.name, DAMAGED):
            self._packing, start = first_bytes(file.path, HEAD_BYTES)
        self._is_small = len(start) < HEAD_BYTES
        self._mark_bytes = len(codecs.BOM_UTF8) * start.startswith(codecs.BOM_UTF8)
        self._lone_returns = b"\r" in start and bool(re.search(rb"\r[^\n]", start))
        given = context.options["encoding"] and named_encoding(context.options["encoding"])
        marked = marked_encoding(start)
        self._is_guess = not (given or marked)
        if given and marked and not (given.startswith(marked) or marked.startswith(given)):
            raise PPBatchError(f"{file.name} is marked as {marked}, not {given}. Leave encoding out.")
        self._encoding = marked or given or "utf-8"
        if self._encoding == "utf-8":
            top = start[:4096]
            if len(top) - len(top.translate(None, _CONTROL_CHARACTERS)) > max(len(top) / 50, 2):
                raise PPBatchError(
                    f"{file.name} is not text, Parquet, Arrow IPC or xlsx. Save it in one of these formats."
                )
            self._check(
                start if self._is_small else start[: max(start.rfind(b"\n"), start.rfind(b"\r"), 0)], 0
            )
        self.head = start[self._mark_bytes :] if self._is_small and self._is_plain else self._read_head()
        if not self.head.strip():
            raise PPBatchError(f"{file.name} is empty. Check the step that wrote it.")

    @property
    def _is_plain(self) -> bool:
        return self._encoding == "utf-8" and not (self._packing or self._lone_returns)

    def _read_head(self) -> bytes:
        if not self._is_plain:
            return next(Stream(self.file, self._packing, self._encoding).recoded(), b"")
        with reading(self.file.name), open_binary(self.file.path) as stream:
            stream.seek(self._mark_bytes)
            return next(_records(stream, HEAD_BYTES, b"\n", False, self.file.name), b"")

    def _check(self, block: bytes, offset: int) -> None:
        """Change to a code page if a block, which starts `offset` bytes in, is not UTF-8."""
        if (invalid := first_invalid_byte(block)) is None:
            return
        if not (guess := self._is_guess and guess_code_page(block)):
            line = Span(self.file, offset, offset).first_line() + block.count(b"\n", 0, invalid)
            raise _undecodable(f"{self.file.name}, row {line:,}", "UTF-8")
        self._encoding = guess
        self._context.notices.tell(
            f"Reading text that is not UTF-8 as {guess}. If names look wrong, give encoding (--encoding)."
        )

    def stream(self) -> Stream:
        return Stream(self.file, self._packing, self._encoding, block_bytes=_STEP_BYTES)

    def below(self, skipped_lines: int) -> Iterator[bytes]:
        """Yield the bytes that `divide` cuts up, in whole lines."""
        if not self._is_plain:
            yield from Stream(self.file, self._packing, self._encoding, skipped_lines).recoded()
            return
        with reading(self.file.name), open_binary(self.file.path) as stream:
            stream.seek(self._mark_bytes)
            for _ in range(skipped_lines):
                stream.readline()
            yield from _records(stream, _STEP_BYTES, b"\n", False, self.file.name)

    def divide(
        self, skipped_lines: int, *, quoted: bool, watch: Callable[[bytes], None] = lambda _: None
    ) -> list[tuple[Span | Stream, int | None]]:
        """Cut what follows the first lines into stretches of about a batch, each with its estimated rows.

        `watch` is shown all the text of the spans, in whole records.
        """
        offset = functools.reduce(
            lambda at, _: self.head.find(b"\n", at) + 1 or len(self.head), range(skipped_lines), 0
        )
        lines = count_of("\n", self.head[offset:]) + 1
        line_bytes = max((len(self.head) - offset) / lines, 1)
        size = int(self._context.batch_rows * min(line_bytes, _MOST_BYTES_PER_ROW))
        if self._is_plain:
            spans = self._spans(self._mark_bytes + offset, size, quoted, watch)
            if self._is_plain:
                return [(span, max(round((span.stop - span.start) / line_bytes), 1)) for span in spans]
        stream = Stream(self.file, self._packing, self._encoding, skipped_lines, size, quoted)
        return [(stream, lines if self._is_small else None)]

    def _spans(self, start: int, size: int, quoted: bool, watch: Callable[[bytes], None]) -> list[Span]:
        """Find the cuts, checking the encoding on the way. Most surveys end in a short first span."""
        if self._is_small and self.file.size - start <= size:
            watch(block := self.head[start - self._mark_bytes :])
            return [Span(self.file, start, self.file.size, marks_in(block))] if block else []
        spans, stop, marks = list[Span](), start, Marks()
        with reading(self.file.name), open_binary(self.file.path) as stream:
            stream.seek(start)
            step = min(size, _STEP_BYTES)
            for block in _records(stream, step, b"\n", quoted, self.file.name):
                if NOT_ASCII in (own := marks_in(block)):
                    self._check(block, stop)
                    if not self._is_plain:
                        return []
                    self._is_guess = False
                watch(block)
                stop, marks = stop + len(block), marks | own
                if stop - start + step > size or (not spans and self.file.size > size):
                    spans.append(Span(self.file, start, stop, marks))
                    start, marks = stop, Marks()
        return [*spans, Span(self.file, start, stop, marks)] if start < stop else spans
