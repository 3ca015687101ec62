"""A frame of keys and cells to batches: lists unfolded, and values, flags and counts as arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.io.columns import sample_counts
from ppbatch.io.convert.cells import BadCell, to_counts, to_ends, to_values
from ppbatch.io.convert.fill_values import FillValues
from ppbatch.io.convert.flags import Coding
from ppbatch.io.typed_rows import Batch, Limits, pack_intervals, pack_marks


def _is_list(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.List | pl.Array)


@dataclass(frozen=True)
class Cells:
    """The columns of a batch. `sides` is -1 or 1 where a value is a limit, with its unit below or above."""

    values: pl.Series
    flags: pl.Series | None
    counts: pl.Series | None
    uppers: pl.Series | None
    sides: pl.Series | None


def make_batch(
    keys: pl.DataFrame,
    row_cells: Cells,
    *,
    coding: Coding,
    fills: FillValues,
    limits: Limits,
    variable: int,
    tell: Callable[[str], None],
) -> Batch:
    """Raises BadCell with the number of a row of `row_cells`."""
    cells, flags, counts, uppers = row_cells.values, row_cells.flags, row_cells.counts, row_cells.uppers
    sides = None if row_cells.sides is None else row_cells.sides.to_numpy()
    owners: Ints | None = None
    try:
        while _is_list(cells):
            sizes = sample_counts(cells)
            parents = np.repeat(np.arange(len(cells)), sizes)
            flags, counts, uppers = (
                _unfolded_beside(each, sizes, parents) for each in (flags, counts, uppers)
            )
            cells, owners = cells.explode(empty_as_null=True), parents if owners is None else owners[parents]
        flagged = None if flags is None else coding.censored(flags)
        units = None if counts is None else to_counts(counts)
        values, highs = _readings(cells, fills, sides), None
        if uppers is not None:
            values, highs = to_ends(values, _readings(uppers, fills, None), cells, uppers)
    except BadCell as bad:
        bad.index = bad.index if owners is None else int(owners[bad.index])
        raise
    censored = None if flagged is None else flagged.fill_null(False).to_numpy()
    if flagged is not None:
        if flagged.has_nulls() and np.isfinite(values[flagged.is_null().to_numpy()]).any():
            tell(
                f"Rows with no flag in column {flagged.name!r} are dropped, and counted in n_dropped. "
                "If a missing flag means no, fill it with false or 0, or give a condition."
            )
        if cells.has_nulls() and (flagged & cells.is_null()).any():
            tell(
                f"Censored rows with no value in column {cells.name!r} are dropped, which biases the fit. "
                "Write the limit there."
            )
    for column in (flagged, units):
        if column is not None and column.has_nulls():
            values = np.where(column.is_null().to_numpy(), np.nan, values)
    if limits:
        values, highs, censored = _with_limits(values, sides, censored, coding.side, limits)
    weights = None if units is None else units.fill_null(1).to_numpy()
    marks = pack_marks(censored, weights) if highs is None else pack_intervals(highs, weights)
    return Batch(keys[owners] if owners is not None and keys.width else keys, values, marks, variable)


def _readings(cells: pl.Series, fills: FillValues, sides: np.ndarray | None) -> Floats:
    values = to_values(cells)
    if not fills.numbers:
        return values
    is_fill = fills.among(values, cells.dtype)
    return np.where(is_fill if sides is None else is_fill & (sides == 0), np.nan, values)


def _with_limits(
    values: Floats, sides: np.ndarray | None, flagged: Flags | None, flag_side: Limits, limits: Limits
) -> tuple[Floats, Floats | None, Flags | None]:
    """Return values and flags if units are censored on one side, and the ends of intervals if on both."""
    sides = np.zeros(len(values), np.int8) if sides is None else sides
    if flagged is not None:
        sides = np.where(flagged & (sides == 0), -1 if flag_side == Limits.BELOW else 1, sides)
        limits |= flag_side
    if limits != Limits.BOTH:
        return values, None, sides != 0
    low = np.where(np.isfinite(values), np.where(sides < 0, -np.inf, values), np.nan)
    return low, np.where((sides > 0) | np.isnan(low), np.inf, values), None


def _unfolded_beside(column: pl.Series | None, sizes: Ints, parents: Ints) -> pl.Series | None:
    """Repeat a row's cell for each of its samples, or pair a list of cells with the samples."""
    if column is None or not _is_list(column):
        return None if column is None else column.gather(parents)
    if (unequal := sample_counts(column) != sizes).any():
        raise BadCell(
            column, pl.Series(unequal), "differs in length from the row's list of values. Give one for each."
        )
    return column.explode(empty_as_null=True)
