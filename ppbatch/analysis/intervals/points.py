"""From a Block of intervals to the points of each group's plot."""

import numpy as np
import polars as pl

from ppbatch.analysis.block import Block
from ppbatch.analysis.observations import Intervals
from ppbatch.analysis.points import Points, starts_of
from ppbatch.arrays import Flags, Ints
from ppbatch.kernels.intervals import turnbull
from ppbatch.kernels.intervals.distinct import distinct_rows
from ppbatch.stats.positions import POSITIONS


def sums(numbers: np.ndarray, offsets: Ints) -> np.ndarray:
    """Each group's sum, which is 0 for an empty one."""
    found, some = np.zeros(len(offsets) - 1, numbers.dtype), np.diff(offsets) > 0
    found[some] = np.add.reduceat(numbers, offsets[:-1][some])
    return found


def part_by_kind(block: Block) -> list[Block]:
    """Groups whose units are all exact or right-censored get ordinary marks, and so the ordinary results."""
    assert block.marks is not None
    counts, high = block.marks["count"], block.marks["upper"]
    between = sums((block.values < high) & (high < np.inf) & (counts > 0), block.offsets)
    parts = [_only(block, between)] if between.any() else []
    if not parts or not between.all():
        plain = _only(block, ~between)
        assert plain.marks is not None
        marks = 2 * plain.marks["count"] + (plain.marks["upper"] == np.inf)
        # A row without units may be open below, and must not count as dropped.
        values = np.where(plain.values == -np.inf, plain.marks["upper"], plain.values)
        parts.append(Block(plain.keys, values, plain.offsets, marks))
    return parts


def _only(block: Block, among: Flags) -> Block:
    if among.all():
        return block
    assert block.marks is not None
    sizes = np.diff(block.offsets)
    rows, offsets = np.repeat(among, sizes), np.concatenate([[0], np.cumsum(sizes[among])])
    return Block(block.keys.filter(pl.Series(among)), block.values[rows], offsets, block.marks[rows])


def interval_points(block: Block) -> Points:
    """A rank is Turnbull's estimate times the units. Every unit that is not exact counts as censored."""
    assert block.marks is not None
    counts, size = np.ascontiguousarray(block.marks["count"]), len(block.values)
    found = np.empty(size), np.empty(size), np.empty(size, np.int64)
    offsets = np.empty(len(block) + 1, np.int64)
    distinct_rows(block.values, block.marks["upper"], counts, block.offsets, *found, offsets)
    low, high, weights = found[0][: offsets[-1]], found[1][: offsets[-1]], found[2][: offsets[-1]]

    room, lengths = np.diff(offsets).max(initial=0) + 1, np.empty(len(block), np.int64)
    work = np.empty((turnbull.FLOAT_ROWS, room)), np.empty((turnbull.INT_ROWS, room), np.int64)
    x, ranks = np.empty(2 * len(low)), np.empty(2 * len(low))
    turnbull.turnbull_points(low, high, weights, offsets, *work, x, ranks, lengths)
    return Points(
        x[: lengths.sum()],
        starts_of(lengths),
        lengths,
        sums(weights, offsets),
        sums(weights * (low < high), offsets),
        sums(counts * np.isnan(block.values), block.offsets),
        POSITIONS["kaplan_meier"],
        ranks[: lengths.sum()],
        intervals=Intervals(low, high, weights, offsets),
    )
