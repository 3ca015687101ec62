"""What a test without a failure proves, if only the scale is unknown."""

import math

import numpy as np

from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points, spread_out, starts_of
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.stats import quantiles
from ppbatch.stats.cdfs import cdf_of
from ppbatch.stats.families import Family, Paper

_HALVINGS = 56


def by_demonstration(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    """The least scale under which all units survive with the chance that one side may miss."""
    values, starts, lengths, counts, _ = points.observations
    lengths, at_origin = lengths[groups, 1], family.paper is Paper.ORIGIN
    rows, firsts = spread_out(starts[groups, 1], lengths), starts_of(lengths)
    times, weights = np.maximum(values[rows], 0), counts[rows] if len(counts) else np.ones(len(rows))
    longest, hazard = times[firsts + lengths - 1], -math.log((1 - targets.confidence) / 2)
    slope = float(family.fixed_shape or 1) ** family.shape_power
    with np.errstate(all="ignore"):
        z = np.log(times / np.repeat(longest, lengths)) / slope
        if at_origin or family.standard.function is quantiles.gumbel_min:
            shift = np.log(np.add.reduceat(weights * np.exp(z), firsts) / hazard)
        else:
            # Between the answers if only one unit had run the longest time, and if all had.
            low = np.full(len(groups), -family.standard(np.array([-math.expm1(-hazard)]))[0])
            high = -family.standard(-np.expm1(-hazard / np.add.reduceat(weights, firsts)))
            for _ in range(_HALVINGS):
                shift = (low + high) / 2
                failing = cdf_of(family.standard.function)(z - np.repeat(shift, lengths))
                lost = np.where(weights > 0, -weights * np.log1p(-failing), 0)
                refuted = np.add.reduceat(lost, firsts) > hazard
                low, high = np.where(refuted, shift, low), np.where(refuted, high, shift)
        scale = longest * np.exp(slope * shift)

    least = np.full(len(groups), family.fixed_shape or np.nan), np.zeros(len(groups)), scale
    found, first = targets.unknown(len(groups)), len(PARAMETERS)
    found[first - 1, 0], found[first - 1 : first + len(targets.levels), 1] = scale, np.inf
    for row, p in enumerate(targets.levels, first):
        found[row, 0] = family.quantile(np.atleast_1d(p), *least)
    for row, x in enumerate(targets.values, first + len(targets.levels)):
        found[row, 0], found[row, 1] = 0.0, family.cdf(np.array([x]), *least)
    found[:, :, ~(longest > 0)] = np.nan
    return found
