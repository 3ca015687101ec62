"""Maximum likelihood for `gamma2` and `gev`, within the family's range of shapes."""

import math
from dataclasses import replace

import numpy as np

from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.arrays import Flags, Floats
from ppbatch.job import Job
from ppbatch.kernels.estimators.likelihood.maxima import FALLS_FROM_EDGE, Model, maxima
from ppbatch.kernels.estimators.likelihood.terms import DECAY
from ppbatch.kernels.estimators.shaped.gev import SCRATCH
from ppbatch.kernels.estimators.shaped.maxima import Search, shaped_maxima
from ppbatch.stats.families import Family, Paper

# Beyond this shape the GEV's density, and so every sample's likelihood, is unbounded.
_LAST_BOUNDED_GEV = 1.0
_SAME_HEIGHT = 1e-7


def by_shaped_likelihood(points: Points, plotted: Lines, family: Family, job: Job) -> Lines:
    values, starts, lengths, counts, left_censored = points.observations
    shapes, at_origin = family.standard.search, family.paper is Paper.ORIGIN
    assert shapes is not None
    enough = points.lengths >= max(job.min_points, family.fitted_parameters)
    impossible = np.zeros(len(enough), bool)
    if at_origin:
        search = Search(True, left_censored, math.log(shapes.low), math.log(shapes.high))
        for part in range(1 + left_censored):
            some = enough & (lengths[:, part] > 0)
            impossible[some] |= values[starts[some, part]] <= 0
    else:
        search = Search(False, left_censored, float(shapes.low), float(min(shapes.high, _LAST_BOUNDED_GEV)))
    wanted = enough & ~impossible & (search.low < search.high)
    work = np.empty((3, (lengths[:, 0] + lengths[:, 1]).max(initial=0) + SCRATCH))
    found, is_peak = np.full((4, len(wanted)), np.nan), np.zeros(len(wanted), bool)
    shaped_maxima(search, values, starts, lengths, counts, wanted, work, found, is_peak)
    if not at_origin and search.high == _LAST_BOUNDED_GEV:
        _try_last_shape(points, wanted, work, found, is_peak)

    loc, scale, shape, log_likelihood = found
    at_low, at_high = shape == search.low, shape == search.high
    with np.errstate(all="ignore"):
        if at_origin:
            shape = np.select([at_low, at_high], [shapes.low, shapes.high], np.exp(shape))
            scale = scale / shape
    failed = ~(is_peak & np.isfinite(log_likelihood) & np.isfinite(loc) & (scale > 0) & (scale < np.inf))
    status = np.select(
        [~enough, impossible, failed & (plotted.status == Status.CONSTANT), failed, at_low | at_high],
        [Status.TOO_FEW, Status.OUT_OF_SUPPORT, Status.CONSTANT, Status.NO_ESTIMATE, Status.AT_BOUND],
        Status.OK,
    ).astype(np.uint8)
    for column in (shape, loc, scale, log_likelihood):
        column[failed] = np.nan
    return replace(plotted, status=status, shape=shape, loc=loc, scale=scale, log_likelihood=log_likelihood)


def _try_last_shape(points: Points, wanted: Flags, work: Floats, found: Floats, is_peak: Flags) -> None:
    """At shape 1 the GEV is a mirrored exponential. Take its maximum where the climb got no higher."""
    values, starts, lengths, counts, left_censored = points.observations
    model = Model(DECAY, FALLS_FROM_EDGE, True, False, False, math.nan, left_censored)
    mirrored = np.full_like(found, np.nan)
    maxima(model, values, starts, lengths, counts, wanted, work, mirrored, np.zeros_like(wanted))
    better = mirrored[3] >= found[3] - np.where(is_peak, 0, _SAME_HEIGHT)
    centre, offset, scale, height = mirrored[:, better]
    with np.errstate(all="ignore"):
        edge = centre + offset
        loc = edge - scale
        # Rounding must leave the greatest value inside.
        found[:, better] = loc, edge - loc, np.ones_like(loc), height
    is_peak |= better
