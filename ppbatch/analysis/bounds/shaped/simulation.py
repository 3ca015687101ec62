"""Simulate how far the bounds lie from the fitted curve, by fitted shape, for one size of sample.

Each set of uniform draws is made into a sample of every true shape, and fitted as the job fits. Read
backwards, that path tells which true shape, centre and spread would have given an observed fit. Bounds are
quantiles of those truths over the draws: exact for the shape, and fiducial for the rest.
"""

import numpy as np
from scipy import special

from ppbatch import progress
from ppbatch.analysis.bounds.shaped.correction import RUNGS, corrected
from ppbatch.analysis.bounds.shaped.paper import FIRST_LEVEL, PLACE, ShapePaper
from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.lines import fit_lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats
from ppbatch.job import Job
from ppbatch.kernels.fitting.piecewise import evaluate_all
from ppbatch.stats.families import Family
from ppbatch.stats.null.simulation import TAIL_REACH
from ppbatch.stats.piecewise_tables import piecewise_table

# Places crowd toward the ends of the range, where fits and bounds are cut off.
_TRUE_PLACES = -np.cos(np.linspace(0, np.pi, 33))
_INNER_ROWS = -np.cos(np.linspace(0, np.pi, 41)) * (1 - 1e-9)
# A fit at an end says only that the shape is there or beyond, so it has a row of its own.
ROW_PLACES = np.concatenate([[-1.0], _INNER_ROWS, [1.0]])
_VALUES_PER_CALL = 1 << 19
_FEWEST_FITTED = 0.25


def simulate_shifts(family: Family, paper: ShapePaper, job: Job, n: int, draws: int, tail: float) -> Floats:
    """[row, side, column], for bounds that each miss a share `tail` of samples. NaN where most fits fail."""
    with np.errstate(all="ignore"):
        paths = _paths(family, paper, job, n, draws)
        if np.isnan(paths[0]).all():
            return np.full((len(ROW_PLACES), 2, paper.curves.shape[1]), np.nan)
        # An estimator may stop short of the range. Rows beyond its reach repeat the last within it.
        places = np.clip(ROW_PLACES, np.nanmin(paths[0]), np.nanmax(paths[0]))
        tails = special.expit(special.logit(tail) + RUNGS)
        highest_so_far = np.fmax.accumulate(paths[0], axis=0)
        lowest_from_here = np.fmin.accumulate(paths[0][::-1], axis=0)[::-1]
        ladder = np.empty((len(RUNGS), len(places), 2, paper.curves.shape[1]))
        for row, place in enumerate(places):
            progress.checkpoint()
            # Several true shapes may give one fit. The first and the last stand for them all.
            first = _truths(paths, place, len(_TRUE_PLACES) - (highest_so_far >= place).sum(axis=0))
            last = _truths(paths, place, (lowest_from_here <= place).sum(axis=0))
            both = first if np.array_equal(first, last, equal_nan=True) else np.hstack([first, last])
            ladder[:, row] = _edges(paper, both, tails)
            for side, own in enumerate((first, last)):
                ladder[:, row, side, PLACE] = _order_statistics(own[:1], np.array([tail]))[0, side, 0]
        fitted = paper.curves_at(places).T[:, None]
        edges = corrected(ladder - fitted, paper, paths, _TRUE_PLACES, ROW_PLACES, tail) + fitted
        low, high = edges[:, 0, : FIRST_LEVEL - 1 : -1], edges[:, 1, FIRST_LEVEL:]
        low[:], high[:] = np.minimum.accumulate(low, axis=1), np.maximum.accumulate(high, axis=1)
    return edges - fitted


def _paths(family: Family, paper: ShapePaper, job: Job, n: int, draws: int) -> Floats:
    """[3, true shape, draw]: the fitted place, and the true centre and log spread in the fit's frame."""
    standard, search = family.standard, family.standard.search
    assert search is not None
    tables = [piecewise_table(standard.fixed_at(s), TAIL_REACH) for s in search.shape_at(_TRUE_PLACES)]
    true_frames = np.transpose(paper.frame(_TRUE_PLACES, np.zeros(1), np.ones(1)))
    random, paths = np.random.default_rng([job.seed, n]), np.empty((3, len(tables), draws))
    step = max(_VALUES_PER_CALL // n, 1)
    for first in range(0, draws, step):
        count = min(step, draws - first)
        sums = np.cumsum(random.standard_exponential((count, n + 1)), axis=1)
        uniforms, x = (sums[:, :-1] / sums[:, -1:]).ravel(), np.empty(count * n)
        lengths, none = np.full(count, n), np.zeros(count, np.int64)
        for truth, (table, (true_centre, true_spread)) in enumerate(zip(tables, true_frames, strict=True)):
            progress.checkpoint()
            evaluate_all(table, uniforms, x)
            points = Points(x, np.arange(count) * n, lengths, lengths, none, none, job.positions)
            lines = estimate(points, fit_lines(points, family, job), family, job)
            places = places_of(family, lines.shape)
            centre, spread = paper.frame(places, lines.loc, lines.scale)
            found = places, (true_centre - centre) / spread, np.log(true_spread / spread)
            paths[:, truth, first : first + count] = found
    return paths


def places_of(family: Family, shapes: Floats) -> Floats:
    """With the ends exact."""
    search = family.standard.search
    assert search is not None
    places = np.clip(search.place_of(shapes), -1, 1)
    return np.where(shapes == search.low, -1.0, np.where(shapes == search.high, 1.0, places))


def _truths(paths: Floats, place: float, crossing: Floats) -> Floats:
    """[3, draw]: the true place, centre and log spread where each path passes `place`, or else at its end."""
    draws = np.arange(paths.shape[2])
    below, above = np.maximum(crossing - 1, 0), np.minimum(crossing, len(_TRUE_PLACES) - 1)
    start, stop = paths[:, below, draws], paths[:, above, draws]
    # A fit at an end of the range got there somewhere within the step: take the middle.
    low = np.where(start[0] == -1, -2 - stop[0], start[0])
    high = np.where(stop[0] == 1, 2 - start[0], stop[0])
    share = np.where(below == above, 0, (place - low) / (high - low))
    start[0], stop[0] = _TRUE_PLACES[below], _TRUE_PLACES[above]
    return start + share * (stop - start)


def _edges(paper: ShapePaper, truths: Floats, tails: Floats) -> Floats:
    """[tail, side, column]: the quantiles of the heights of the true curves."""
    return _order_statistics(paper.heights(*truths), tails)


def _order_statistics(heights: Floats, tails: Floats) -> Floats:
    known = heights[:, ~np.isnan(heights).any(axis=0)]
    if known.shape[1] < _FEWEST_FITTED * heights.shape[1]:
        return np.full((len(tails), 2, len(heights)), np.nan)
    known = np.sort(known, axis=1)
    ranks = np.maximum(np.rint(tails * (known.shape[1] + 1)).astype(np.int64) - 1, 0)
    return np.stack([known[:, ranks].T, known[:, -1 - ranks].T], axis=1)
