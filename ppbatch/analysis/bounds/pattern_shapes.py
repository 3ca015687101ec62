"""Bounds around the line of a censored group whose shape is searched.

Near its answer, the search rests on three weighted sums of the points: their level, rise and bend.
Each sample is simulated at every shape, and yields the distribution under which it has the group's sums.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ppbatch.analysis.bounds.exposure import exposed_units
from ppbatch.analysis.bounds.pattern_ends import draw_count, ends_of
from ppbatch.analysis.bounds.targets import PARAMETERS, Targets
from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.goodness import null
from ppbatch.kernels.goodness.pattern_lines import simulate_sums
from ppbatch.stats.families import Family, Paper
from ppbatch.stats.null.pattern_tables import draw_pool, pattern_tables
from ppbatch.stats.shape_search import FEW_NODES, MANY_NODES

_LARGEST_FOR_FEW_NODES = 180
_PLACE_STEP = 1e-3
_FARTHEST_LOGIT, _HALVINGS = 36.0, 40


def shaped_bounds(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    """For one group."""
    (group,), search, confidence = groups, family.standard.search, targets.confidence
    assert search is not None
    places = chebyshev.nodes(FEW_NODES if points.lengths[group] <= _LARGEST_FOR_FEW_NODES else MANY_NODES)
    origin, seen, drawn = _sums(points, group, lines, family, job, len(places), confidence)

    # Each draw lies between the two neighbouring shapes whose bends enclose the group's, or at an end.
    excess, draws = drawn[2] / drawn[1] - seen[2] / seen[1], np.arange(drawn.shape[2])
    nodes = np.clip((excess < 0).sum(axis=0), 1, len(places) - 1) + np.array([[-1], [0]])
    below, above = excess[nodes, draws]
    share = np.where(below >= 0, 0.0, np.where(above <= 0, 1.0, below / (below - above)))
    shares, scales = np.stack([1 - share, share]), seen[1] / drawn[1][nodes, draws]
    locs, shapes = origin + seen[0] - scales * drawn[0][nodes, draws], search.shape_at(places)

    def quantile_ends(p: Floats) -> Floats:
        q = family.standard(p[:, None], shapes)[:, nodes]
        ends = ends_of((shares * (locs + scales * q)).sum(axis=1), confidence)
        return 10**ends if family.paper is Paper.LOG10 else ends

    found, first_value = targets.unknown(1)[:, :, 0], len(PARAMETERS) + len(targets.levels)
    place = np.where(below >= 0, -1.0, np.where(above <= 0, 1.0, (shares * places[nodes]).sum(axis=0)))
    found[0] = search.shape_at(ends_of(place, confidence))
    found[1] = ends_of((shares * locs).sum(axis=0), confidence)
    found[2] = ends_of((scales**shares).prod(axis=0), confidence)
    found[len(PARAMETERS) : first_value] = quantile_ends(targets.levels.ravel()).T
    for row, x in enumerate(targets.values, first_value):
        found[row] = _cdf_ends(quantile_ends, x)
    return found[:, :, None]


def _sums(
    points: Points, group: int, lines: Lines, family: Family, job: Job, node_count: int, confidence: float
) -> tuple[float, Floats, Floats]:
    """A middle value, the group's sums around it, and those of simulated ones by [sum, shape, draw]."""
    start, n = points.starts[group], points.lengths[group]
    indices, weights = np.empty(null.MOST_SIMULATED_RANKS, np.int64), np.empty(null.MOST_SIMULATED_RANKS)
    count = null.thin(int(n), indices, weights)
    indices, weights = indices[:count], weights[:count]
    taken = start + (n - 1 - indices if job.left_censored else indices)
    x = np.log10(points.x[taken]) if family.paper is Paper.LOG10 else points.x[taken]
    rows = _weights(points.cdf[0][taken], weights, lines.shape[group], family)
    by_hazard = pattern_tables(family.standard, 2 * points.units[group], node_count, job.left_censored)[0]
    drawn, own = np.empty((3, node_count, draw_count(confidence))), np.array([group])
    exposed = exposed_units(points, own, family, (lines.shape[own], lines.loc[own], lines.scale[own]))
    pattern = exposed, job.left_censored, draw_pool()
    simulate_sums(indices, rows, int(points.units[group]), job.seed % 2**63, *pattern, by_hazard, drawn)
    origin = 0.0 if family.paper is Paper.ORIGIN else x[count // 2]
    return origin, rows @ (x - origin), drawn


def _weights(p: Floats, weights: Floats, shape: float, family: Family) -> Floats:
    """The rows that sum to the level, the rise, and a bend that grows with the shape."""
    search = family.standard.search
    assert search is not None
    near = np.clip(search.place_of(np.array(shape)) + np.array([-_PLACE_STEP, 0, _PLACE_STEP]), -1, 1)
    q = family.standard(p, search.shape_at(near)[:, None])
    weights = np.where(np.isfinite(q[1]), weights, 0)
    level, q = weights / weights.sum(), np.where(weights > 0, q, 0)
    if family.paper is Paper.ORIGIN:
        return np.stack([np.zeros_like(level), level, level * (level @ p - p)])
    q -= (q @ level)[:, None]
    q /= np.sqrt(q**2 @ level)[:, None]
    return level * np.stack([np.ones_like(level), q[1], q[2] - q[0]])


def _cdf_ends(quantile_ends: Callable[[Floats], Floats], x: float) -> Floats:
    """Where the band's upper and lower edges reach `x`, by halving."""
    logits, step = np.zeros(2), _FARTHEST_LOGIT
    for _ in range(_HALVINGS):
        step /= 2
        logits += step * np.sign(x - quantile_ends(special.expit(logits))[[1, 0], [0, 1]])
    return np.where(np.abs(logits) > _FARTHEST_LOGIT - 2 * step, logits > 0, special.expit(logits))
