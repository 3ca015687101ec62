"""Maximum likelihood for the families without a searched shape."""

import math
from dataclasses import replace

import numpy as np

from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.job import Job
from ppbatch.kernels.estimators.likelihood.maxima import TWO_EDGES, Model, maxima
from ppbatch.kernels.machine.simd import LANES
from ppbatch.stats.densities import DENSITIES
from ppbatch.stats.families import Family, Paper


def model_of(family: Family, left_censored: bool) -> Model:
    form, outline, mirrored = DENSITIES[family.standard.function]
    # The search between two edges holds the lower one, which units below a limit would move.
    mirrored |= outline == TWO_EDGES and left_censored
    held_scale = math.nan if family.fixed_shape is None else float(family.fixed_shape) ** family.shape_power
    at_origin = family.paper is Paper.ORIGIN
    return Model(form, outline, mirrored, family.logarithmic, at_origin, held_scale, left_censored)


def by_likelihood(points: Points, plotted: Lines, family: Family, job: Job) -> Lines:
    values, starts, lengths, counts, left_censored = points.observations
    model, one_parameter = model_of(family, left_censored), family.fitted_parameters == 1
    wanted = points.lengths >= (1 if one_parameter else job.min_points)
    work = np.empty((2, (lengths[:, 0] + lengths[:, 1]).max(initial=0) + LANES))
    found, impossible = np.full((4, len(wanted)), np.nan), np.zeros(len(wanted), bool)
    maxima(model, values, starts, lengths, counts, wanted, work, found, impossible)
    centre, location, scale, log_likelihood = found

    with np.errstate(all="ignore"):
        shape, loc = np.full(len(scale), family.fixed_shape or np.nan, np.float64), centre + location
        if family.logarithmic:
            if family.fixed_shape is None:
                shape = scale**family.shape_power
            loc, scale = np.zeros_like(scale), centre * np.exp(location)
        elif model.outline == TWO_EDGES and model.mirrored:
            # Rounding must leave no observed value outside.
            loc -= scale
            loc[wanted] = np.minimum(loc[wanted], values[starts[wanted, 0]])
            scale = centre - loc

    failed = ~(np.isfinite(log_likelihood) & np.isfinite(loc) & (scale > 0) & (scale < np.inf))
    status = np.zeros(len(failed), np.uint8)
    if failed.any():
        why = np.where(impossible, Status.OUT_OF_SUPPORT, Status.NO_ESTIMATE)
        if not one_parameter:
            why[plotted.status == Status.CONSTANT] = Status.CONSTANT
            why[~wanted] = Status.TOO_FEW
        status[failed] = why[failed]
        for column in (shape, loc, scale, log_likelihood):
            column[failed] = np.nan
    return replace(plotted, status=status, shape=shape, loc=loc, scale=scale, log_likelihood=log_likelihood)
