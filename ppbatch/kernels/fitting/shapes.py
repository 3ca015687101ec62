"""Find the shape with the highest PPCC, or the one that aims at the origin, from Chebyshev nodes."""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.fitting.moments import Moments, unit_scale
from ppbatch.kernels.fitting.origin_shape import matching_place, steepness
from ppbatch.kernels.fitting.piecewise import TERMS, locate
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.instructions import prefetch
from ppbatch.kernels.machine.simd import LANES, add, fma, load, multiply, splat, store, subtract, total

# Any shape fits two points perfectly.
FEWEST_POINTS = 3
# Quantiles are expanded this many points at a time; groups of one size up to it share the expansion.
CHUNK = 2048
# The error allowed in r. Large groups get less, since their p-values turn on 1 - r, which is near 1 / n.
R_TOLERANCE = 1e-7
_R_TOLERANCE_TIMES_N = 1e-3
_FINEST_R_TOLERANCE = 1e-12
# The relative error allowed in the line's slope and intercept.
_LINE_TOLERANCE = 1e-6


@inlined
def quantiles_at(table: Floats, p: float, origin: Floats, rows: Floats, at: int) -> None:
    """Write the quantile at p for every shape, less `origin`, to `rows` from `at` on."""
    segment, place = locate(p, len(table))
    width = table.shape[2]
    for column in range(0, width, LANES):
        first = segment * TERMS * width + column
        q = load(table, first + (TERMS - 1) * width)
        for power in range(TERMS - 2, -1, -1):
            q = fma(q, splat(place), load(table, first + power * width))
        store(rows, at + column, subtract(q, load(origin, column)))


@inlined
def _expand(
    table: Floats, p: Floats, first: int, count: int, middle: Floats, rows: Floats, sums: Floats
) -> None:
    """Fill `rows` with the points' quantiles, and add them and their squares to the two halves of `sums`."""
    width = table.shape[2]
    for point in range(count):
        quantiles_at(table, p[first + point], middle, rows, point * width)
        for column in range(0, width, LANES):
            q = load(rows, point * width + column)
            store(sums, column, add(load(sums, column), q))
            store(sums, width + column, fma(q, q, load(sums, width + column)))


@inlined
def fill(array: Floats, number: float) -> None:
    for at in range(0, array.size, LANES):
        store(array, at, splat(number))


@routine
def _lean(p: Floats, first: int, count: int, mean_p: float, out_leans: Floats) -> None:
    for point in range(count):
        out_leans[point] = p[first + point] - mean_p


@routine
def _steepness_of(x: Floats, p: Floats, n: int, x_scale: float) -> tuple[float, float]:
    """Of the first n points. Also return their mean position."""
    sum_p = sum_x = sum_px = 0.0
    for point in range(np.uint64(n)):
        dp, dx = p[point] - p[n // 2], x[point] * x_scale - x[n // 2] * x_scale
        sum_p, sum_x, sum_px = sum_p + dp, sum_x + dx, sum_px + dp * dx
    return steepness(sum_px - sum_p * sum_x / n, sum_x + x[n // 2] * x_scale * n), p[n // 2] + sum_p / n


@kernel
def list_spans(
    x: Floats, order: Ints, starts: Ints, p_starts: Ints, lengths: Ints, out_spans: Ints, out_sd_x: Floats
) -> int:
    """List for `search_shapes`, in `order`, the groups that have a best shape. Mark the constant ones."""
    for group in range(len(starts)):
        if lengths[group] > 0 and x[starts[group]] == x[starts[group] + lengths[group] - 1]:
            out_sd_x[group] = 0.0
    count = 0
    for group in order:
        out_spans[count, 0], out_spans[count, 1] = group, starts[group]
        out_spans[count, 2], out_spans[count, 3] = p_starts[group], lengths[group]
        count += lengths[group] >= FEWEST_POINTS and out_sd_x[group] != 0.0
    return count


@kernel
def search_shapes(
    x: Floats,
    spans: Ints,
    p: Floats,
    table: Floats,
    basis: Floats,
    out_found: Moments,
    out_places: Floats,
    out_node_r: Floats,
    out_misses: Floats,
) -> None:
    """Fit the groups in `spans`, whose rows are (group, start in x, start in p, points).

    Rows with the same positions should be adjacent. Where the series is not accurate enough the place
    is NaN, and `out_node_r`, unless it is empty, has the PPCC at each node. Unless `out_misses` is empty,
    the line goes through the origin, and it takes each group's miss in steepness.
    """
    _, r, mean_x, sd_x, mean_q, sd_q = out_found
    width = table.shape[2]
    rows, sums, deviations = np.empty(CHUNK * width), np.empty(2 * width), np.empty(CHUNK)
    zeros, middle, dots = np.zeros(width), np.empty(width), np.empty(width)
    shifts, inverse_sds, values = np.empty(width), np.empty(width), np.empty(width)
    log_sds, means, eight = np.empty(width), np.empty(width), np.empty(LANES)
    through_origin, leans, steep = len(out_misses) > 0, np.empty(CHUNK), np.empty(width)
    wanted = mean_p = 0.0
    expanded_at, expanded_n, line_is_accurate = -1, -1, False
    for span in range(len(spans)):
        group, at, p_at, n = spans[span, 0], spans[span, 1], spans[span, 2], spans[span, 3]
        is_new = p_at != expanded_at or n != expanded_n or n > CHUNK
        expanded_at, expanded_n = p_at, n
        if is_new:
            quantiles_at(table, p[p_at + n // 2], zeros, middle, 0)
            fill(sums, 0.0)
            fill(steep, 0.0)
        x_scale = unit_scale(x[at], x[at + n - 1])
        x_middle, sum_x, sum_xx = x[at + n // 2], splat(0.0), splat(0.0)
        if through_origin:
            wanted, mean_p = _steepness_of(x[at:], p[p_at:], n, x_scale)
        ahead = spans[min(span + 2, len(spans) - 1), 1]
        fill(dots, 0.0)
        for first in range(0, n, CHUNK):
            count = min(CHUNK, n - first)
            if is_new:
                _expand(table, p, p_at + first, count, middle, rows, sums)
                if through_origin:
                    _lean(p, p_at + first, count, mean_p, leans)
                    chebyshev.add_rows(leans, 0, count, rows, steep)
            for point in range(0, count, LANES):
                prefetch(x, ahead + point)
                lanes = simd.load_first(x, at + first + point, count - point, splat(x_middle))
                lanes = fma(lanes, splat(x_scale), splat(-x_middle * x_scale))
                store(deviations, point, lanes)
                sum_x, sum_xx = add(sum_x, lanes), fma(lanes, lanes, sum_xx)
            prefetch(x, ahead + count - 1)
            chebyshev.add_rows(deviations, 0, count, rows, dots)
        if is_new:
            for node in range(width):
                shifts[node] = sums[node] / n
                inverse_sds[node] = 1.0 / math.sqrt(sums[width + node] / n - shifts[node] ** 2)
                log_sds[node] = -math.log(inverse_sds[node])
                means[node] = (middle[node] + shifts[node]) * inverse_sds[node]
            error = chebyshev.survey(log_sds, basis, eight) + chebyshev.survey(means, basis, eight)
            if through_origin:
                for node in range(width):
                    steep[node] = steepness(steep[node], n * (middle[node] + shifts[node]))
                error += chebyshev.survey(steep, basis, eight)
            line_is_accurate = error < _LINE_TOLERANCE
        x_shift = total(sum_x) / n
        x_spread = math.sqrt(total(sum_xx) / n - x_shift * x_shift)
        to_r = splat(1.0 / (n * x_spread))
        for node in range(0, width, LANES):
            centred = fma(splat(-total(sum_x)), load(shifts, node), load(dots, node))
            store(values, node, multiply(multiply(centred, load(inverse_sds, node)), to_r))
        error = chebyshev.survey(values, basis, eight)
        if line_is_accurate and error < max(min(R_TOLERANCE, _R_TOLERANCE_TIMES_N / n), _FINEST_R_TOLERANCE):
            if through_origin:
                place, beside, out_misses[group] = matching_place(wanted, steep, basis, eight)
                best = chebyshev.value_at(values, basis, beside, place, eight)
            else:
                place, best, beside = chebyshev.maximum(values, basis, eight)
            out_places[group], r[group] = place, min(best, 1.0)
            mean_x[group], sd_x[group] = (x_middle * x_scale + x_shift) / x_scale, x_spread / x_scale
            sd_q[group] = math.exp(chebyshev.value_at(log_sds, basis, beside, place, eight))
            mean_q[group] = chebyshev.value_at(means, basis, beside, place, eight) * sd_q[group]
        elif len(out_node_r):
            for node in range(width):
                out_node_r[span, node] = values[node]
