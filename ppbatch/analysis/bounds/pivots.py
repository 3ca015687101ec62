"""Bounds for complete samples without a searched shape, from the tables of pivots."""

import numpy as np

from ppbatch.analysis.bounds.pivot_tables import FIRST_KNOT, INTERCEPT, SLOPE, PivotTable, pivot_table
from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.lines import Lines, fit_lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family, Paper

# Up to this size, counting finds the distinct sizes faster than sorting does.
_LARGEST_COUNTED_SIZE = 1 << 16


def by_pivots(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    if job.method == "line" and job.ties != "sequential":
        # The tables know only the line through every unit. Merged ties would shift the bounds with theirs.
        lines = fit_lines(points, family, job)
    fit = shape, _, scale = lines.shape[groups], lines.loc[groups], lines.scale[groups]
    sizes, size_of = _distinct(points.lengths[groups])
    band = _Band(pivot_table(family, job), sizes, targets.confidence)
    found, every_size = targets.unknown(len(groups)), np.arange(len(sizes))

    slopes, at_zero = 1 + band.pivot(SLOPE), band.pivot(INTERCEPT).take(size_of, axis=1)
    with np.errstate(all="ignore"):
        if family.paper is Paper.LOG:
            found[0] = shape * np.sort(slopes**family.shape_power, axis=0).take(size_of, axis=1)
            found[2] = family.value_at(at_zero, *fit)
        else:
            found[1], found[2] = fit[1] + scale * at_zero, scale * slopes.take(size_of, axis=1)
        for row, q in enumerate(family.standard(targets.levels), len(PARAMETERS)):
            ends = band.at(q, size_of) if q.ndim else band.at(q, every_size).take(size_of, axis=1)
            found[row] = family.value_at(ends, *fit)
        for row, x in enumerate(targets.values, len(PARAMETERS) + len(targets.levels)):
            found[row] = family.standard.cdf(band.reaching(family.standard_at(x, *fit), size_of)[::-1])
    return found


def _distinct(sizes: Ints) -> tuple[Ints, Ints]:
    if sizes.max() > _LARGEST_COUNTED_SIZE:
        return np.unique(sizes, return_inverse=True)
    present = np.bincount(sizes) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[sizes]


class _Band:
    """For each size, where on the fitted line a true standard quantile may lie, by [low or high, ...].

    Each edge is straight between the knots and beyond them, and linear in 1 / sqrt(n) between table sizes.
    """

    def __init__(self, table: PivotTable, sizes: Ints, confidence: float) -> None:
        below, above = np.searchsorted(table.sizes, sizes, "right") - 1, np.searchsorted(table.sizes, sizes)
        rows = np.union1d(below, above)
        ends, roots = table.ends(rows.tolist(), confidence), table.sizes**-0.5
        share = (roots[below] - sizes**-0.5) / np.where(below == above, np.inf, roots[below] - roots[above])
        lower, upper = ends[:, np.searchsorted(rows, below)], ends[:, np.searchsorted(rows, above)]
        self._pivots, self._knots = lower + share[:, None] * (upper - lower), table.knots
        # Rounding must not let an edge fall between knots that all but coincide.
        edges = np.maximum.accumulate(self._knots + self._pivots[:, :, FIRST_KNOT:], axis=2)
        self._edges, self._sides = edges.ravel(), np.array([[0], [edges[0].size]])

    def pivot(self, which: int) -> Floats:
        return self._pivots[:, :, which]

    def at(self, q: Floats, size_of: Ints) -> Floats:
        knot = np.clip(np.searchsorted(self._knots, q) - 1, 0, len(self._knots) - 2)
        left, right = self._edge(size_of, knot), self._edge(size_of, knot + 1)
        return left + (right - left) * ((q - self._knots[knot]) / np.diff(self._knots)[knot])

    def reaching(self, place: Floats, size_of: Ints) -> Floats:
        """The inverse of `at`: the standard quantile at which each edge is at `place`."""
        last, knot = len(self._knots) - 2, np.zeros((2, len(place)), np.int64)
        for power in reversed(range(last.bit_length())):
            further = np.minimum(knot + (1 << power), last)
            knot = np.where(self._edge(size_of, further) < place, further, knot)
        left, right = self._edge(size_of, knot), self._edge(size_of, knot + 1)
        along = np.where(place == left, 0, (place - left) / (right - left))
        return self._knots[knot] + along * np.diff(self._knots)[knot]

    def _edge(self, size_of: Ints, knot: Ints) -> Floats:
        return self._edges.take(self._sides + size_of * len(self._knots) + knot)
