"""Measuring a sheet's XML without keeping its cells. The size that a sheet declares may be wrong."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass
from typing import IO
from xml.parsers import expat

import numpy as np

from ppbatch.arrays import Ints

_STEP_BYTES = 1 << 20
_LONGEST_PLAIN_ROW = 8 << 20
_CELL = re.compile(rb"<c[\s/>]")
_PREFIXED_CELL = re.compile(rb":c[\s/>]")
# A cell that only carries a format closes itself, and costs nothing.
_EMPTY_CELL = re.compile(rb'<c r="\w+"(?: [st]="\w+")* ?/>')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"(?: s="\d+")?(?: t="s"><v>(\d+)<|(?: t="(?!s")\w+")?>)')


@dataclass
class Extent:
    """The rectangle from A1 that holds every filled cell, and what is in it."""

    rows: int = 0
    columns: int = 0
    cells: int = 0
    errors: int = 0
    own_bytes: int = 0
    shared_bytes: int = 0


def string_sizes(xml: bytes) -> Ints:
    """Return a bound on the size of each shared string, and a last 0 for references past the end."""
    starts = np.fromiter((tag.start() for tag in re.finditer(rb"<(?:[\w.-]+:)?si[\s/>]", xml)), np.int64)
    return np.diff(starts, append=[len(xml), len(xml)])


def measure_sheet(archive: zipfile.ZipFile, member: zipfile.ZipInfo, strings: Ints) -> Extent:
    with archive.open(member) as content:
        if (extent := _measure_plain(content, strings)) is not None:
            return extent
    with archive.open(member) as content:
        return _Walk(strings).measure(content)


def _measure_plain(content: IO[bytes], strings: Ints) -> Extent | None:
    """Measure a sheet quickly, or return None unless every cell is spelled as Excel spells it."""
    extent, rest = Extent(), b""
    while text := rest + (block := content.read(_STEP_BYTES)):
        end = max(text.rfind(b"</row>"), text.rfind(b"<row "), 0) if block else len(text)
        text, rest = text[:end], text[end:]
        filled, (kept, empty) = _FILLED_CELL.findall(text), _EMPTY_CELL.subn(b"", text)
        is_plain = len(filled) + empty == len(_CELL.findall(text)) and not _PREFIXED_CELL.search(text)
        if not is_plain or len(rest) > _LONGEST_PLAIN_ROW:
            return None
        extent.own_bytes += len(kept)
        if filled:
            letters, digits, shared = zip(*filled, strict=True)
            extent.columns = max(extent.columns, *(_column_number(name.decode()) for name in set(letters)))
            extent.rows = max(extent.rows, *map(int, set(digits)))
            extent.cells += len(filled)
            extent.errors += text.count(b' t="e"')
            used = np.fromiter(map(int, filter(None, shared)), np.int64)
            extent.shared_bytes += int(strings.take(used, mode="clip").sum())
    return extent


class _Walk:
    """Measures any sheet. A row or cell without a reference follows the one before it."""

    def __init__(self, strings: Ints) -> None:
        self._strings, self._extent = strings, Extent()
        self._row = self._cell_row = self._column = 0
        self._kind, self._index = "", ""

    def measure(self, content: IO[bytes]) -> Extent:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.buffer_text = self._text, True
        while block := content.read(_STEP_BYTES):
            parser.Parse(block)
        return self._extent

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, extent = tag.rpartition(":")[2], self._extent
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "c":
            self._cell_row, self._column, self._kind = self._row, self._column + 1, attributes.get("t", "n")
            if place := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper().replace("$", "")):
                self._cell_row, self._column = int(place[2]), _column_number(place[1])
        elif tag in ("v", "is") and self._kind:
            extent.rows, extent.columns = max(extent.rows, self._cell_row), max(extent.columns, self._column)
            extent.cells += 1
            extent.errors += self._kind == "e"
            self._index = ""

    def _text(self, text: str) -> None:
        self._extent.own_bytes += len(text.encode())
        self._index = (self._index + text.strip())[-18:]

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "v" and self._kind == "s":
            index = int(self._index) if self._index.isdecimal() else 0
            self._extent.shared_bytes += int(self._strings[min(index, len(self._strings) - 1)])
        elif tag == "c":
            self._kind = ""


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
