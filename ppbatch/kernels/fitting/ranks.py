"""Ranks of censored, counted and tied observations.

Each group arrives as two sorted parts: its observed values at `2 * group` and its censored ones
after them. `weights` gives the units that each value stands for, and is empty if that is always 1.
"""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel

AVERAGE, HIGHEST, COLLAPSE = range(3)
# Neither one more count nor the sum of three tallies can overflow.
FULL_TALLY = 2**61


@kernel
def tally_units(values: Floats, marks: Ints, offsets: Ints, out_units: Ints) -> None:
    """Count each group's observed, censored and dropped units: exactly, or as `FULL_TALLY` from there on."""
    for group in range(len(offsets) - 1):
        observed = censored = dropped = 0
        for row in range(np.uint64(offsets[group]), np.uint64(offsets[group + 1])):
            count = marks[row] >> 1
            kept = count if math.isfinite(values[row]) else 0
            hidden = kept & -(marks[row] & 1)
            observed = min(observed + (kept - hidden), FULL_TALLY)
            censored = min(censored + hidden, FULL_TALLY)
            dropped = min(dropped + (count - kept), FULL_TALLY)
        out_units[0, group], out_units[1, group], out_units[2, group] = observed, censored, dropped


@kernel
def split_censored(values: Floats, marks: Ints, offsets: Ints, out_values: Floats, out_offsets: Ints) -> None:
    """Move each group's censored values behind its observed ones. A row of no units becomes NaN."""
    out_offsets[0] = offsets[0]
    for group in range(len(offsets) - 1):
        front, back = offsets[group], offsets[group + 1] - 1
        for row in range(np.uint64(offsets[group]), np.uint64(offsets[group + 1])):
            # Writing to both ends avoids a branch that random censoring would mispredict.
            value = values[row] if marks[row] > 1 else np.nan
            out_values[np.uint64(front)] = out_values[np.uint64(back)] = value
            front += 1 - (marks[row] & 1)
            back -= marks[row] & 1
        out_offsets[2 * group + 1] = front
        out_offsets[2 * group + 2] = offsets[group + 1]


@kernel
def gather_weights(
    values: Floats, marks: Ints, ordered: Floats, offsets: Ints, lengths: Ints, out_weights: Ints
) -> None:
    """Add each row's count to the first sorted value that equals it, which spares the sort a payload."""
    for group in range(len(lengths) // 2):
        for row in range(offsets[2 * group], offsets[2 * group + 2]):
            if marks[row] > 1 and math.isfinite(values[row]):
                part = 2 * group + (marks[row] & 1)
                low, high = offsets[part], offsets[part] + lengths[part]
                while low < high:
                    middle = (low + high) // 2
                    if ordered[middle] < values[row]:
                        low = middle + 1
                    else:
                        high = middle
                out_weights[low] += marks[row] >> 1


@inlined
def _weight(weights: Ints, row: int) -> int:
    return weights[np.uint64(row)] if len(weights) else 1


@kernel
def johnson_ranks(
    ordered: Floats, offsets: Ints, lengths: Ints, weights: Ints, units: Ints, out_points: Floats
) -> None:
    """Write each failure's value, adjusted rank and units at risk to the three rows of `out_points`."""
    x, ranks, at_risk = out_points[0], out_points[1], out_points[2]
    point = np.uint64(0)
    for group in range(len(units)):
        censored = offsets[2 * group + 1]
        censored_stop = censored + lengths[2 * group + 1]
        left = units[group]
        # The step changes only after a censored unit, so a complete sample gets exact whole ranks.
        rank, step, left_before = 0.0, 1.0, left + 1
        for row in range(offsets[2 * group], offsets[2 * group] + lengths[2 * group]):
            value = ordered[np.uint64(row)]
            while censored < censored_stop and ordered[np.uint64(censored)] < value:
                left -= _weight(weights, censored)
                censored += 1
            for _ in range(_weight(weights, row)):
                step *= left_before / (left + 1)
                rank += step
                x[point], ranks[point], at_risk[point] = value, rank, left
                point += np.uint64(1)
                left_before = left
                left -= 1


@kernel
def hirsch_stedinger_ranks(
    ordered: Floats, offsets: Ints, lengths: Ints, weights: Ints, units: Ints, a: float, out_points: Floats
) -> None:
    """As `johnson_ranks`, for left censoring.

    The rank is the one that (rank - a) / (n + 1 - 2a) turns into the point's position, and the units
    at risk are those known to lie at or below the point.
    """
    x, ranks, at_risk = out_points[0], out_points[1], out_points[2]
    point = out_points.shape[1] - 1
    for group in range(len(units) - 1, -1, -1):
        first_row, first_limit = offsets[2 * group], offsets[2 * group + 1]
        row, limit = first_row + lengths[2 * group] - 1, first_limit + lengths[2 * group + 1] - 1
        below, cdf_above = units[group], 1.0
        while row >= first_row:
            floor = ordered[limit] if limit >= first_limit else -np.inf
            detected = 0
            while row >= first_row and ordered[row] >= floor:
                for _ in range(_weight(weights, row)):
                    x[point - detected], at_risk[point - detected] = ordered[row], below - detected
                    detected += 1
                row -= 1
            cdf_below = cdf_above * ((below - detected) / below) if detected else cdf_above
            for r in range(detected, 0, -1):
                share = (r - a) / (detected + 1 - 2 * a) if detected > 1 else 0.5
                position = cdf_below * (1.0 - share) + cdf_above * share
                ranks[point] = r if detected == units[group] else a + position * (units[group] + 1 - 2 * a)
                point -= 1
            below, cdf_above = below - detected, cdf_below
            if limit >= first_limit:
                below -= _weight(weights, limit)
                limit -= 1


@kernel
def resolve_ties(rule: int, starts: Ints, out_lengths: Ints, out_x: Floats, out_ranks: Floats) -> None:
    """Give equal values one rank, in place. Collapsing shortens a group and leaves a gap behind it."""
    for group in range(len(starts)):
        first = kept = starts[group]
        stop = first + out_lengths[group]
        while first < stop:
            last, rank_sum = first, out_ranks[first]
            while last + 1 < stop and out_x[last + 1] == out_x[first]:
                last += 1
                rank_sum += out_ranks[last]
            rank = rank_sum / (last + 1 - first) if rule == AVERAGE else out_ranks[last]
            for _ in range(1 if rule == COLLAPSE else last + 1 - first):
                out_x[kept], out_ranks[kept] = out_x[last], rank
                kept += 1
            first = last + 1
        out_lengths[group] = kept - starts[group]
