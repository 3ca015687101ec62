"""Columns of any fitting type to the arrays that a Batch holds: values, flags and counts."""

from __future__ import annotations

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.io.columns import holds_text, sample_type

LARGEST_EXACT_INTEGER = 2**53
_TICKS_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_TRUE, _FALSE = ["true", "yes", "1", "1.0", "1,0"], ["false", "no", "0", "0.0", "0,0"]
_TICKS = [
    *_TRUE,
    "x",
    "y",
    *"\N{CHECK MARK}\N{HEAVY CHECK MARK}\N{WHITE HEAVY CHECK MARK}\N{BALLOT BOX WITH CHECK}",
]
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


def to_ends(lower: pl.Series, upper: pl.Series) -> tuple[Floats, Floats]:
    """Return the ends of intervals, infinite where open. The lower is NaN if a row has no finite end."""
    low, high = np.fmax(to_values(lower), -np.inf), np.fmin(to_values(upper), np.inf)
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


def is_tick(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(_TICKS).fill_null(False)


def is_blank(cells: pl.Series) -> pl.Series:
    return (cells.str.strip_chars() == "").fill_null(True) if cells.dtype == pl.String else cells.is_null()


def to_flags(cells: pl.Series) -> pl.Series:
    """Return booleans, with null where the flag is missing."""
    if cells.dtype in (pl.Boolean, pl.Null):
        return cells.cast(pl.Boolean)
    if holds_text(cells.dtype):
        cells = cells.cast(pl.String)
        spellings = cells.unique().drop_nulls()
        words = spellings.str.strip_chars().str.to_lowercase()
        true, false = (cells.is_in(spellings.filter(words.is_in(side)).implode()) for side in (_TRUE, _FALSE))
        missing = cells.is_null() | cells.is_in(spellings.filter(words.is_in(MISSING)).implode())
    else:
        true, false = cells == 1, cells == 0
        missing = cells.is_null() | cells.is_nan() if cells.dtype.is_float() else cells.is_null()
    if (bad := ~(true | false | missing)).any():
        others = ", ".join(map(shown, cells.filter(bad).unique(maintain_order=True).head(5)))
        raise BadCell(cells, bad, f"is no flag. Use true/false, yes/no or 1/0 in place of {others}.")
    return true.set(missing, None) if missing.any() else true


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
