"""Maximum likelihood for units that lie in intervals, for every family that `mle` offers."""

import math
from dataclasses import replace

import numpy as np

from ppbatch import progress
from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.observations import Intervals
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.estimators.intervals.laws import GEV, LOG_GAMMA, Law
from ppbatch.kernels.estimators.intervals.maxima import interval_maxima
from ppbatch.kernels.estimators.likelihood.terms import DECAY, EXTREME, FLAT
from ppbatch.kernels.machine.simd import LANES
from ppbatch.stats.densities import DENSITIES
from ppbatch.stats.families import Family, Paper

GROUPS_PER_CALL = 4096


def law_of(family: Family) -> Law:
    """A family at the origin is one on log paper whose slope is 1."""
    shapes, at_origin = family.standard.search, family.paper is Paper.ORIGIN
    if shapes is not None and at_origin:
        return Law(LOG_GAMMA, False, True, True, math.log(shapes.low), math.log(shapes.high))
    if shapes is not None:
        # Beyond the shape 1 the density is unbounded.
        return Law(GEV, False, False, False, float(shapes.low), float(min(shapes.high, 1)))
    if at_origin:
        return Law(EXTREME, False, True, True, 0.0, 0.0)
    form, _, mirrored = DENSITIES[family.standard.function]
    return Law(form, mirrored, family.logarithmic, family.fixed_shape is not None, 0.0, 0.0)


def held_slope(family: Family) -> float:
    return float(family.fixed_shape or 1) ** family.shape_power


def spans_of(intervals: Intervals) -> tuple[Ints, Ints]:
    """Starts and lengths as `Observations` has them, with no second part."""
    starts, lengths = np.zeros((2, len(intervals.offsets) - 1, 2), np.int64)
    starts[:, 0], lengths[:, 0] = intervals.offsets[:-1], np.diff(intervals.offsets)
    return starts, lengths


def by_interval_likelihood(points: Points, plotted: Lines, family: Family, job: Job) -> Lines:
    assert points.intervals is not None
    (low, high, weights, offsets), law = points.intervals, law_of(family)
    starts, lengths = spans_of(points.intervals)
    some = lengths[:, 0] > 0

    def by_group(operation: np.ufunc, column: np.ndarray) -> np.ndarray:
        found = np.zeros(len(some), column.dtype)
        found[some] = operation.reduceat(column, offsets[:-1][some])
        return found

    fewest = 1 if family.fitted_parameters == 1 else max(job.min_points, family.fitted_parameters)
    enough = by_group(np.add, weights * (high < np.inf)) >= fewest
    least_high, impossible = by_group(np.minimum, high), np.zeros(len(some), bool)
    if law.logarithmic:
        # Only the exponential has a density at 0.
        dense_at_zero = family.paper is Paper.ORIGIN and law.form != LOG_GAMMA
        impossible = by_group(np.logical_or, (high <= 0) & ~((low == 0) & dense_at_zero))
    centre = least_high
    if not DECAY <= law.form <= FLAT:
        ends = np.where(high < np.inf, high, low)
        centre = np.zeros(len(some))
        centre[some] = ends[(starts[:, 0] + lengths[:, 0] // 2)[some]]
        if law.logarithmic:
            centre = np.where(centre > 0, centre, by_group(np.maximum, ends))

    wanted, found = enough & ~impossible & (law.low <= law.high), np.full((len(some), 4), np.nan)
    work = np.empty((3, lengths.max(initial=0) + LANES))
    for first in range(0, len(some), GROUPS_PER_CALL):
        progress.checkpoint()
        part = slice(first, first + GROUPS_PER_CALL)
        groups = starts[part], lengths[part], centre[part], wanted[part]
        interval_maxima(law, held_slope(family), low, high, weights, *groups, work, found[part])
    location, slope, c, log_likelihood = found.T.copy()
    shape, loc, scale = _parameters(family, law, centre, location, slope, c)

    failed = ~(np.isfinite(log_likelihood) & np.isfinite(loc) & (scale > 0) & (scale < np.inf))
    status = np.select(
        [~enough, impossible, failed, (law.form >= GEV) & ((c == law.low) | (c == law.high))],
        [Status.TOO_FEW, Status.OUT_OF_SUPPORT, Status.NO_ESTIMATE, Status.AT_BOUND],
        Status.OK,
    ).astype(np.uint8)
    for column in (shape, loc, scale, log_likelihood):
        column[failed] = np.nan
    return replace(plotted, status=status, shape=shape, loc=loc, scale=scale, log_likelihood=log_likelihood)


def _parameters(
    family: Family, law: Law, centre: Floats, location: Floats, slope: Floats, c: Floats
) -> tuple[Floats, Floats, Floats]:
    shapes, unshaped = family.standard.search, np.full(len(c), family.fixed_shape or np.nan, np.float64)
    with np.errstate(all="ignore"):
        if not law.logarithmic:
            return unshaped if shapes is None else c, centre + location, slope
        scale = centre * np.exp(location)
        if shapes is None:
            return unshaped if law.holds_scale else slope**family.shape_power, np.zeros_like(c), scale
        shape = np.select([c == law.low, c == law.high], [shapes.low, shapes.high], np.exp(c))
        return shape, np.zeros_like(c), scale / shape
