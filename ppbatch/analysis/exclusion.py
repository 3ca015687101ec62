"""Find the fits under which some of their own data is impossible."""

import numpy as np

from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.stats.families import Family
from ppbatch.stats.support import LOWER, bounded_sides, standard_end

# A line through the outermost point misses it by rounding error, which is no exclusion.
_SLACK = 16 * np.finfo(np.float64).eps


def count_excluding(points: Points, lines: Lines, family: Family, among: Ints | None = None) -> int:
    """How many fits, of the groups `among` or of all, have a bound with a unit beyond it."""
    if not (sides := bounded_sides(family.standard)):
        return 0
    groups: Ints | slice
    if among is None:
        fitted = ~np.isnan(lines.scale)
        groups = slice(None) if fitted.all() else np.flatnonzero(fitted)
    else:
        groups = among[~np.isnan(lines.scale[among])]
    shape = lines.shape[groups]
    with np.errstate(all="ignore"):
        intercept, slope = family.line_on_paper(shape, lines.loc[groups], lines.scale[groups])
        slack, excluding = _SLACK * (np.abs(intercept) + slope), np.zeros(len(shape), bool)
        for side in sides:
            bound = intercept + slope * standard_end(family.standard, side, shape)
            unit = _outermost(points, groups, side)
            if family.logarithmic:
                unit = np.log(np.maximum(unit, 0))
            excluding |= (bound - unit if side == LOWER else unit - bound) > slack
    return int(np.count_nonzero(excluding))


def _outermost(points: Points, groups: Ints | slice, side: int) -> Floats:
    """A censored unit counts only on the side to which its true value lies."""
    if points.intervals is not None:
        _, high, _, offsets = points.intervals
        if side == LOWER:
            return np.minimum.reduceat(high, offsets[:-1])[groups]
        return points.intervals.low[offsets[1:] - 1][groups]
    if side == LOWER:
        least = points.lowest(groups)
        return least if points.lowest_limit is None else np.minimum(least, points.lowest_limit[groups])
    most = points.highest(groups)
    return most if points.longest_running is None else np.maximum(most, points.longest_running[groups])
