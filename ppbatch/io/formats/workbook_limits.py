"""Refusing a workbook that would exhaust memory, before the parser allocates it."""

from __future__ import annotations

import re
import zipfile
from typing import IO

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.raw_rows import reading

MOST_UNPACKED_BYTES = 2 << 30
MOST_CELLS = 50_000_000
_STEP_BYTES = 1 << 20
_OVERLAP_BYTES = 256
# A cell that holds something. One that only carries a format closes itself, and costs nothing.
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")


def check_workbook(file: InputFile) -> None:
    with reading(file.name, DAMAGED), zipfile.ZipFile(file.path) as archive:
        members = archive.infolist()
        if "xl/workbook.xml" not in {member.filename.lower().replace("\\", "/") for member in members}:
            raise PPBatchError(
                f"{file.name} is a zip archive but no xlsx workbook. Unpack it, or save it as xlsx."
            )
        if (size := sum(member.file_size for member in members)) > MOST_UNPACKED_BYTES:
            raise PPBatchError(
                f"{file.name} unpacks to {size / 2**30:,.1f} GiB, over the limit of "
                f"{MOST_UNPACKED_BYTES >> 30} GiB. Save the sheet as CSV."
            )
        for member in members:
            with archive.open(member) as content:
                columns, rows = _extent(content)
            if columns * rows > MOST_CELLS:
                raise PPBatchError(
                    f"A sheet of {file.name} spans {rows:,} rows and {columns:,} columns, over the limit of "
                    f"{MOST_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
                )


def _extent(content: IO[bytes]) -> tuple[int, int]:
    """Measure the rectangle that the parser would fill. The size that a sheet declares may be wrong."""
    columns = rows = 0
    text = b""
    while block := content.read(_STEP_BYTES):
        text = text[-_OVERLAP_BYTES:] + block
        if cells := _FILLED_CELL.findall(text):
            letters, digits = zip(*cells, strict=True)
            columns = max(columns, *map(_column_number, set(letters)))
            rows = max(rows, *map(int, set(digits)))
    return columns, rows


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
