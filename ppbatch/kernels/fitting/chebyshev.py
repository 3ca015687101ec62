"""The polynomial through values at Chebyshev nodes, on -1 to 1, and its global maximum.

The whole series is never formed. Between a node's two neighbours a polynomial of eight terms matches it
far more closely than it matches the curve, and those terms are one small matrix product of the values.
"""

import functools

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined
from ppbatch.kernels.machine.simd import LANES, add, fma, load, load_first, splat, store, total, where_above

# Node counts are multiples of this: four vectors, whose sums stay in registers.
STRIPE = 4 * LANES
# A local peak among the nodes that is this far below the best cannot hide a higher one.
_PEAK_MARGIN = 0.02
# A peak that gains less than this over an end of the range is rounding noise.
_FLAT = 1e-14
_NEWTON_TOLERANCE = 1e-5
# After so many unguarded steps, nearly every climb is within the tolerance.
_BLIND_STEPS = 2


def nodes(count: int) -> Floats:
    """The zeros of the Chebyshev polynomial, ascending."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


@functools.cache
def basis(count: int) -> Floats:
    """Matrices that take the values at the nodes to eight numbers.

    One per node gives the powers of the local polynomial. The next gives the series' last four terms, then
    its values and its slopes at the two ends. The last entry holds each node's interval: centre and radius.
    """
    degrees, edges = np.arange(count), np.concatenate([[-1.0], nodes(count), [1.0]])

    def terms_at(places: Floats) -> Floats:
        return np.cos(np.arccos(places)[..., None] * degrees)

    to_series = terms_at(nodes(count)) * np.where(degrees, 2, 1) / count
    centres, radii = (edges[2:] + edges[:-2]) / 2, (edges[2:] - edges[:-2]) / 2
    samples = terms_at(centres[:, None] + radii[:, None] * nodes(LANES)) @ to_series.T
    local = np.linalg.solve(np.vander(nodes(LANES), increasing=True), samples).transpose(0, 2, 1)
    signs = (-1.0) ** degrees
    at_ends = to_series @ np.stack([signs, signs**2, -signs * degrees**2, degrees**2], axis=1)
    intervals = np.pad(np.stack([centres, radii], axis=1), [(0, 0), (0, LANES - 2)])
    return np.ascontiguousarray([*local, np.hstack([to_series[:, -4:], at_ends]), intervals])


@inlined
def add_rows(weights: Floats, first: int, count: int, matrix: Floats, sums: Floats) -> None:
    """Add to `sums` the first `count` rows of `matrix`, each times its weight from `first` on."""
    width = len(sums)
    for column in range(0, width, STRIPE):
        a, b = load(sums, column), load(sums, column + LANES)
        c, d = load(sums, column + 2 * LANES), load(sums, column + 3 * LANES)
        for row in range(count):
            weight, at = splat(weights[uint64(first + row)]), row * width + column
            a, b = fma(weight, load(matrix, at), a), fma(weight, load(matrix, at + LANES), b)
            c, d = fma(weight, load(matrix, at + 2 * LANES), c), fma(weight, load(matrix, at + 3 * LANES), d)
        store(sums, column, a)
        store(sums, column + LANES, b)
        store(sums, column + 2 * LANES, c)
        store(sums, column + 3 * LANES, d)


@inlined
def _project(values: Floats, level: float, matrices: Floats, which: int, eight: Floats) -> None:
    """Apply a matrix to the values less `level`, which keeps rounding errors as small as their spread."""
    a = b = c = d = splat(0.0)
    for node in range(0, len(values), 4):
        at = (which * len(values) + node) * LANES
        a = fma(splat(values[uint64(node)] - level), load(matrices, at), a)
        b = fma(splat(values[uint64(node + 1)] - level), load(matrices, at + LANES), b)
        c = fma(splat(values[uint64(node + 2)] - level), load(matrices, at + 2 * LANES), c)
        d = fma(splat(values[uint64(node + 3)] - level), load(matrices, at + 3 * LANES), d)
    store(eight, 0, add(add(a, b), add(c, d)))


@inlined
def survey(values: Floats, matrices: Floats, eight: Floats) -> float:
    """Prepare `eight` for `maximum`. Return the size of the series' last terms, which estimates its error."""
    _project(values, values[0], matrices, len(values), eight)
    return abs(eight[0]) + abs(eight[1]) + abs(eight[2]) + abs(eight[3])


@inlined
def localise(values: Floats, matrices: Floats, node: int, powers: Floats) -> None:
    """Give the polynomial between the neighbours of `node`, less the value there."""
    _project(values, values[uint64(node)], matrices, node, powers)


@inlined
def local_value(values: Floats, matrices: Floats, node: int, place: float, powers: Floats) -> float:
    offset = (place - matrices[-1, node, 0]) / matrices[-1, node, 1]
    return values[uint64(node)] + _with_derivatives(powers, offset)[0]


@inlined
def value_at(values: Floats, matrices: Floats, node: int, place: float, eight: Floats) -> float:
    """The value at a place between the neighbours of `node`."""
    localise(values, matrices, node, eight)
    return local_value(values, matrices, node, place, eight)


@inlined
def _with_derivatives(powers: Floats, offset: float) -> tuple[float, float, float]:
    value, slope, half_curvature = powers[LANES - 1], 0.0, 0.0
    for power in range(LANES - 2, -1, -1):
        half_curvature = half_curvature * offset + slope
        slope = slope * offset + value
        value = value * offset + powers[power]
    return value, slope, 2.0 * half_curvature


@inlined
def _climb(powers: Floats, offset: float) -> tuple[float, float]:
    """Newton's method, falling back on bisection, for the peak between -1 and 1."""
    low, high = -1.0, 1.0
    value, slope, curvature = _with_derivatives(powers, offset)
    for _ in range(40):
        low, high = (offset, high) if slope > 0 else (low, offset)
        step = -slope / curvature
        if curvature < 0 and low <= offset + step <= high:
            if abs(step) < _NEWTON_TOLERANCE:
                return offset + step, value + 0.5 * slope * step
            offset += step
        elif high - low < _NEWTON_TOLERANCE**2:
            break
        else:
            offset = (low + high) / 2
        value, slope, curvature = _with_derivatives(powers, offset)
    return offset, value


@inlined
def _higher_end(values: Floats, eight: Floats) -> tuple[float, float, int]:
    at_low, at_high = values[0] + eight[4], values[0] + eight[5]
    return (-1.0, at_low, 0) if at_low > at_high + _FLAT else (1.0, at_high, len(values) - 1)


@inlined
def maximum(values: Floats, matrices: Floats, eight: Floats) -> tuple[float, float, int]:
    """The greatest peak's place, its value and a node beside it. `eight` comes from `survey`."""
    last = len(values) - 1
    at_low, at_high, slope_low, slope_high = values[0] + eight[4], values[0] + eight[5], eight[6], eight[7]
    best_place, best, best_node = _higher_end(values, eight)
    # Beside an end, a peak exists only if the curve falls toward that end.
    rises = slope_low > 0 or values[0] > at_low
    for node in range(last + 1):
        here = values[uint64(node)]
        falls = here > values[uint64(node + 1)] if node < last else slope_high < 0 or here > at_high
        if rises & falls and here > best - _PEAK_MARGIN:
            _project(values, here, matrices, node, eight)
            offset, gain = _climb(eight, 0.0)
            if here + gain > best + _FLAT:
                best_place = matrices[-1, node, 0] + offset * matrices[-1, node, 1]
                best, best_node = here + gain, node
        rises = not falls
    return best_place, best, best_node


@inlined
def _only_peak(values: Floats) -> int:
    """The node up to which the values rise and from which they fall, or 0 if there is no such inner one."""
    last = len(values) - 1
    zero, one = splat(0.0), splat(1.0)
    falls = valleys = zero
    for node in range(0, last, LANES):
        here = load(values, node)
        after = load_first(values, node + 1, last - node, splat(np.inf))
        beyond = load_first(values, node + 2, last - node - 1, splat(-np.inf))
        falls = add(falls, where_above(here, after, one, zero))
        valleys = add(valleys, where_above(here, after, where_above(after, beyond, zero, one), zero))
    count = int(total(falls))
    return last - count if count and total(valleys) == 0 else 0


@inlined
def maxima(
    curves: Floats, count: int, matrices: Floats, surveys: Floats, powers: Floats, peaks: Floats, beside: Ints
) -> None:
    """`maximum` of the first `count` curves: their places and values as rows of `peaks`, and nodes `beside`.

    One curve is a long chain of steps that wait for each other. So each step is taken for all curves in
    turn, without a branch, and the processor overlaps them.
    """
    for curve in range(uint64(count)):
        beside[curve] = _only_peak(curves[curve])
    for curve in range(uint64(count)):
        localise(curves[curve], matrices, beside[curve], powers[curve])
        peaks[curve, 0] = -0.5 * powers[curve, 1] / powers[curve, 2]
    for _step in range(_BLIND_STEPS):
        for curve in range(uint64(count)):
            _, slope, curvature = _with_derivatives(powers[curve], peaks[curve, 0])
            peaks[curve, 0] -= slope / curvature
    for curve in range(uint64(count)):
        values, node, start = curves[curve], beside[curve], peaks[curve, 0]
        if node > 0 and abs(start) < 1:
            offset, gain = _climb(powers[curve], start)
            if values[uint64(node)] + gain > _higher_end(values, surveys[curve])[1] + _FLAT:
                peaks[curve, 0] = matrices[-1, node, 0] + offset * matrices[-1, node, 1]
                peaks[curve, 1] = values[uint64(node)] + gain
                continue
        peaks[curve, 0], peaks[curve, 1], beside[curve] = maximum(values, matrices, surveys[curve])
