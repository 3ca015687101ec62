"""Bounds by the likelihood ratio, for censored groups and for intervals."""

import numpy as np
from scipy import special

from ppbatch import progress
from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.estimators.interval_likelihood import GROUPS_PER_CALL, law_of, spans_of
from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.estimators.intervals.bounds import ratio_bounds
from ppbatch.kernels.estimators.intervals.laws import GEV, LOG_GAMMA, Law
from ppbatch.kernels.estimators.likelihood.terms import DECAY, FLAT
from ppbatch.kernels.machine.simd import LANES
from ppbatch.stats.cdfs import cdf_of
from ppbatch.stats.families import Family, Paper


def by_ratio(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    law, found = law_of(family), targets.unknown(len(groups))
    if DECAY <= law.form <= FLAT:
        # Where the data place an edge of the support, the ratio does not follow chi-square.
        return found
    shape, loc, scale = lines.shape[groups], lines.loc[groups], lines.scale[groups]
    fits, sign = _fits(family, law, shape, loc, scale), -1.0 if law.mirrored else 1.0
    centre, count = fits[0], len(targets.levels)
    # The first variate gives `loc`, or `scale` on log paper.
    variates = np.full((1 + count, len(groups)), np.nan if law.form == LOG_GAMMA else 0.0)
    levels = targets.levels if targets.levels.ndim == 2 else targets.levels[:, None]
    with np.errstate(all="ignore"):
        variates[1:] = sign * _variates(family, law, levels)
        values = targets.values[:, None]
        on_paper = sign * (np.log(values / centre) if law.logarithmic else values - centre)
    ends = _ends(points, law, groups, targets.confidence, fits, variates, on_paper)

    with np.errstate(all="ignore"):
        c, slope, along = ends[0], np.exp(ends[1]), -ends[2:, ::-1] if law.mirrored else ends[2:]
        read = centre * np.exp(along[: 1 + count]) if law.logarithmic else centre + along[: 1 + count]
        if law.form == LOG_GAMMA:
            found[0], found[2] = np.exp(c), read[0]
        elif law.logarithmic:
            found[0], found[2] = slope[:: family.shape_power] ** family.shape_power, read[0]
        else:
            found[0], found[1], found[2] = c, read[0], slope
        found[len(PARAMETERS) :] = np.concatenate([read[1:], _probabilities(family, law, along[1 + count :])])
    if law.logarithmic:
        found[len(PARAMETERS) + count :][targets.values <= 0] = 0.0
    return found


def _fits(family: Family, law: Law, shape: Floats, loc: Floats, scale: Floats) -> Floats:
    """The location in the data's units, the scale on paper and c."""
    zero, one = np.zeros_like(scale), np.ones_like(scale)
    if law.form == LOG_GAMMA:
        return np.stack([scale * shape, one, np.clip(np.log(shape), law.low, law.high)])
    if law.logarithmic:
        return np.stack([scale, shape**family.shape_power if family.paper is Paper.LOG else one, zero])
    return np.stack([loc, scale, shape if law.form == GEV else zero])


def _variates(family: Family, law: Law, p: Floats) -> Floats:
    if law.form >= GEV:
        return -np.log(-np.log(p)) if law.form == GEV else special.logit(p)
    return np.log(family.standard(p)) if family.paper is Paper.ORIGIN else family.standard(p)


def _probabilities(family: Family, law: Law, variates: Floats) -> Floats:
    if law.form >= GEV:
        return np.exp(-np.exp(-variates)) if law.form == GEV else special.expit(variates)
    return cdf_of(family.standard.function)(np.exp(variates) if family.paper is Paper.ORIGIN else variates)


def _ends(
    points: Points, law: Law, groups: Ints, confidence: float, fits: Floats, variates: Floats, values: Floats
) -> Floats:
    if points.intervals is None:
        low, starts, lengths, weights, left_censored = points.observations
        high = low
    else:
        (low, high, weights, _), left_censored = points.intervals, False
        starts, lengths = spans_of(points.intervals)
    starts, lengths, root = starts[groups], lengths[groups], -special.ndtri((1 - confidence) / 2)
    work = np.empty((3, (lengths[:, 0] + lengths[:, 1]).max(initial=0) + LANES))
    ends = np.full((len(groups), 2 + len(variates) + len(values), 2), np.nan)
    for first in range(0, len(groups), GROUPS_PER_CALL):
        progress.checkpoint()
        part = slice(first, first + GROUPS_PER_CALL)
        rows = low, high, weights, starts[part], lengths[part], left_censored
        ratio_bounds(law, root, *rows, fits[:, part], variates[:, part], values[:, part], work, ends[part])
    return ends.transpose(1, 2, 0)
