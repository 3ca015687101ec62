"""Fit lines to standard samples that are censored as a group is, for confidence bounds."""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting.piecewise import evaluate
from ppbatch.kernels.goodness import null
from ppbatch.kernels.goodness.agreement import HELD_ORIGIN, HELD_SLOPE
from ppbatch.kernels.goodness.pattern_draws import DRAWS_ABREAST, draw_samples, plan_steps
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import mix
from ppbatch.kernels.machine.simd import LANES, fma, load, multiply, splat, store, subtract


@inlined
def _first_state(seed: int, n: int, units: int) -> int:
    """The values play no part, so bounds shift and scale exactly with the data."""
    return np.int64(mix(mix(mix(np.uint64(seed)) + np.uint64(n)) + np.uint64(units)))  # type: ignore[return-value]


@inlined
def _sum_draws(x: Floats, count: int, rows: Floats, about: float, squared: bool, sums: Floats) -> None:
    """Each draw's deviations from `about`, summed by three `rows`. The last may sum their squares."""
    for lane in range(0, DRAWS_ABREAST, LANES):
        first = second = third = splat(0.0)
        for point in range(count):
            value = subtract(load(x, point * DRAWS_ABREAST + lane), splat(about))
            first = fma(value, splat(rows[0, np.uint64(point)]), first)
            second = fma(value, splat(rows[1, np.uint64(point)]), second)
            value = multiply(value, value) if squared else value
            third = fma(value, splat(rows[2, np.uint64(point)]), third)
        store(sums, lane, first)
        store(sums, DRAWS_ABREAST + lane, second)
        store(sums, 2 * DRAWS_ABREAST + lane, third)


@kernel
def simulate_lines(
    starts: Ints,
    lengths: Ints,
    units: Ints,
    seed: int,
    p: Floats,
    at_risk: Floats,
    from_top: bool,
    pool: Floats,
    by_hazard: Floats,
    table: Floats,
    held: int,
    rry: bool,
    out_lines: Floats,
) -> None:
    """Fill [2, group, draw] with the intercepts and slopes of fits whose true line has 0 and 1."""
    most = null.MOST_SIMULATED_RANKS
    indices, weights, steps = np.empty(most, np.int64), np.empty(most), np.empty((most, 2))
    rows, x, sums = np.empty((3, most)), np.empty(most * DRAWS_ABREAST), np.empty(3 * DRAWS_ABREAST)
    for group in range(len(starts)):
        start, n = starts[group], lengths[group]
        count = null.thinned(n, indices, weights)
        plan_steps(at_risk, start, n, from_top, indices, count, steps)
        weight_sum = sum_q = squares = 0.0
        for point in range(count):
            q = evaluate(table, 0, p[start + (n - 1 - indices[point] if from_top else indices[point])])
            rows[0, point], rows[1, point] = (weights[point], q) if math.isfinite(q) else (0.0, 0.0)
            weight_sum, sum_q = weight_sum + rows[0, point], sum_q + rows[0, point] * rows[1, point]
        centre = 0.0 if held == HELD_ORIGIN else sum_q / weight_sum
        for point in range(count):
            share, q = rows[0, point] / weight_sum, rows[1, point] - centre
            rows[0, point], rows[1, point], rows[2, point] = share, share * q, share
            squares += share * q * q
        state = _first_state(seed, n, units[group])
        for first in range(0, out_lines.shape[2], DRAWS_ABREAST):
            state = draw_samples(state, pool, steps, count, by_hazard[0], x)
            _sum_draws(x, count, rows, centre, True, sums)
            for lane in range(DRAWS_ABREAST):
                mean, dot = 0.0 if held == HELD_ORIGIN else sums[lane], sums[DRAWS_ABREAST + lane]
                slope = (sums[2 * DRAWS_ABREAST + lane] - mean * mean) / dot if rry else dot / squares
                slope = 1.0 if held == HELD_SLOPE else slope
                out_lines[0, group, first + lane] = mean + (1.0 - slope) * centre
                out_lines[1, group, first + lane] = slope


@kernel
def simulate_sums(
    indices: Ints,
    rows: Floats,
    units: int,
    seed: int,
    at_risk: Floats,
    from_top: bool,
    pool: Floats,
    by_hazard: Floats,
    out_sums: Floats,
) -> None:
    """Fill [3, shape, draw] with one group's sums by three `rows`. All shapes share their random numbers."""
    count, n = len(indices), len(at_risk)
    steps, x, sums = np.empty((count, 2)), np.empty(count * DRAWS_ABREAST), np.empty(3 * DRAWS_ABREAST)
    plan_steps(at_risk, 0, n, from_top, indices, count, steps)
    for shape in range(len(by_hazard)):
        state = _first_state(seed, n, units)
        for first in range(0, out_sums.shape[2], DRAWS_ABREAST):
            state = draw_samples(state, pool, steps, count, by_hazard[shape], x)
            _sum_draws(x, count, rows, 0.0, False, sums)
            for row in range(3):
                for lane in range(DRAWS_ABREAST):
                    out_sums[row, shape, first + lane] = sums[row * DRAWS_ABREAST + lane]
