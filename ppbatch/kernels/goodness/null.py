"""The PPCC of true samples: simulate it, and look observed values up.

P-values are functions of the misfit, ln((1 - r) / r), in which their logarithm is nearly straight.
"""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.fitting.logarithms import log
from ppbatch.kernels.fitting.origin_shape import matching_place, steepness
from ppbatch.kernels.fitting.piecewise import evaluate
from ppbatch.kernels.fitting.shapes import fill
from ppbatch.kernels.goodness.agreement import FREE, agreement, lowered
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.exponentials import exp
from ppbatch.kernels.machine.simd import LANES, add, divide, load, splat, store

# Past the simulated range, ln p falls at this share of the pace that its last decade suggests.
TAIL_CAUTION = 0.85
SMALLEST_P = 1e-300
# Closer fits than this, over n, count as perfect: a searched r is not exact enough to rank them.
PERFECT_FIT = 1e-5
# Searches advance this many at a time, since each step of one must wait for the step before.
_ABREAST = 32
# Its p rounds to 1.
_CERTAIN_LOGIT = 40.0

# A large sample is simulated at some ranks only. Each stands for a run of at most an eighth of its
# distance from the nearer end, and a 64th of the sample.
MOST_SIMULATED_RANKS = 640
_TAIL_THINNING, _BODY_THINNING = 8, 64


@inlined
def _odds_against(r: float, n: float) -> float:
    return max(1.0 - r, PERFECT_FIT / n) / max(r, SMALLEST_P)


@inlined
def misfit_of(r: float, n: float) -> float:
    return math.log(_odds_against(r, n))


@inlined
def decades_beyond(distance: float, last_decade: float, bend: float) -> float:
    """How far p falls over a distance in misfit, if ln p is straight in exp(bend * misfit)."""
    return TAIL_CAUTION * math.expm1(bend * distance) / -math.expm1(-bend * max(last_decade, 1e-3))


@routine
def thinned(n: int, indices: Ints, weights: Floats) -> int:
    count = covered = 0
    while True:
        width = min(covered // _TAIL_THINNING, n // _BODY_THINNING) - 1 | 1 if covered else 1
        width = max(width, 1)
        if 2 * (covered + width) > n:
            break
        indices[count], weights[count] = covered + width // 2, width
        count, covered = count + 1, covered + width
    total = 2 * count + (n > 2 * covered)
    indices[count], weights[count] = n // 2, n - 2 * covered
    for low in range(count):
        indices[total - 1 - low], weights[total - 1 - low] = n - 1 - indices[low], weights[low]
    return total


@kernel
def thin(n: int, out_indices: Ints, out_weights: Floats) -> int:
    """List the points, counted from 0, that stand for a sample of n, and how many each stands for."""
    return thinned(n, out_indices, out_weights)


@routine
def unit_rows(table: Floats, p: Floats, count: int, weights: Floats, rows: Floats) -> None:
    """Fill `rows` with weighted, centred, normalised quantiles. An unbounded end loses its weight."""
    width, weight_sum = table.shape[2], 0.0
    for point in range(count):
        if not math.isfinite(evaluate(table, 0, p[point])):
            weights[point] = 0.0
        weight_sum += weights[point]
        for shape in range(np.uint64(width)):
            rows[point, shape] = evaluate(table, shape, p[point]) if weights[point] else 0.0
    for shape in range(np.uint64(width)):
        mean = squares = 0.0
        for point in range(np.uint64(count)):
            mean += weights[point] * rows[point, shape]
        mean /= weight_sum
        for point in range(np.uint64(count)):
            squares += weights[point] * (rows[point, shape] - mean) ** 2
        to_unit = 1.0 / math.sqrt(squares) if squares else 0.0
        for point in range(np.uint64(count)):
            rows[point, shape] = weights[point] * (rows[point, shape] - mean) * to_unit


@routine
def held_line(table: Floats, p: Floats, count: int, weights: Floats, line: Floats) -> None:
    """Fill two rows with the quantiles and the weights that `agreement` takes.

    If there are several shapes, fill them with the steepness of each and the points' weights in it.
    """
    if table.shape[2] == 1:
        for point in range(count):
            line[0, point] = evaluate(table, 0, p[point])
            line[1, point] = weights[point] * p[point] * (1.0 - p[point])
        return
    weight_sum = sum_p = 0.0
    for point in range(count):
        weight_sum, sum_p = weight_sum + weights[point], sum_p + weights[point] * p[point]
    for shape in range(table.shape[2]):
        leaning = plain = 0.0
        for point in range(count):
            line[1, point] = weights[point] * (p[point] - sum_p / weight_sum)
            q = evaluate(table, shape, p[point]) if weights[point] else 0.0
            leaning, plain = leaning + line[1, point] * q, plain + weights[point] * q
        line[0, shape] = steepness(leaning, plain)


@inlined
def fit_draw(
    x: Floats,
    count: int,
    weights: Floats,
    rows: Floats,
    basis: Floats,
    held: int,
    line: Floats,
    r: Floats,
    eight: Floats,
) -> tuple[float, float]:
    """The best shape's place, if there are several, and the weighted agreement of a draw with its row."""
    share = 1.0 if held == FREE or len(r) > 1 else agreement(1.0, x, line[0], line[1], count, held, 1.0)
    middle = x[count // 2]
    weight_sum = sum_x = sum_xx = dot = 0.0
    for point in range(np.uint64(count)):
        x[point] -= middle
        weight_sum += weights[point]
        sum_x += weights[point] * x[point]
        sum_xx += weights[point] * x[point] * x[point]
        dot += rows[point, 0] * x[point]
    to_r = 1.0 / math.sqrt(sum_xx - sum_x * sum_x / weight_sum)
    if not to_r < np.inf:
        return 0.0, 0.0
    if len(r) == 1:
        return 0.0, dot * to_r * share
    fill(r, 0.0)
    chebyshev.add_rows(x, 0, count, rows, r)
    for node in range(len(r)):
        r[node] *= to_r
    if held != FREE:
        leaning = 0.0
        for point in range(np.uint64(count)):
            leaning += line[1, point] * x[point]
        wanted = steepness(leaning, sum_x + middle * weight_sum)
        place, node, miss = matching_place(wanted, line[0, : len(r)], basis, eight)
        return place, lowered(chebyshev.value_at(r, basis, node, place, eight), miss)
    chebyshev.survey(r, basis, eight)
    return chebyshev.maximum(r, basis, eight)[:2]


@kernel
def simulate_misfits(
    uniforms: Floats,
    truth: Floats,
    table: Floats,
    basis: Floats,
    p: Floats,
    weights: Floats,
    held: int,
    out_misfits: Floats,
    out_places: Floats,
) -> None:
    """Turn each row of uniform order statistics into a sample of `truth`, and fit it by `table` at `p`."""
    count, width, n = len(p), table.shape[2], weights.sum()
    kept, rows, x = weights.copy(), np.empty((count, width)), np.empty(count)
    r, eight, line = np.empty(width), np.empty(8), np.empty((2, max(count, width)))
    unit_rows(table, p, count, kept, rows)
    if held != FREE:
        held_line(table, p, count, kept, line)
    for draw in range(len(uniforms)):
        for point in range(count):
            x[point] = evaluate(truth, 0, uniforms[draw, point])
        out_places[draw], agreed = fit_draw(x, count, kept, rows, basis, held, line, r, eight)
        out_misfits[draw] = misfit_of(agreed, n)


@inlined
def _level(table: Floats, at: int, by_size: float, by_shape: float) -> float:
    """Interpolate from the entry `at` toward the next size and the next shape, by these shares."""
    cells, next_size = table.flat, table.shape[1] * table.shape[2]
    here = cells[at] + by_size * (cells[at + next_size] - cells[at])
    if table.shape[1] == 1 or by_shape == 0.0:
        return here
    at += table.shape[2]
    return here + by_shape * (cells[at] + by_size * (cells[at + next_size] - cells[at]) - here)


@kernel
def look_up_p(
    table: Floats,
    logits: Floats,
    bend: float,
    size_places: Floats,
    shape_places: Floats,
    n: Ints,
    r: Floats,
    out_p: Floats,
) -> None:
    """Interpolate p-values in `table[size, shape, level]`, the misfits at the evenly spaced `logits` of p."""
    last, spacing = len(logits) - 1, logits[1] - logits[0]
    tail_levels = int(np.rint(math.log(10.0) / -spacing))
    misfits, found = np.ones(_ABREAST), np.zeros(_ABREAST)
    by_size, by_shape = np.zeros(_ABREAST), np.zeros(_ABREAST)
    rows, lows = np.empty(_ABREAST, np.int64), np.empty(_ABREAST, np.int64)
    for first in range(0, len(r), _ABREAST):
        count, span, offset = np.uint64(min(_ABREAST, len(r) - first)), last, np.uint64(first)
        for lane in range(count):
            group, shape = offset + lane, 0
            size = min(int(size_places[group]), len(table) - 2)
            by_size[lane] = size_places[group] - size
            if len(shape_places):
                shape = int(shape_places[group])
                by_shape[lane] = shape_places[group] - shape
            rows[lane] = lows[lane] = (size * table.shape[1] + shape) * len(logits)
            misfits[lane] = _odds_against(r[group], n[group])
        for at in range(0, _ABREAST, LANES):
            store(misfits, at, log(load(misfits, at)))
        while span > 1:
            half = span // 2
            for lane in range(count):
                level = _level(table, lows[lane] + half, by_size[lane], by_shape[lane])
                lows[lane] += half & -np.int64(level < misfits[lane])
            span -= half
        for lane in range(count):
            group, misfit, low = offset + lane, misfits[lane], lows[lane]
            shares = by_size[lane], by_shape[lane]
            below, above = _level(table, low, *shares), _level(table, low + 1, *shares)
            if misfit <= below or (1.0 - r[group]) * n[group] <= PERFECT_FIT:
                logit = _CERTAIN_LOGIT
            elif misfit <= above:
                logit = logits[np.uint64(low - rows[lane])] + spacing * (misfit - below) / (above - below)
            else:
                rise = above - _level(table, rows[lane] + last - tail_levels, *shares)
                logit = logits[last] + tail_levels * spacing * decades_beyond(misfit - above, rise, bend)
            found[lane] = logit
        for at in range(0, _ABREAST, LANES):
            odds = exp(load(found, at))
            store(found, at, divide(odds, add(odds, splat(1.0))))
        for lane in range(count):
            out_p[offset + lane] = max(found[lane], SMALLEST_P)
