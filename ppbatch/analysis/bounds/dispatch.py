"""Send each group to the route that bounds its kind of sample."""

from collections.abc import Iterator

import numpy as np

from ppbatch.analysis.bounds.targets import Route, Targets
from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family, Paper


def bounds(points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets) -> Floats:
    """Laid out as `Targets.unknown`. `points` rank ties in sequence, and `lines` are by the job's method."""
    found = targets.unknown(len(groups))
    for route, served in _routes(points, lines, family, job):
        own = served[groups]
        if own.all():
            found = route(points, lines, family, job, groups, targets)
        elif own.any():
            found[:, :, own] = route(points, lines, family, job, groups[own], targets.among(own))
    if family.standard.search is None and (family.paper is not Paper.LOG or family.fixed_shape is not None):
        found[0] = np.nan
    if family.paper in (Paper.LOG, Paper.ORIGIN):
        found[1] = np.nan
    return found


def _routes(points: Points, lines: Lines, family: Family, job: Job) -> Iterator[tuple[Route, Flags]]:
    """Each route that has work, with the groups that it serves. Other groups have no bounds."""
    fitted = lines.status <= Status.AT_BOUND
    complete = fitted & (points.censored == 0)
    if job.method == "mle" and (fitted & ~complete).any():
        from ppbatch.analysis.bounds.ratio import by_ratio

        yield by_ratio, fitted & ~complete
    if family.fitted_parameters == 1 and points.intervals is None and not job.left_censored:
        from ppbatch.analysis.bounds.demonstration import by_demonstration

        yield by_demonstration, (points.censored == points.units) & (points.units > 0)

    if family.standard.search is None and complete.any():
        from ppbatch.analysis.bounds.pivots import by_pivots

        yield by_pivots, complete

    if family.standard.search is not None and complete.any():
        from ppbatch.analysis.bounds.shaped.route import by_shape_tables

        yield by_shape_tables, complete

    censored = fitted & (points.censored > 0)
    if job.method == "line" and points.intervals is None and censored.any():
        from ppbatch.analysis.bounds.pattern import by_pattern

        yield by_pattern, censored
