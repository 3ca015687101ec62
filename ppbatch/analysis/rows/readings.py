"""What is read from each group's fit: quantiles, CDF values, and bounds."""

from collections.abc import Sequence

import numpy as np

from ppbatch.analysis.bounds.dispatch import bounds
from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family


def reading_names(job: Job) -> list[str]:
    names = [f"quantile_{np.format_float_positional(p)}" for p in job.quantiles]
    return names + [cdf_name(x) for x in job.at]


def cdf_name(x: float) -> str:
    return f"cdf_{np.format_float_positional(x, trim='-')}"


def readings(
    points: Points, lines: Lines, families: Sequence[Family], chosen: Ints | None, job: Job
) -> Floats:
    """The quantiles and then the CDF values, by [reading, group]."""
    mass, count = points.zero_mass, len(job.quantiles)
    found = np.empty((count + len(job.at), len(lines.scale)))
    for index, family in enumerate(families if len(found) else ()):
        own = slice(None) if chosen is None else chosen == index
        parameters = lines.shape[own], lines.loc[own], lines.scale[own]
        for row, p in enumerate(job.quantiles):
            levels = np.array([p]) if mass is None else mass.among_positive(p)[own]
            found[row, own] = family.quantile(levels, *parameters)
        for row, x in enumerate(job.at, count):
            found[row, own] = family.cdf(np.array([x]), *parameters)
    if mass is not None:
        for row, p in enumerate(job.quantiles):
            found[row] = mass.quantile(p, found[row])
        for row, x in enumerate(job.at, count):
            found[row] = mass.cdf(x, found[row])
    found[np.isinf(found)] = np.nan
    return found


def bounds_by_name(
    points: Points, lines: Lines, families: Sequence[Family], chosen: Ints | None, job: Job
) -> dict[str, Floats]:
    """The bounds of each parameter and reading, by [low or high, group]."""
    assert job.confidence is not None
    names, mass = [*PARAMETERS, *reading_names(job)], points.zero_mass
    targets = Targets(job.confidence, np.array(job.quantiles), np.array(job.at))
    if mass is None:
        return dict(zip(names, _bounds(points, lines, families, chosen, job, targets), strict=True))

    # The mixture's band joins like ends of the bounds on the share of zeros and on the positive part.
    shares, count, first = mass.share_bounds(job.confidence), len(job.quantiles), len(PARAMETERS)
    levels = np.array([mass.among_positive(p, share) for p in job.quantiles for share in shares[::-1]])
    # Within the mass the positive part has no say, so any level serves.
    levels = np.where(levels > 0, levels, 0.5).reshape(2 * count, len(lines.scale))
    found = _bounds(points, lines, families, chosen, job, targets._replace(levels=levels))
    mixed = list(found[:first])
    for index, p in enumerate(job.quantiles):
        mixed.append(mass.quantile(p, found[first + 2 * index + np.arange(2), np.arange(2)], shares[::-1]))
    mixed += [mass.cdf(x, ends, shares) for x, ends in zip(job.at, found[first + 2 * count :], strict=True)]
    return dict(zip(names, mixed, strict=True))


def _bounds(
    points: Points, lines: Lines, families: Sequence[Family], chosen: Ints | None, job: Job, targets: Targets
) -> Floats:
    if chosen is None:
        return bounds(points, lines, families[0], job, np.arange(len(lines.scale)), targets)
    found = targets.unknown(len(chosen))
    for index, family in enumerate(families):
        # A group without a fit has chosen no family.
        own = (chosen == index) & (lines.status <= Status.AT_BOUND)
        if own.any():
            groups = np.flatnonzero(own)
            found[:, :, groups] = bounds(points, lines, family, job, groups, targets.among(groups))
    return found
