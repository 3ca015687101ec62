"""Parameters by L-moments: those of the values, or on log paper those of their logarithms."""

import math
from dataclasses import replace

import numpy as np

from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.arrays import Codes, Floats
from ppbatch.job import Job
from ppbatch.kernels.estimators.lmoments import look_up, sample_lmoments
from ppbatch.stats.families import Family, Paper
from ppbatch.stats.lmoment_tables import RatioTable, fixed_lmoments, ratio_table


def by_lmoments(points: Points, plotted: Lines, family: Family, job: Job) -> Lines:
    """A group that has no plot keeps the plot's status. One with censored units has no estimate."""
    x, origins = points.logs if family.logarithmic else (points.x, None)
    standard, through_origin = family.standard, family.paper is Paper.ORIGIN
    table = ratio_table(standard, through_origin) if standard.search else None
    order = 2 if table is None else table.order
    l1, l2, ratio = sample_lmoments(x, points.starts, points.lengths, max(order, 3))
    with np.errstate(all="ignore"):
        if table is not None:
            status, shape, per_spread, mean_in_spreads = _shapes(table, l2 / l1 if order == 2 else ratio)
        else:
            mean, spread = (np.nan, np.nan) if standard.search else fixed_lmoments(standard)
            status = np.zeros(len(l1), np.uint8)
            per_spread, mean_in_spreads = np.array([[1], [mean]]) / spread
            shape = np.full(len(l1), np.nan if standard.shape is None else standard.shape)
        if through_origin:
            l2 = l1 / mean_in_spreads
        elif family.fixed_shape is not None:
            l2 = np.full(len(l1), family.fixed_shape**family.shape_power) / per_spread
        shape, loc, scale = _parameters(family, shape, l1 - l2 * mean_in_spreads, l2 * per_spread, origins)

    has_plot = plotted.status <= Status.AT_BOUND
    fitted = has_plot & np.isfinite(loc) & (scale > 0) & (scale < np.inf) & (points.censored == 0)
    if not fitted.all():
        failed = np.flatnonzero(~fitted)
        reason = np.where(points.lengths[failed] < order, Status.TOO_FEW, Status.NO_ESTIMATE)
        status[failed] = np.where(has_plot[failed], reason, plotted.status[failed])
        shape[failed] = loc[failed] = scale[failed] = np.nan
    return replace(plotted, status=status, shape=shape, loc=loc, scale=scale)


def _shapes(table: RatioTable, ratio: Floats) -> tuple[Codes, Floats, Floats, Floats]:
    """A ratio beyond the table takes the end of the range there, or NaN if the table stops short of it."""
    found = np.empty((3, len(ratio)))
    look_up(ratio, table.edges, table.powers, found)
    below, above = ratio < table.edges[0], ratio > table.edges[-1]
    for beyond, bound in zip((below, above), table.bounds, strict=True):
        found[slice(None) if math.isnan(bound) else 0, np.flatnonzero(beyond)] = bound
    return (below | above).view(np.uint8), found[0], found[1], found[2]


def _parameters(
    family: Family, shape: Floats, intercept: Floats, slope: Floats, origins: Floats | None
) -> tuple[Floats, Floats, Floats]:
    if origins is None:
        return shape, np.zeros_like(slope) if family.paper is Paper.ORIGIN else intercept, slope
    if family.paper is Paper.LOG10:
        return shape, (intercept + np.log(origins)) / math.log(10), slope / math.log(10)
    shape = (
        slope**family.shape_power if family.fixed_shape is None else np.full_like(slope, family.fixed_shape)
    )
    return shape, np.zeros_like(slope), origins * np.exp(intercept)
