"""Results as CSV that is safe to open in a spreadsheet, whatever the types of the keys."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, BinaryIO

import polars as pl

from ppbatch.io.columns import holds_text

_ROWS_PER_WRITE = 2**17
# A leading apostrophe is guarded too, so that removing one always gives the key back.
_FORMULA_START = r"^(?:[\t\r\n']|\s*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_PLAIN_NUMBER = r"^[+-]?[0-9]+(?:\.[0-9]+)?$"


def write_csv(frames: Iterable[pl.DataFrame], stream: BinaryIO) -> None:
    """Write frames of one schema as UTF-8 CSV under one header."""
    for number, frame in enumerate(frames):
        if number == 0:
            names = _guarded(pl.Series(frame.columns, dtype=pl.String))
            header = pl.DataFrame([[name] for name in names], orient="col")
            stream.write(header.write_csv(include_header=False).encode())
        for rows in frame.iter_slices(_ROWS_PER_WRITE):
            # Written here, not by polars, so that a closed pipe or a full disk raises as itself.
            stream.write(pl.DataFrame(map(_flat, rows)).write_csv(include_header=False).encode())
    stream.flush()


def _flat(column: pl.Series) -> pl.Series:
    dtype = column.dtype
    if holds_text(dtype):
        return _guarded(column.cast(pl.String))
    if dtype == pl.Binary:
        return column.bin.encode("hex")
    if dtype == pl.Duration:
        return _guarded(column.dt.to_string("iso"))
    if dtype.is_nested() or dtype == pl.Object:
        texts = [
            None if cell is None else json.dumps(cell, default=_json, ensure_ascii=False)
            for cell in column.to_list()
        ]
        return pl.Series(column.name, texts, pl.String)
    return column


def _json(cell: Any) -> str:
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def _guarded(text: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.str.contains(_FORMULA_START)
    if not risky.any():
        return text
    return ("'" + text).zip_with(risky & ~text.str.contains(_PLAIN_NUMBER), text).alias(text.name)
