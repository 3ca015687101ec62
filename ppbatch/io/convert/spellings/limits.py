"""Readings that are written as a limit, such as `<0.5`, `ND<10`, `>100` and `928+`."""

from __future__ import annotations

import re

import polars as pl

from ppbatch.io.typed_rows import Limits

_NOT_DETECTED = r"n\.?d\.?|bdl"
_LESS = "<=?|[\N{LESS-THAN OR EQUAL TO}\N{FULLWIDTH LESS-THAN SIGN}]"
_MORE = ">=?|[\N{GREATER-THAN OR EQUAL TO}\N{FULLWIDTH GREATER-THAN SIGN}]"
_BELOW = rf"(?i)^\s*(?:(?:{_NOT_DETECTED})\s*\(?\s*(?:{_LESS})|(?:{_NOT_DETECTED})\s*\(|{_LESS})\s*"
_ABOVE = rf"^\s*(?:{_MORE})\s*|\s*\+\s*$"
_SIGNS = rf"{_BELOW}|{_ABOVE}"
_BRACKETED = r"^([^(]*\([^)]*)\)\s*$"
# These say that a reading is censored, whether or not they say where.
_CENSORED = rf"{_BELOW}|^\s*(?:{_MORE})|\d\s*\+\s*$|^\s*(?:{_NOT_DETECTED}|no[nt][ -]?detect(?:ed)?)\s*$"

SIDES = {Limits.BELOW: -1, Limits.ABOVE: 1}


def sides_of(text: pl.Series) -> pl.Series:
    """Return -1 for a cell that is marked as below its number, 1 for above, and 0 for neither or both."""
    return text.str.contains(_ABOVE).cast(pl.Int8) - text.str.contains(_BELOW).cast(pl.Int8)


def without_signs(text: pl.Series) -> pl.Series:
    return text.str.replace(_BRACKETED, "$1").str.replace(_SIGNS, "").zip_with(sides_of(text) != 0, text)


def without_sign(cell: str) -> str:
    return re.sub(_SIGNS, "", re.sub(_BRACKETED, r"\1", cell), count=1)


def looks_censored(text: pl.Series) -> pl.Series:
    return text.str.contains(_CENSORED)
