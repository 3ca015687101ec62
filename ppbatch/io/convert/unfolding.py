"""A frame of keys and cells to batches: lists unfolded, and values, flags and counts as arrays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl

from ppbatch.arrays import Ints
from ppbatch.io.columns import sample_counts
from ppbatch.io.convert.cells import BadCell, to_counts, to_ends, to_flags, to_values
from ppbatch.io.typed_rows import Batch, pack_intervals, pack_marks


def _is_list(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.List | pl.Array)


def make_batch(
    keys: pl.DataFrame,
    cells: pl.Series,
    flags: pl.Series | None,
    counts: pl.Series | None,
    uppers: pl.Series | None,
    *,
    flags_events: bool,
    variable: int,
    on_null_flag: Callable[[], None],
) -> Batch:
    """Raises BadCell with the number of a row of `cells`."""
    owners: Ints | None = None
    try:
        while _is_list(cells):
            sizes = sample_counts(cells)
            parents = np.repeat(np.arange(len(cells)), sizes)
            flags, counts, uppers = (
                _unfolded_beside(each, sizes, parents) for each in (flags, counts, uppers)
            )
            cells, owners = cells.explode(empty_as_null=True), parents if owners is None else owners[parents]
        censored = None if flags is None else to_flags(flags)
        units = None if counts is None else to_counts(counts)
        values, highs = (to_values(cells), None) if uppers is None else to_ends(cells, uppers)
    except BadCell as bad:
        bad.index = bad.index if owners is None else int(owners[bad.index])
        raise
    if (
        censored is not None
        and censored.has_nulls()
        and np.isfinite(values[censored.is_null().to_numpy()]).any()
    ):
        on_null_flag()
    for column in (censored, units):
        if column is not None and column.has_nulls():
            values = np.where(column.is_null().to_numpy(), np.nan, values)
    if censored is not None and flags_events:
        censored = ~censored
    weights = None if units is None else units.fill_null(1).to_numpy()
    if highs is None:
        marks = pack_marks(None if censored is None else censored.fill_null(False).to_numpy(), weights)
    else:
        marks = pack_intervals(highs, weights)
    return Batch(keys[owners] if owners is not None and keys.width else keys, values, marks, variable)


def _unfolded_beside(column: pl.Series | None, sizes: Ints, parents: Ints) -> pl.Series | None:
    """Repeat a row's cell for each of its samples, or pair a list of cells with the samples."""
    if column is None or not _is_list(column):
        return None if column is None else column.gather(parents)
    if (unequal := sample_counts(column) != sizes).any():
        raise BadCell(
            column, pl.Series(unequal), "differs in length from the row's list of values. Give one for each."
        )
    return column.explode(empty_as_null=True)
