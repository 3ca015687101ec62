"""Columns of any fitting type to the arrays that a Batch holds: values, ends and counts."""

from __future__ import annotations

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.io.columns import sample_type

LARGEST_EXACT_INTEGER = 2**53
_TICKS_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
# In lower case. The first kind never stands for anything else, so it may be taken out of keys too.
PLAINLY_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"]
MISSING = [*PLAINLY_MISSING, "n.a.", "#nv", "none", "nat", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?"]
_LONGEST_CELL_SHOWN = 60


class BadCell(Exception):
    """A cell that cannot be used. Whoever catches it knows the file and adds it to the message."""

    def __init__(self, cells: pl.Series, bad: pl.Series, complaint: str) -> None:
        self.index = int(bad.arg_true()[0])
        self.column = cells.name
        self.cell = cells[self.index]
        self.complaint = complaint


def shown(cell: object) -> str:
    """Return a cell as a message quotes it."""
    text = repr(cell) if isinstance(cell, str) else str(cell)
    return text if len(text) <= _LONGEST_CELL_SHOWN else f"{text[:_LONGEST_CELL_SHOWN]}..."


def is_missing(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(MISSING) | text.is_null()


def to_values(numbers: pl.Series) -> Floats:
    """Return float64 with NaN for null, without a copy where the column allows."""
    if isinstance(numbers.dtype, pl.Duration):
        return numbers.to_physical().cast(pl.Float64).to_numpy() / _TICKS_PER_SECOND[numbers.dtype.time_unit]
    if numbers.dtype != pl.Float64:
        numbers = numbers.cast(pl.Float64)
    return np.ascontiguousarray(numbers.to_numpy())


def to_ends(low: Floats, high: Floats, lower: pl.Series, upper: pl.Series) -> tuple[Floats, Floats]:
    """Return the ends of intervals, infinite where open. The lower is NaN if a row has no finite end.

    `lower` and `upper` are the cells that the ends came from.
    """
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    if (reversed_ends := low > high).any():
        value = shown(lower[int(reversed_ends.argmax())])
        complaint = (
            f"is below the row's lower end, {value}. Give the lower end as value and the upper as upper."
        )
        raise BadCell(upper, pl.Series(reversed_ends), complaint)
    low[np.isinf(low) & np.isinf(high)] = np.nan
    return low, high


def loses_digits(numbers: pl.Series) -> bool:
    """Tell whether float64 rounds any of these integers."""
    if sample_type(numbers.dtype) not in (pl.Int64, pl.UInt64, pl.Int128, pl.UInt128):
        return False
    while numbers.dtype.is_nested():
        numbers = numbers.explode(empty_as_null=True)
    extremes = (numbers.min(), numbers.max())
    if not any(isinstance(end, int) and abs(end) > LARGEST_EXACT_INTEGER for end in extremes):
        return False
    return not numbers.cast(pl.Float64).cast(numbers.dtype, strict=False).equals(numbers)


def is_blank(cells: pl.Series) -> pl.Series:
    return (cells.str.strip_chars() == "").fill_null(True) if cells.dtype == pl.String else cells.is_null()


def to_counts(numbers: pl.Series) -> pl.Series:
    """Return Int64, with null where the count is missing."""
    if numbers.dtype == pl.Null:
        return numbers.cast(pl.Int64)
    if numbers.dtype.is_float():
        numbers = numbers.cast(pl.Float64).fill_nan(None)
    bad = numbers < 0 if numbers.dtype.is_integer() else (numbers < 0) | (numbers != numbers.floor())
    if bad.any():
        raise BadCell(numbers, bad, "is no count. Counts are whole numbers from 0 up.")
    counts = numbers.cast(pl.Int64, strict=False)
    if (bad := (counts > LARGEST_EXACT_INTEGER).fill_null(numbers.is_not_null())).any():
        raise BadCell(numbers, bad, "is above 2**53, the largest count. Check that this column holds counts.")
    return counts
