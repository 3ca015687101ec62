"""P-values of censored groups, by simulation on each group's own pattern."""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints, Words
from ppbatch.kernels.goodness import null
from ppbatch.kernels.goodness.agreement import FREE
from ppbatch.kernels.goodness.pattern_draws import DRAWS_ABREAST, draw_samples, plan_steps
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.simd import LANES, add, fma, load, multiply, splat, store, subtract, where_above

# Besag and Clifford's rule: stop after this many draws that fit as badly as the sample.
ENOUGH_WORSE_DRAWS = 20
_TAIL_DRAWS = 200
_GROSS_MISFIT_DRAWS, _GROSS_MISFIT_P = 2000, 1e-9
# A parabola seldom misses the peak of r by this share of its bend from node to node.
_PARABOLA_DOUBT = 0.02
# A draw that is clearly better or worse than the sample may be off by this share of 1 - r.
_ROUGH_SHARE = 0.1


@inlined
def _correlate(x: Floats, count: int, weights: Floats, row: Floats, sums: Floats, out_r: Floats) -> None:
    """The r of all draws at once, for a line with no shape and nothing held."""
    weight_sum = 0.0
    for point in range(count):
        weight_sum += weights[point]
    for lane in range(0, DRAWS_ABREAST, LANES):
        middle = load(x, count // 2 * DRAWS_ABREAST + lane)
        sum_x = sum_xx = dot = splat(0.0)
        for point in range(count):
            deviation = subtract(load(x, point * DRAWS_ABREAST + lane), middle)
            weighted = multiply(deviation, splat(weights[np.uint64(point)]))
            sum_x, sum_xx = add(sum_x, weighted), fma(weighted, deviation, sum_xx)
            dot = fma(deviation, splat(row[np.uint64(point), 0]), dot)
        store(sums, lane, fma(multiply(sum_x, splat(-1.0 / weight_sum)), sum_x, sum_xx))
        store(out_r, lane, dot)
    for lane in range(DRAWS_ABREAST):
        out_r[lane] = out_r[lane] / math.sqrt(sums[lane]) if sums[lane] > 0 else 0.0


@inlined
def _peaks(x: Floats, count: int, rows: Floats, dots: Floats, out_peaks: Floats) -> None:
    """Each draw's greatest product with a shape's row, then those of the shapes before and after it.

    The nodes are evenly spaced in an angle, in which each end of the range is a mirror.
    """
    width = rows.shape[1]
    for lane in range(0, DRAWS_ABREAST, LANES):
        for node in range(0, width, 4):
            a = b = c = d = splat(0.0)
            for point in range(count):
                q, at = load(x, point * DRAWS_ABREAST + lane), point * width + node
                a, b = fma(q, splat(rows.flat[at]), a), fma(q, splat(rows.flat[at + 1]), b)
                c, d = fma(q, splat(rows.flat[at + 2]), c), fma(q, splat(rows.flat[at + 3]), d)
            store(dots, node * LANES, a)
            store(dots, (node + 1) * LANES, b)
            store(dots, (node + 2) * LANES, c)
            store(dots, (node + 3) * LANES, d)
        best = before = load(dots, 0)
        after = load(dots, LANES)
        for node in range(1, width):
            here = load(dots, node * LANES)
            before = where_above(here, best, load(dots, (node - 1) * LANES), before)
            after = where_above(here, best, load(dots, min(node + 1, width - 1) * LANES), after)
            best = where_above(here, best, here, best)
        store(out_peaks, lane, best)
        store(out_peaks, DRAWS_ABREAST + lane, before)
        store(out_peaks, 2 * DRAWS_ABREAST + lane, after)


@inlined
def _rough_peaks(peaks: Floats, sums: Floats, r: float, out_r: Floats) -> None:
    """Each draw's r at its best shape, from a parabola. It is NaN where only a full search will do."""
    for lane in range(DRAWS_ABREAST):
        best, before, after = peaks[lane], peaks[DRAWS_ABREAST + lane], peaks[2 * DRAWS_ABREAST + lane]
        bend, to_r = 2 * best - before - after, 1 / math.sqrt(sums[lane])
        rough = (best + (after - before) ** 2 / (8 * bend)) * to_r
        doubt = _PARABOLA_DOUBT * bend * to_r
        out_r[lane] = rough if (doubt < abs(rough - r)) & (doubt < _ROUGH_SHARE * (1 - rough)) else np.nan


@routine
def _nth_least(values: Floats, count: int, nth: int) -> float:
    """Hoare's selection, which leaves the lesser values before it. NumPy's takes seconds to compile."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[nth], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < nth else low, right if nth < left else high
    return values[nth]


@routine
def _tail_p(drawn: Floats, draws: int, n: int, r: float, bend: float) -> float:
    """Extrapolate from the worst fits drawn."""
    anchor = min(_TAIL_DRAWS, draws // 4)
    inner = null.misfit_of(_nth_least(drawn, draws, anchor - 1), n)
    edge = null.misfit_of(_nth_least(drawn, anchor, ENOUGH_WORSE_DRAWS - 1), n)
    decades = null.decades_beyond(null.misfit_of(r, n) - edge, edge - inner, bend)
    return max(ENOUGH_WORSE_DRAWS / draws * (ENOUGH_WORSE_DRAWS / anchor) ** decades, null.SMALLEST_P)


@kernel
def censored_p(
    spans: Ints,
    seeds: Words,
    r: Floats,
    p: Floats,
    at_risk: Floats,
    from_top: bool,
    pool: Floats,
    by_hazard: Floats,
    table: Floats,
    basis: Floats,
    bend: float,
    held: int,
    most_draws: int,
    out_p: Floats,
) -> None:
    """A row of `spans` is (start, points, shape in `table` and `by_hazard`)."""
    width, most = table.shape[2], null.MOST_SIMULATED_RANKS
    indices, weights, positions, one = (
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(most),
    )
    steps, rows, x = np.empty((most, 2)), np.empty((most, width)), np.empty(most * DRAWS_ABREAST)
    node_r, eight, line, sums = np.empty(width), np.empty(8), np.empty((2, most)), np.empty(DRAWS_ABREAST)
    drawn, latest = np.empty(most_draws), np.empty(DRAWS_ABREAST)
    dots, peaks = np.empty(width * LANES), np.empty(3 * DRAWS_ABREAST)
    for group in range(len(spans)):
        start, n, lines = spans[group, 0], spans[group, 1], by_hazard[spans[group, 2]]
        if 1.0 - r[group] <= null.PERFECT_FIT / n:
            out_p[group] = 1.0
            continue
        count = null.thinned(n, indices, weights)
        plan_steps(at_risk, start, n, from_top, indices, count, steps)
        for point in range(count):
            positions[point] = p[start + (n - 1 - indices[point] if from_top else indices[point])]
        null.unit_rows(table, positions, count, weights, rows)
        if held != FREE:
            null.held_line(table, positions, count, weights, line)
        state, worse, draws = np.int64(seeds[group]), 0, 0
        while worse < ENOUGH_WORSE_DRAWS and draws < most_draws:
            lane = draws % DRAWS_ABREAST
            if lane == 0:
                state = draw_samples(state, pool, steps, count, lines, x)
                if held == FREE:
                    _correlate(x, count, weights, rows, sums, latest)
                    if width > 1:
                        _peaks(x, count, rows, dots, peaks)
                        _rough_peaks(peaks, sums, r[group], latest)
            if held != FREE or math.isnan(latest[lane]):
                for point in range(np.uint64(count)):
                    one[point] = x[np.uint64(np.int64(point) * DRAWS_ABREAST + lane)]
                latest[lane] = null.fit_draw(one, count, weights, rows, basis, held, line, node_r, eight)[1]
            drawn[draws] = latest[lane] if latest[lane] > 0 else 0.0
            worse, draws = worse + (drawn[draws] <= r[group]), draws + 1
            if draws == _GROSS_MISFIT_DRAWS and _tail_p(drawn, draws, n, r[group], bend) < _GROSS_MISFIT_P:
                break
        enough = worse == ENOUGH_WORSE_DRAWS
        out_p[group] = worse / draws if enough else _tail_p(drawn, draws, n, r[group], bend)
