"""Where each point of a true sample falls, given the units that were at risk."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ppbatch.analysis.bounds.exposure import exposed_units
from ppbatch.analysis.points import count_units, sequential_points
from ppbatch.arrays import Floats
from ppbatch.job import Job
from ppbatch.plots.group_rows import GroupRows
from ppbatch.stats.families import Family

BAND_LEVEL = 0.95


def pointwise_band(
    rows: GroupRows,
    job: Job,
    family: Family,
    fitted: tuple[Floats, Floats, Floats],
    ranks: Floats,
    units: int,
) -> pl.DataFrame:
    """`band_low` and `band_high`, the limits of the true CDF at the points that have these `ranks`."""
    a, b = ranks, units - ranks + 1
    if len(rows.censored_values()):
        a, b = _beta_shapes(rows, job, family, fitted, ranks)
    tail = (1 - BAND_LEVEL) / 2
    return pl.DataFrame(
        {"band_low": special.betaincinv(a, b, tail), "band_high": special.betaincinv(a, b, 1 - tail)}
    )


def _beta_shapes(
    rows: GroupRows, job: Job, family: Family, fitted: tuple[Floats, Floats, Floats], ranks: Floats
) -> tuple[Floats, Floats]:
    """A failure among r exposed units multiplies the survival by a Beta(r, 1). Match the product's moments.

    Without censoring that is exact. Left censoring is the mirror image.
    """
    block = (rows.without_zeros(job.left_censored) if job.zeros == "mass" else rows).block()
    points = sequential_points(block, replace(job, confidence=BAND_LEVEL), count_units(block))
    assert points.ranks is not None
    order = slice(None, None, -1 if job.left_censored else 1)
    r = exposed_units(points, np.zeros(1, np.int64), family, fitted)[order]
    log_mean = -np.cumsum(np.log1p(1 / r))
    relative_variance = np.expm1(np.cumsum(np.log1p(1 / (r * (r + 2)))))
    gone, left = -np.expm1(log_mean), np.exp(log_mean)
    size = gone / (left * relative_variance) - 1
    a, b = (np.interp(ranks, points.ranks, (share * size)[order]) for share in (gone, left))
    return (b, a) if job.left_censored else (a, b)
