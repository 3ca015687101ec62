"""Bounds around the line of a censored group, by simulation on its own pattern of units at risk.

A line's errors over its own slope do not depend on the true line. So each simulated fit yields one line that
could have given the group's, and the bounds are order statistics of those lines.
"""

import math

import numpy as np

from ppbatch import progress
from ppbatch.analysis.bounds.exposure import exposed_units
from ppbatch.analysis.bounds.pattern_ends import draw_count, ends_of
from ppbatch.analysis.bounds.pattern_shapes import shaped_bounds
from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.lines import Lines, fit_lines
from ppbatch.analysis.points import Points, spread_out, starts_of
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.goodness.pattern_lines import simulate_lines
from ppbatch.stats.families import Family, Paper
from ppbatch.stats.null.pattern_tables import draw_pool, pattern_tables

# Few enough to stay in the cache.
_DRAWS_PER_CALL = 1 << 17
# Above a limit that hides more units than this, positions too often round to 1.
_MOST_BELOW_LIMITS = 2**40


def by_pattern(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    found = targets.unknown(len(groups))
    if job.ties != "sequential":  # What is simulated has no ties.
        lines = fit_lines(points, family, job)
    served = np.isfinite(lines.scale[groups])
    if job.left_censored:
        served &= points.censored[groups] <= _MOST_BELOW_LIMITS
    places, searched = np.flatnonzero(served), family.standard.search is not None
    step = 1 if searched else max(_DRAWS_PER_CALL // draw_count(targets.confidence), 1)
    bound = shaped_bounds if searched else _line_bounds
    for first in range(0, len(places), step):
        progress.checkpoint()
        some = places[first : first + step]
        with np.errstate(all="ignore"):
            found[:, :, some] = bound(points, lines, family, job, groups[some], targets.among(some))
    return found


def _line_bounds(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    fitted = shape, _, scale = lines.shape[groups], lines.loc[groups], lines.scale[groups]
    lengths, units = points.lengths[groups], points.units[groups]
    p = points.cdf[0][spread_out(points.starts[groups], lengths)]
    pattern = p, exposed_units(points, groups, family, fitted), job.left_censored, draw_pool()
    # Twice the units, since their exposure can exceed their number.
    tables = pattern_tables(family.standard, 2 * units.max(), 1, job.left_censored)
    model = *tables, family.tested.held, job.regression == "rry"
    drawn = np.empty((2, len(groups), draw_count(targets.confidence)))
    simulate_lines(starts_of(lengths), lengths, units, job.seed % 2**63, *pattern, *model, drawn)
    intercepts, slopes = drawn

    def value_ends(q: Floats) -> Floats:
        return family.value_at(ends_of((q[:, None] - intercepts) / slopes, targets.confidence), *fitted)

    found, ratios = targets.unknown(len(groups)), 1 / ends_of(slopes.copy(), targets.confidence)[::-1]
    if family.paper is Paper.LOG:
        found[0], found[2] = np.sort(shape * ratios**family.shape_power, axis=0), value_ends(np.zeros(1))
    else:
        found[1], found[2] = value_ends(np.zeros(1)), scale * ratios
        if family.paper is Paper.LOG10:
            found[1] = np.log(found[1]) / math.log(10)
    for row, level in enumerate(targets.levels, len(PARAMETERS)):
        found[row] = value_ends(family.standard(np.atleast_1d(level)))
    for row, x in enumerate(targets.values, len(PARAMETERS) + len(targets.levels)):
        q = family.standard_at(np.array([x]), *fitted)
        found[row] = family.standard.cdf(ends_of(intercepts + slopes * q[:, None], targets.confidence))
    return found
