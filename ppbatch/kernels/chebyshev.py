"""Chebyshev series on -1 to 1: from values at the nodes to the global maximum."""

import functools

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.compile import inlined, routine
from ppbatch.kernels.simd import LANES, fma, load, splat, store

# Node counts are multiples of this: four vectors, whose sums stay in registers.
STRIPE = 4 * LANES
# A local peak among the nodes that is this far below the best cannot hide a higher one.
_PEAK_MARGIN = 0.02
# A peak that gains less than this over an end of the range is rounding noise.
_FLAT = 1e-14
_NEWTON_TOLERANCE = 1e-7


def nodes(count: int) -> Floats:
    """The zeros of the Chebyshev polynomial, ascending."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


@functools.cache
def basis(count: int) -> Floats:
    """Rows that turn values at the nodes into a series, then a last row with the nodes."""
    transform = np.cos(np.outer(np.arccos(nodes(count)), np.arange(count))) * 2 / count
    transform[:, 0] /= 2
    return np.vstack([transform, nodes(count)])


@inlined
def add_rows(weights: Floats, first: int, count: int, matrix: Floats, sums: Floats) -> None:
    """Add to `sums` the first `count` rows of `matrix`, each times its weight from `first` on."""
    width = len(sums)
    for column in range(0, width, STRIPE):
        a, b = load(sums, column), load(sums, column + LANES)
        c, d = load(sums, column + 2 * LANES), load(sums, column + 3 * LANES)
        for row in range(count):
            weight, at = splat(weights[np.uint64(first + row)]), row * width + column
            a, b = fma(weight, load(matrix, at), a), fma(weight, load(matrix, at + LANES), b)
            c, d = fma(weight, load(matrix, at + 2 * LANES), c), fma(weight, load(matrix, at + 3 * LANES), d)
        store(sums, column, a)
        store(sums, column + LANES, b)
        store(sums, column + 2 * LANES, c)
        store(sums, column + 3 * LANES, d)


@inlined
def to_series(values: Floats, rows: Floats, series: Floats) -> float:
    """Fill `series`, and return the size of its last terms, which estimates its error."""
    count = len(series)
    for column in range(0, count, LANES):
        store(series, column, splat(0.0))
    add_rows(values, 0, count, rows, series)
    return abs(series[count - 1]) + abs(series[count - 2]) + abs(series[count - 3]) + abs(series[count - 4])


@inlined
def value_at(series: Floats, place: float) -> float:
    before, now, value = 1.0, place, series[0]
    for term in range(1, len(series)):
        value += series[term] * now
        before, now = now, 2.0 * place * now - before
    return value


@inlined
def _with_derivatives(series: Floats, place: float) -> tuple[float, float, float]:
    t0, t1, d0, d1, c0, c1 = 1.0, place, 0.0, 1.0, 0.0, 0.0
    value, slope, curvature = series[0], 0.0, 0.0
    for term in range(1, len(series)):
        value += series[term] * t1
        slope += series[term] * d1
        curvature += series[term] * c1
        c0, c1 = c1, 2.0 * place * c1 + (4.0 * d1 - c0)
        d0, d1 = d1, 2.0 * place * d1 + (2.0 * t1 - d0)
        t0, t1 = t1, 2.0 * place * t1 - t0
    return value, slope, curvature


@inlined
def _climb(series: Floats, low: float, place: float, high: float) -> tuple[float, float]:
    """Newton's method, falling back on bisection, for the peak between `low` and `high`."""
    value = 0.0
    for _ in range(40):
        value, slope, curvature = _with_derivatives(series, place)
        if slope > 0:
            low = place
        else:
            high = place
        step = -slope / curvature
        if curvature < 0 and low <= place + step <= high:
            if abs(step) < _NEWTON_TOLERANCE:
                return place + step, value + 0.5 * slope * step
            place += step
        elif high - low < _NEWTON_TOLERANCE:
            break
        else:
            place = (low + high) / 2
    return place, value


@routine
def maximum(values: Floats, series: Floats, rows: Floats) -> tuple[float, float]:
    """The place and value of the greatest peak of `series`, which has `values` at the nodes."""
    count = len(series)
    at_low = at_high = slope_low = slope_high = 0.0
    highest = -np.inf
    for term in range(count):
        sign = 1.0 - 2.0 * (term & 1)
        at_low, at_high = at_low + sign * series[term], at_high + series[term]
        slope_low -= sign * term * term * series[term]
        slope_high += term * term * series[term]
        highest = max(highest, values[term])
    best_place, best = (-1.0, at_low) if at_low > at_high + _FLAT else (1.0, at_high)
    for node in range(count):
        here = values[node]
        if here < highest - _PEAK_MARGIN:
            continue
        # Beside an end, a peak exists only if the curve falls toward that end.
        rises = here >= values[node - 1] if node > 0 else slope_low > 0 or here > at_low
        falls = here > values[node + 1] if node < count - 1 else slope_high < 0 or here > at_high
        if rises and falls:
            low = rows[count, node - 1] if node > 0 else -1.0
            high = rows[count, node + 1] if node < count - 1 else 1.0
            place, value = _climb(series, low, rows[count, node], high)
            if value > best + _FLAT:
                best_place, best = place, value
    return best_place, best
