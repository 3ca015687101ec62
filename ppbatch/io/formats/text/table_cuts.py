"""Finding, in one pass over delimited text, where each of its tables starts and stops."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ppbatch.io.formats.table_ends import ENDING_ROWS, Layout, TableEnds, may_end_in_summary
from ppbatch.io.formats.text.dialect import Dialect, header_line, split_line
from ppbatch.io.formats.unit_rows import Row

TAIL_BYTES = 1 << 14
_NAMES_SOUGHT = 16
_NEWLINE, _RETURN, _HASH = b"\n\r#"


class Cut(NamedTuple):
    """From `offset` on, lines follow `layout`, or hold no data."""

    offset: int
    layout: Layout | None


class TableCuts:
    """`see` takes the blocks below the first header in turn, and offsets count from there.

    `cuts` are final up to `TAIL_BYTES` before the end of what was seen. `again` gives the blocks anew.
    """

    def __init__(self, ends: TableEnds, dialect: Dialect, again: Callable[[], Iterable[bytes]]) -> None:
        self._ends, self._dialect, self._again = ends, dialect, again
        self._separator = dialect.separator.encode()
        self.cuts = [Cut(0, ends.first)]
        self.seen, self._tail, self._is_below_header = 0, b"", False
        self._blank = b"\r\t \x1a" + self._separator
        self._gap = _gap_pattern(self._blank)
        names = (*ends.stored.values(), *dialect.header.names[:_NAMES_SOUGHT])
        self._names = _spellings(names) if dialect.header.is_written else ()

    def see(self, block: bytes) -> None:
        quotes = counted = 0
        self._pass_units(block, 0)
        for start in sorted(set(self._candidates(block))):
            if self.seen + start < self.cuts[-1].offset:
                continue
            quotes, counted = quotes + block.count(b'"', counted, start), start
            if quotes % 2 and block[: block.rfind(b'"', 0, start)][-1:] in (
                b"",
                b"\n",
                b'"',
                self._separator,
            ):
                continue  # Inside a quoted cell.
            stop = block.find(b"\n", start) + 1 or len(block)
            row, above = self._split_header(block[start:stop]), self._above(block, start)
            previous = above[above.rfind(b"\n", 0, -1) + 1 : -1]
            after_gap = bool(above) and (not previous.strip(self._blank) or previous.startswith(b"#"))
            if self._ends.is_header(row, after_gap=after_gap):
                offset = self.seen + start
                self._close(above, offset, before_header=True)
                layout = self._ends.layout(row, lambda: self._place(offset))  # noqa: B023
                self.cuts += [Cut(offset, None), Cut(self.seen + stop, layout)]
                self._is_below_header = True
                self._pass_units(block, stop)
        self._tail = self._above(block, len(block))
        self.seen += len(block)

    def watching(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self.see(block)
            yield block
        self.finish()

    def finish(self) -> None:
        last = self._tail.rstrip(self._blank + b"\n").rsplit(b"\n", ENDING_ROWS)[-ENDING_ROWS:]
        text = b"\n".join(last)
        if (
            not re.search(rb"\d", last[-1])
            or last[-1].count(self._separator) != len(self._dialect.header.names) - 1
            or any(mark in text for mark in (b"#", b"*", b"`", b": ", b":" + self._separator, "©".encode()))
            or self._gap.search(text)
            or may_end_in_summary(text)
        ):
            self._close(self._tail, self.seen, before_header=False)

    def _pass_units(self, block: bytes, start: int) -> None:
        """Move the start of a later table past its rows of units, which may go on in the next block."""
        while self._is_below_header and start < len(block) and (layout := self.cuts[-1].layout):
            stop = block.find(b"\n", start) + 1 or len(block)
            row = self._split_header(block[start:stop])
            self._is_below_header = self._ends.is_units(row, layout)
            if self._is_below_header:
                self.cuts[-1] = Cut(self.seen + stop, layout)
            start = stop

    def _above(self, block: bytes, stop: int) -> bytes:
        if stop >= TAIL_BYTES:
            return block[stop - TAIL_BYTES : stop]
        return (self._tail + block[:stop])[-TAIL_BYTES:]

    def _candidates(self, block: bytes) -> Iterator[int]:
        """Yield the starts of the lines that have a column's name, or that follow a blank line."""
        if not self._names:
            return
        if self.seen:
            yield 0
        codes, has, separator = np.frombuffer(block, np.uint8), _Letters(block), self._separator[0]
        # Padding, a quote, a #, a line's end or a separator: what stands on each side of a cell.
        is_edge = np.empty(len(codes) + 1, bool)
        np.equal(codes, separator, out=is_edge[:-1])
        is_edge[:-1] |= codes <= _HASH
        is_edge[-1] = True
        for name in self._names:
            if len(name) <= len(block) and all(map(has.__getitem__, name)):
                yield from (block.rfind(b"\n", 0, at) + 1 for at in _cells_named(name, codes, is_edge))
        if not block[: block.find(b"\n")].strip(self._blank):
            yield block.find(b"\n") + 1
        maybe = codes[:-2] == _NEWLINE
        maybe &= is_edge[1:-2]
        if maybe.any():
            # A row that starts with a quote or padding, or whose first cell alone is empty, is not blank.
            at = np.flatnonzero(maybe)
            first, second = codes[at + 1], codes[at + 2]
            if ((first <= _RETURN) & (first != separator)).any() or (
                (first == separator) & ((second <= _RETURN) | (second == separator))
            ).any():
                yield from (gap.start(1) for gap in self._gap.finditer(block) if not gap[1].isdigit())

    def _split(self, line: bytes) -> Row:
        return split_line(line, self._dialect.separator)

    def _split_header(self, line: bytes) -> Row:
        return self._split(header_line(line.decode(errors="replace"), self._dialect.separator).encode())

    def _close(self, above: bytes, stop: int, *, before_header: bool) -> None:
        """Cut off the summary rows and notes of the table that stops here."""
        start, layout = self.cuts[-1]
        is_whole = stop - start <= len(above)
        text = above[len(above) - (stop - start) :] if is_whole else above.partition(b"\n")[2]
        lines = text.splitlines(keepends=True)
        # A line with an open quote is part of a cell, and so is data.
        open_quotes = [at for at, line in enumerate(lines) if line.count(b'"') % 2 and line[:2] != b"# "]
        if open_quotes:
            lines, is_whole = lines[open_quotes[-1] + 1 :], False
        if layout is None or not lines:
            return
        first = stop - sum(map(len, lines))
        recurs = None if is_whole else lambda label: self._occurs(label, start, first)
        count = self._ends.data_rows(
            list(map(self._split, lines)), recurs, is_first=start == 0, before_header=before_header
        )
        if count < len(lines):
            self.cuts.append(Cut(stop - sum(map(len, lines[count:])), None))

    def _between(self, start: int, stop: int) -> Iterator[bytes]:
        offset = 0
        for block in self._again():
            yield block[max(start - offset, 0) : stop - offset]
            if (offset := offset + len(block)) >= stop:
                return

    def _occurs(self, label: str, start: int, stop: int) -> bool:
        separator, needle = re.escape(self._separator), label.encode()
        cell = re.compile(rb'(?m)(?:^|%s)[ "]*%s[ "]*(?:%s|\r?$)' % (separator, re.escape(needle), separator))
        return any(needle in block and cell.search(block) for block in self._between(start, stop))

    def _place(self, offset: int) -> str:
        lines = self._dialect.skipped_lines + sum(block.count(b"\n") for block in self._between(0, offset))
        return f"{self._ends.name}, row {lines + 1:,}"


@functools.cache
def _gap_pattern(blank: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"\n[%s]*(?=\n([^\n]))" % re.escape(blank))


@functools.lru_cache(maxsize=16)
def _spellings(names: tuple[str, ...]) -> tuple[bytes, ...]:
    forms = {form for name in names for form in (name, name.lower(), name.upper(), name.title())}
    # Each of several joined files may have brought its byte order mark.
    return tuple(form.encode() for form in {*forms, *(f"\ufeff{name}" for name in names[:1])})


def _cells_named(name: bytes, codes: np.ndarray, is_edge: np.ndarray) -> list[int]:
    """Return where the name stands between edges. In data, its last letters soon rule out every place."""
    found = is_edge[len(name) :].copy()
    for at in reversed(range(len(name))):
        found &= codes[at : at + len(found)] == name[at]
        if not found.any():
            return []
    starts = np.flatnonzero(found)
    return list(starts[is_edge[starts - 1]].tolist())


class _Letters(dict[int, bool]):
    """Which bytes a block has. Looking for one byte is many times faster than looking for a word."""

    def __init__(self, block: bytes) -> None:
        self._block = block

    def __missing__(self, letter: int) -> bool:
        return self.setdefault(letter, letter in self._block)
