"""Refusing a workbook that would exhaust memory, before the parser allocates it."""

from __future__ import annotations

import math
import posixpath
import re
import zipfile
from collections.abc import Sequence
from xml.etree import ElementTree

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.workbook_extent import Extent, measure_sheet, string_sizes
from ppbatch.io.locations import path_or_stream
from ppbatch.io.raw_rows import reading

MOST_UNPACKED_BYTES = 2 << 30
MOST_CELLS = 50_000_000
_LIBRARY_BYTES = 250_000_000
_LEAST_KEPT_LIMIT = 600_000_000
# Peaks of reading, rounded up. The parser fills the whole rectangle, and copies a shared string to each use.
_PER_PLACE, _PER_COLUMN, _PER_FILLED_CELL, _PER_ERROR, _PER_BYTE = 80, 32_000, 120, 200, 3
_BOOK, _LINKS, _STRINGS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/sharedstrings.xml"
_DECLARED = re.compile(rb"""uniqueCount\s*=\s*["']\+?(\d+)""")
_HARMLESS_COUNT = 1_000_000


class WorkbookLimits:
    """Checks what opening a workbook takes when it is made, and then the sheets that are to be read."""

    def __init__(self, file: InputFile, memory_limit: int | None) -> None:
        self._file, self._limit = file, memory_limit
        with reading(file.name, DAMAGED), zipfile.ZipFile(path_or_stream(file.path)) as archive:
            members = archive.infolist()
            self._bytes = 2 * file.size
        if _BOOK not in map(_name, members):
            raise PPBatchError(
                f"{file.name} is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx."
            )
        if (size := sum(member.file_size for member in members)) > MOST_UNPACKED_BYTES:
            raise PPBatchError(
                f"{file.name} unpacks to {size / 2**30:,.1f} GiB, over the limit of "
                f"{MOST_UNPACKED_BYTES >> 30} GiB. Save the sheet as CSV."
            )
        opened = (_BOOK, _LINKS, _STRINGS, "xl/styles.xml")
        self._bytes += _PER_BYTE * sum(member.file_size for member in members if _name(member) in opened)
        self._check_memory(f"{file.name} holds much text", "or save the sheet as CSV")
        with reading(file.name, DAMAGED), zipfile.ZipFile(path_or_stream(file.path)) as archive:
            strings = b"".join(archive.read(member) for member in members if _name(member) == _STRINGS)
            # The parser reserves room for as many as are declared, and aborts the process if it cannot.
            if any(int(count) > max(len(strings), _HARMLESS_COUNT) for count in _DECLARED.findall(strings)):
                raise ValueError("it declares far more strings than it holds")
        self._strings = string_sizes(strings)

    def check_sheets(self, titles: Sequence[str]) -> None:
        name = self._file.name
        with reading(name, DAMAGED), zipfile.ZipFile(path_or_stream(self._file.path)) as archive:
            members = {_name(member): member for member in archive.infolist()}
            paths = _sheet_paths(archive.read(members[_BOOK]), archive.read(members[_LINKS]))
            extents = {
                title: measure_sheet(archive, members[paths[title]], self._strings) for title in titles
            }
        if not extents:
            return
        remedy = "delete stray cells far from the table, "
        remedy += "choose one sheet with sheet (--sheet), " * (len(titles) > 1) + "or save it as CSV"
        for title, extent in extents.items():
            if extent.rows * extent.columns > MOST_CELLS:
                raise PPBatchError(
                    f"{_described(name, title, extent)}, over the limit of {MOST_CELLS:,} cells. "
                    f"{remedy[0].upper()}{remedy[1:]}."
                )
        self._bytes += sum(map(_cost, extents.values()))
        largest = max(extents, key=lambda title: _cost(extents[title]))
        self._check_memory(_described(name, largest, extents[largest]), remedy)

    def _check_memory(self, cause: str, remedy: str) -> None:
        needed = _LIBRARY_BYTES + self._bytes
        if self._limit is not None and needed > max(self._limit, _LEAST_KEPT_LIMIT):
            raise PPBatchError(
                f"{cause}. The workbook needs a memory limit of {math.ceil(needed / 1e6)}MB, but the limit "
                f"is {self._limit / 1e6:.0f}MB. Raise memory_limit, {remedy}."
            )


def _cost(extent: Extent) -> int:
    return (
        extent.columns * (_PER_COLUMN + _PER_PLACE * extent.rows)
        + max(_PER_FILLED_CELL * extent.cells, _PER_BYTE * extent.own_bytes)
        + _PER_BYTE * extent.shared_bytes
        + _PER_ERROR * extent.errors
    )


def _described(name: str, title: str, extent: Extent) -> str:
    return f"{name}, sheet {title!r} spans {extent.rows:,} rows and {extent.columns:,} columns"


def _name(member: zipfile.ZipInfo) -> str:
    return member.filename.lower().replace("\\", "/")


def _sheet_paths(book: bytes, links: bytes) -> dict[str, str]:
    """Return the name of each sheet's member of the archive, by its title."""
    targets = {link.get("Id"): link.get("Target", "").lower() for link in ElementTree.fromstring(links)}
    paths: dict[str, str] = {}
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        target = next(targets[link] for key, link in sheet.items() if re.search(r"(^|})id$", key))
        path = target if target.startswith("xl/") else posixpath.join("xl", target).lstrip("/")
        paths.setdefault(sheet.get("name", ""), path)
    return paths
