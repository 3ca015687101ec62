"""Estimate shapes by maximum PPCC, or so that the points aim at the origin.

A short series in the shape serves most groups, a long one nearly all the rest, and a direct search what
is left. Which one serves a group depends on that group alone, so results never depend on its company.
"""

import math

import numpy as np

from ppbatch import progress
from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.fitting.moments import Moments, moments
from ppbatch.kernels.fitting.origin_shape import STEEPEST
from ppbatch.kernels.fitting.shapes import list_spans, search_shapes
from ppbatch.stats.families import Standard
from ppbatch.stats.piecewise_tables import least_tail, piecewise_table

FEW_NODES, MANY_NODES = 32, 96
# Small groups that the short series misses, it misses narrowly.
_MORE_NODES, _LARGEST_FOR_MORE_NODES = 64, 256
_GROUPS_PER_CALL = 4096
_PEAKS_REFINED = 4
_PEAK_MARGIN = 0.02


def best_shapes(
    standard: Standard,
    x: Floats,
    starts: Ints,
    lengths: Ints,
    p: Floats,
    p_starts: Ints,
    through_origin: bool,
) -> tuple[Moments, Floats, Floats]:
    """Return each group's moments at its best shape, and that shape's place in the range, from -1 to 1.

    `through_origin` also fills the third array, with the steepness that the range could not match.
    """
    starts, lengths, p_starts = _without_unbounded_ends(standard, starts, lengths, p, p_starts)
    found = Moments(lengths, *np.full((5, len(starts)), np.nan))
    places, misses = np.full(len(starts), np.nan), np.zeros(len(starts) * through_origin)
    spans = np.empty((len(starts), 4), np.int64)
    spans = spans[: list_spans(starts, p_starts, lengths, spans)]
    if not len(spans):
        return found, places, misses
    distance = least_tail(p)

    def search(spans: Ints, node_count: int, node_r: Floats) -> None:
        table = piecewise_table(standard, distance, node_count)
        search_shapes(x, spans, p, table, chebyshev.basis(node_count), found, places, node_r, misses)

    for node_count, most_points in ((FEW_NODES, math.inf), (_MORE_NODES, _LARGEST_FOR_MORE_NODES)):
        if count := np.count_nonzero(spans[:, 3] <= most_points):  # They go by size.
            search(spans[:count], node_count, np.empty((0, 0)))
            spans = spans.compress(np.isnan(found.sd_x).take(spans[:, 0]), axis=0)
    for first in range(0, len(spans), _GROUPS_PER_CALL):
        some = spans[first : first + _GROUPS_PER_CALL]
        node_r = np.empty((len(some), MANY_NODES))
        search(some, MANY_NODES, node_r)
        for row in np.flatnonzero(np.isnan(places[some[:, 0]])):
            group, at, p_at, n = some[row]
            own = standard, x[at : at + n], p[p_at : p_at + n]
            if through_origin:
                places[group], single, misses[group] = _aim_directly(*own)
            else:
                places[group], single = _search_directly(*own, node_r[row])
            for column, number in zip(found[1:], single[1:], strict=True):
                column[group] = number[0]
    return found, places, misses


def points_on_line(standard: Standard, lengths: Ints, p: Floats, p_starts: Ints) -> Ints:
    return _without_unbounded_ends(standard, p_starts, lengths, p, p_starts)[1]


def _without_unbounded_ends(
    standard: Standard, starts: Ints, lengths: Ints, p: Floats, p_starts: Ints
) -> tuple[Ints, Ints, Ints]:
    assert standard.search is not None
    for end, q in enumerate(standard(np.array([0.0, 1.0]), standard.search.low)):
        if not np.isfinite(q) and (at_end := p == end).any():
            seen = np.concatenate([[0], np.cumsum(at_end)])
            left_off = seen[p_starts + lengths] - seen[p_starts]
            lengths = lengths - left_off
            if end == 0:
                starts, p_starts = starts + left_off, p_starts + left_off
    return starts, lengths, p_starts


def _aim_directly(standard: Standard, x: Floats, p: Floats) -> tuple[float, Moments, float]:
    """Match the steepness with the true quantile function."""
    from scipy.optimize import brentq

    search, origin, leans = standard.search, np.zeros(1, np.int64), p - p.mean()
    assert search is not None

    def steepness(values: Floats) -> float:
        with np.errstate(all="ignore"):
            values = values / values[-1]
            ratio = leans @ values / values.sum()
        return math.log(ratio) if ratio > 0 else STEEPEST

    def miss(place: float) -> float:
        progress.checkpoint()
        return steepness(x) - steepness(standard(p, search.shape_at(np.array(place))))

    place = -1.0 if miss(-1.0) >= 0 else 1.0 if miss(1.0) <= 0 else brentq(miss, -1, 1)
    q = standard(p, search.shape_at(np.array(place)))
    return place, moments(x, origin, np.array([len(x)]), q, origin), miss(place)


def _search_directly(standard: Standard, x: Floats, p: Floats, node_r: Floats) -> tuple[float, Moments]:
    """Refine the best nodes, and try both ends, with the true quantile function."""
    from scipy.optimize import minimize_scalar

    search, origin = standard.search, np.zeros(1, np.int64)
    assert search is not None
    tried: dict[float, Moments] = {}

    def shortfall(place: float) -> float:
        progress.checkpoint()
        q = standard(p, search.shape_at(np.array(place)))
        found = tried[place] = moments(x, origin, np.array([len(x)]), q, origin)
        if found.count[0] < len(x):  # The quantiles overflowed.
            found.r[0] = np.nan
        return float(np.nan_to_num(1 - found.r[0], nan=2.0))

    places = np.concatenate([[-1.0], chebyshev.nodes(len(node_r)), [1.0]])
    r = np.concatenate([[1 - shortfall(-1.0)], node_r, [1 - shortfall(1.0)]])
    for node in np.flatnonzero(~np.isfinite(r)):
        r[node] = 1 - shortfall(places[node])
    around = np.pad(r, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((r >= around[:-2]) & (r >= around[2:]) & (r >= r.max() - _PEAK_MARGIN))
    for peak in peaks[np.argsort(-r[peaks], kind="stable")][:_PEAKS_REFINED]:
        bounds = places[max(peak - 1, 0)], places[min(peak + 1, len(places) - 1)]
        shortfall(places[peak])
        minimize_scalar(shortfall, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    best = max(tried, key=lambda place: np.nan_to_num(tried[place].r[0], nan=-1.0))
    return best, tried[best]
