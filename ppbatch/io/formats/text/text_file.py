"""A text file in any encoding and compression, as blocks of whole records in UTF-8."""

from __future__ import annotations

import codecs
import functools
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, AnyStr

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import DAMAGED, open_unpacked, unpacker
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.text.code_pages import (
    first_invalid_byte,
    guess_code_page,
    marked_encoding,
    named_encoding,
)
from ppbatch.io.locations import open_binary
from ppbatch.io.raw_rows import Context, reading

LONGEST_LINE = 16 << 20
HEAD_BYTES = 1 << 18
_STEP_BYTES = 1 << 20
# A quote that is still open this far on is taken for a stray one, as in 5" pipe.
_LONGEST_QUOTED = 1 << 20
_MOST_BYTES_PER_ROW = 48
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True, eq=False)
class Records:
    """Whole records. `first_line` counts from 1, and is worked out only for a message."""

    read: Callable[[], bytes]
    first_line: Callable[[], int]
    is_last: bool


@dataclass(frozen=True, eq=False)
class Span:
    """A range of bytes of a plain UTF-8 file."""

    file: InputFile
    start: int
    stop: int

    def blocks(self) -> Iterator[Records]:
        yield Records(self._read, self.first_line, self.stop == self.file.size)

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

    def blocks(self) -> Iterator[Records]:
        line, previous = self.skipped_lines + 1, b""
        for block in self.recoded():
            if previous:
                yield _held(previous, line, is_last=False)
            line, previous = line + previous.count(b"\n"), block
        if previous:
            yield _held(previous, line, is_last=True)

    def recoded(self) -> Iterator[bytes]:
        codec = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        with (
            reading(self.file.name, DAMAGED),
            io.TextIOWrapper(open_unpacked(self.file.path, self.packing), codec) as text,
        ):
            try:
                for _ in range(self.skipped_lines):
                    text.readline()
                for block in _records(
                    text, self.block_bytes, "\n", '"' if self.quoted else None, self.file.name
                ):
                    yield block.encode()
            except UnicodeError as error:
                raise _undecodable(self.file.name, self.encoding) from error


def _held(block: bytes, line: int, *, is_last: bool) -> Records:
    return Records(lambda: block, lambda: line, is_last)


def _undecodable(where: str, encoding: str) -> PPBatchError:
    return PPBatchError(
        f"{where} is not valid {encoding} text. Name its encoding with encoding (--encoding), such as "
        "cp1252, or check that it is whole."
    )


def _records(
    stream: IO[AnyStr], size: int, newline: AnyStr, quote: AnyStr | None, name: str
) -> Iterator[AnyStr]:
    """Read about `size` at a time, and on to the end of a line that is outside quotes."""

    def rest_of_line() -> AnyStr:
        if len(line := stream.readline(LONGEST_LINE)) == LONGEST_LINE and not line.endswith(newline):
            raise PPBatchError(
                f"{name} has a line of over {LONGEST_LINE >> 20} MiB, the limit. Check that it is a table "
                "with a row on each line."
            )
        return line

    while block := stream.read(min(size, _STEP_BYTES)):
        pieces = [block]
        for _ in range(size // _STEP_BYTES - 1):
            if newline not in pieces[-1]:
                break
            pieces.append(stream.read(_STEP_BYTES))
        pieces.append(rest_of_line())
        quotes = 0 if quote is None else sum(piece.count(quote) for piece in pieces if quote in piece)
        extra = 0
        while quote and quotes % 2 and extra < _LONGEST_QUOTED and (line := rest_of_line()):
            pieces.append(line)
            quotes, extra = quotes + line.count(quote), extra + len(line)
        yield block[:0].join(pieces)


class TextFile:
    """`head` is the first lines, or the whole of a small file."""

    def __init__(self, file: InputFile, context: Context) -> None:
        self.file, self._context = file, context
        with reading(file.name, DAMAGED):
            self._packing = unpacker(file.path)
            with open_unpacked(file.path, self._packing) as stream:
                start = stream.read(HEAD_BYTES)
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
            if len(_CONTROL_CHARACTER.findall(start[:4096])) > max(len(start[:4096]) / 50, 2):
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
            return next(_records(stream, HEAD_BYTES, b"\n", None, self.file.name), b"")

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

    def below(self, skipped_lines: int) -> Iterator[bytes]:
        """Yield the bytes that `divide` cuts up, in whole lines."""
        if not self._is_plain:
            yield from Stream(self.file, self._packing, self._encoding, skipped_lines).recoded()
            return
        with reading(self.file.name), open_binary(self.file.path) as stream:
            stream.seek(self._mark_bytes)
            for _ in range(skipped_lines):
                stream.readline()
            yield from _records(stream, _STEP_BYTES, b"\n", None, self.file.name)

    def divide(
        self, skipped_lines: int, *, quoted: bool, watch: Callable[[bytes], None] = lambda _: None
    ) -> list[tuple[Span | Stream, int | None]]:
        """Cut what follows the first lines into stretches of about a batch, each with its estimated rows.

        `watch` is shown all the text of the spans, in whole records.
        """
        offset = functools.reduce(
            lambda at, _: self.head.find(b"\n", at) + 1 or len(self.head), range(skipped_lines), 0
        )
        lines = self.head.count(b"\n", offset) + 1
        line_bytes = max((len(self.head) - offset) / lines, 1)
        size = int(self._context.batch_rows * min(line_bytes, _MOST_BYTES_PER_ROW))
        if self._is_plain:
            spans = self._spans(self._mark_bytes + offset, size, quoted, watch)
            if self._is_plain:
                return [(span, max(round((span.stop - span.start) / line_bytes), 1)) for span in spans]
        stream = Stream(self.file, self._packing, self._encoding, skipped_lines, size, quoted)
        return [(stream, lines if self._is_small else None)]

    def _spans(self, start: int, size: int, quoted: bool, watch: Callable[[bytes], None]) -> list[Span]:
        """Find the cuts, checking the encoding on the way."""
        if self._is_small and self.file.size - start <= size:
            watch(self.head[start - self._mark_bytes :])
            return [Span(self.file, start, self.file.size)] if start < self.file.size else []
        spans, stop = [], start
        with reading(self.file.name), open_binary(self.file.path) as stream:
            stream.seek(start)
            step = min(size, _STEP_BYTES)
            for block in _records(stream, step, b"\n", b'"' if quoted else None, self.file.name):
                self._check(block, stop)
                if not self._is_plain:
                    return []
                self._is_guess = self._is_guess and block.isascii()
                watch(block)
                stop += len(block)
                if stop - start + step > size:
                    spans.append(Span(self.file, start, stop))
                    start = stop
        return [*spans, Span(self.file, start, stop)] if start < stop else spans
