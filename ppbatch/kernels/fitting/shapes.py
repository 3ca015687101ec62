"""Find the shape with the highest PPCC, or the one that aims at the origin, from Chebyshev nodes."""

import math

import numpy as np
from numpy import uint64

from ppbatch.arrays import Flags, Floats, Ints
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
# Groups with the same positions go through each step this many at a time. See `chebyshev.maxima`.
_TRAY = 16
# The rows of `curves`, which depend on the positions alone and have a column per node.
_MIDDLE, _SHIFT, _INVERSE_SD, _LOG_SD, _MEAN, _STEEPNESS = range(6)
# The columns of `tray`, which has a row per group.
_X_SCALE, _X_MIDDLE, _SUM_X, _SUM_XX, _X_SPREAD, _ERROR = range(6)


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
    table: Floats, p: Floats, first: int, count: int, curves: Floats, rows: Floats, sums: Floats
) -> None:
    """Fill `rows` with the points' quantiles, and add them and their squares to the two halves of `sums`."""
    width = table.shape[2]
    for point in range(count):
        quantiles_at(table, p[first + point], curves[_MIDDLE], rows, point * width)
        for column in range(0, width, LANES):
            q = load(rows, point * width + column)
            store(sums, column, add(load(sums, column), q))
            store(sums, width + column, fma(q, q, load(sums, width + column)))


@inlined
def fill(array: Floats, number: float) -> None:
    for at in range(0, array.size, LANES):
        store(array, at, splat(number))


@inlined
def _lean(
    p: Floats, first: int, count: int, mean_p: float, leans: Floats, rows: Floats, curves: Floats
) -> None:
    for point in range(count):
        leans[point] = p[first + point] - mean_p
    chebyshev.add_rows(leans, 0, count, rows, curves[_STEEPNESS])


@routine
def _steepness_of(x: Floats, at: int, p: Floats, p_at: int, n: int, x_scale: float) -> tuple[float, float]:
    """Of n points. Also return their mean position."""
    middle_p, middle_x = p[p_at + n // 2], x[at + n // 2] * x_scale
    sum_p = sum_x = sum_px = 0.0
    for point in range(n):
        dp, dx = p[uint64(p_at + point)] - middle_p, x[uint64(at + point)] * x_scale - middle_x
        sum_p, sum_x, sum_px = sum_p + dp, sum_x + dx, sum_px + dp * dx
    return steepness(sum_px - sum_p * sum_x / n, sum_x + middle_x * n), middle_p + sum_p / n


@kernel
def list_spans(starts: Ints, p_starts: Ints, lengths: Ints, out_spans: Ints) -> int:
    """List for `search_shapes` the groups with enough points, and count them. They go by size."""
    places = np.zeros(CHUNK + 3, np.int64)
    for n in lengths:
        places[min(n, CHUNK + 1) + 1] += n >= FEWEST_POINTS
    for size in range(1, len(places)):
        places[size] += places[size - 1]
    for group in range(len(lengths)):
        if lengths[group] >= FEWEST_POINTS:
            own = uint64(min(lengths[group], CHUNK + 1))
            row = uint64(places[own])
            out_spans[row, 0], out_spans[row, 1] = group, starts[group]
            out_spans[row, 2], out_spans[row, 3] = p_starts[group], lengths[group]
            places[own] += 1
    return int(places[-1])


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
    is NaN, and `out_node_r`, unless it is empty, has the PPCC at each node. A constant group gets only its
    `sd_x` of 0. Unless `out_misses` is empty, the line goes through the origin, and it takes each group's
    miss in steepness.
    """
    width, through_origin = table.shape[2], len(out_misses) > 0
    rows, sums, weights = _aligned(CHUNK * width), np.empty(2 * width), _aligned(CHUNK)
    zeros, curves, eight = np.zeros(width), np.empty((_STEEPNESS + 1, width)), np.empty(LANES)
    node_r, tray = _aligned(_TRAY * width).reshape((_TRAY, width)), np.empty((_TRAY, LANES))
    surveys, powers = np.empty((_TRAY, LANES)), np.empty((_TRAY, LANES))
    peaks, beside = np.empty((_TRAY, 3)), np.empty(_TRAY, np.int64)
    local, is_local = np.empty((width, 2, LANES)), np.empty(width, np.bool_)
    first, expanded_at, expanded_n, line_is_accurate = 0, -1, -1, False
    while first < len(spans):
        p_at, n, count = spans[first, 2], spans[first, 3], 1
        while n <= CHUNK and count < min(_TRAY, len(spans) - first):
            if spans[first + count, 2] != p_at or spans[first + count, 3] != n:
                break
            count += 1
        is_new = p_at != expanded_at or n != expanded_n or n > CHUNK
        expanded_at, expanded_n = p_at, n
        if is_new:
            _start_curves(table, p[p_at + n // 2], zeros, sums, curves)
            for node in range(width):
                is_local[node] = False
        _start_tray(x, spans, first, count, node_r, tray)
        mean_p = 0.0
        for slot in range(count if through_origin else 0):
            at = spans[first + slot, 1]
            peaks[slot, 2], mean_p = _steepness_of(x, at, p, p_at, n, tray[slot, _X_SCALE])
        for done in range(0, n, CHUNK):
            points = min(CHUNK, n - done)
            if is_new:
                _expand(table, p, p_at + done, points, curves, rows, sums)
                if through_origin:
                    _lean(p, p_at + done, points, mean_p, weights, rows, curves)
            _add_points(x, spans, first, count, done, points, rows, weights, node_r, tray)
        if is_new:
            line_is_accurate = _finish_curves(n, sums, through_origin, basis, eight, curves) < _LINE_TOLERANCE
        _correlate(n, count, curves, basis, node_r, surveys, tray)
        tolerance = max(min(R_TOLERANCE, _R_TOLERANCE_TIMES_N / n), _FINEST_R_TOLERANCE) * line_is_accurate
        if not through_origin:
            chebyshev.maxima(node_r, count, basis, surveys, powers, peaks, beside)
        for slot in range(count):
            group = spans[first + slot, 0]
            if tray[slot, _ERROR] < tolerance:
                if through_origin:
                    out_misses[group] = _aim(slot, node_r, curves, basis, eight, peaks, beside)
                out_places[group] = peaks[slot, 0]
                _record(group, slot, n, tray, peaks, beside[slot], curves, basis, local, is_local, out_found)
            elif tray[slot, _X_SCALE] == 0:
                out_found.sd_x[group] = 0.0
            elif len(out_node_r):
                for node in range(width):
                    out_node_r[first + slot, node] = node_r[slot, node]
        first += count


@routine
def _aligned(size: int) -> Floats:
    """Room that starts a cache line. numba's starts half of one, where each 512-bit load would touch two."""
    room = np.empty(size + LANES)
    first = -np.int64(room.ctypes.data // 8) % LANES
    return room[first : first + size]


@inlined
def _start_curves(table: Floats, middle_p: float, zeros: Floats, sums: Floats, curves: Floats) -> None:
    quantiles_at(table, middle_p, zeros, curves[_MIDDLE], 0)
    fill(sums, 0.0)
    fill(curves[_STEEPNESS], 0.0)


@inlined
def _finish_curves(
    n: int, sums: Floats, through_origin: bool, basis: Floats, eight: Floats, curves: Floats
) -> float:
    """Return the error of the series that give the line."""
    width = curves.shape[1]
    middle, shifts, inverse_sds = curves[_MIDDLE], curves[_SHIFT], curves[_INVERSE_SD]
    log_sds, means, steep = curves[_LOG_SD], curves[_MEAN], curves[_STEEPNESS]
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
    return error


@inlined
def _start_tray(x: Floats, spans: Ints, first: int, count: int, dots: Floats, tray: Floats) -> None:
    for slot in range(count):
        at, n = spans[first + slot, 1], spans[first + slot, 3]
        lowest, highest = x[uint64(at)], x[uint64(at + n - 1)]
        tray[slot, _X_SCALE] = unit_scale(lowest, highest) * (lowest != highest)
        tray[slot, _X_MIDDLE], tray[slot, _SUM_X], tray[slot, _SUM_XX] = x[uint64(at + (n >> 1))], 0.0, 0.0
        fill(dots[slot], 0.0)


@inlined
def _add_points(
    x: Floats,
    spans: Ints,
    first: int,
    count: int,
    done: int,
    points: int,
    rows: Floats,
    deviations: Floats,
    dots: Floats,
    tray: Floats,
) -> None:
    """Add to each group's sums its next `points`, whose quantiles are in `rows`."""
    for slot in range(count):
        at, ahead = spans[first + slot, 1] + done, spans[min(first + slot + _TRAY, len(spans) - 1), 1]
        x_scale, x_middle = tray[slot, _X_SCALE], tray[slot, _X_MIDDLE]
        sum_x = sum_xx = splat(0.0)
        for point in range(0, points, LANES):
            prefetch(x, ahead + point)
            lanes = simd.load_first(x, at + point, points - point, splat(x_middle))
            lanes = fma(lanes, splat(x_scale), splat(-x_middle * x_scale))
            store(deviations, point, lanes)
            sum_x, sum_xx = add(sum_x, lanes), fma(lanes, lanes, sum_xx)
        prefetch(x, ahead + points - 1)
        tray[slot, _SUM_X] += total(sum_x)
        tray[slot, _SUM_XX] += total(sum_xx)
        chebyshev.add_rows(deviations, 0, points, rows, dots[slot])


@inlined
def _correlate(
    n: int, count: int, curves: Floats, basis: Floats, dots: Floats, surveys: Floats, tray: Floats
) -> None:
    """Turn each group's `dots` into its PPCC at the nodes, and survey that."""
    for slot in range(uint64(count)):
        tray[slot, _X_SPREAD] = math.sqrt(tray[slot, _SUM_XX] / n - (tray[slot, _SUM_X] / n) ** 2)
    for slot in range(uint64(count)):
        to_r, sum_x = splat(1.0 / (n * tray[slot, _X_SPREAD])), splat(-tray[slot, _SUM_X])
        for node in range(0, dots.shape[1], LANES):
            centred = fma(sum_x, load(curves[_SHIFT], node), load(dots[slot], node))
            store(dots[slot], node, multiply(multiply(centred, load(curves[_INVERSE_SD], node)), to_r))
    for slot in range(uint64(count)):
        tray[slot, _ERROR] = chebyshev.survey(dots[slot], basis, surveys[slot])


@inlined
def _aim(
    slot: int, node_r: Floats, curves: Floats, basis: Floats, eight: Floats, peaks: Floats, beside: Ints
) -> float:
    """Choose the place by the steepness in the last column of `peaks`, and return its miss."""
    peaks[slot, 0], beside[slot], miss = matching_place(peaks[slot, 2], curves[_STEEPNESS], basis, eight)
    peaks[slot, 1] = chebyshev.value_at(node_r[slot], basis, beside[slot], peaks[slot, 0], eight)
    return miss


@inlined
def _record(
    group: int,
    slot: int,
    n: int,
    tray: Floats,
    peaks: Floats,
    node: int,
    curves: Floats,
    basis: Floats,
    local: Floats,
    is_local: Flags,
    found: Moments,
) -> None:
    """`local` keeps the polynomials beside each node for later groups with these positions."""
    if not is_local[node]:
        chebyshev.localise(curves[_LOG_SD], basis, node, local[node, 0])
        chebyshev.localise(curves[_MEAN], basis, node, local[node, 1])
        is_local[node] = True
    place, x_scale, at = peaks[slot, 0], tray[slot, _X_SCALE], uint64(group)
    sd_q = math.exp(chebyshev.local_value(curves[_LOG_SD], basis, node, place, local[node, 0]))
    found.r[at], found.sd_q[at] = min(peaks[slot, 1], 1.0), sd_q
    found.mean_q[at] = chebyshev.local_value(curves[_MEAN], basis, node, place, local[node, 1]) * sd_q
    found.mean_x[at] = (tray[slot, _X_MIDDLE] * x_scale + tray[slot, _SUM_X] / n) / x_scale
    found.sd_x[at] = tray[slot, _X_SPREAD] / x_scale
