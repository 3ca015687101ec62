"""Undo rounding at random: first evenly over each reading's cell, then as a fitted family would fill it."""

import math

import numpy as np

from ppbatch.arrays import Codes, Flags, Floats, Ints, Words
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import GOLDEN, bits_of, mix

# Bits for the ways in which cells can be too wide to stay even. Those for log paper follow.
SLOPE, LOWER_EDGE, UPPER_EDGE, COARSE, BITS_PER_PAPER = 1, 2, 4, 8, 4
_EVERY_WAY = SLOPE + LOWER_EDGE + UPPER_EDGE + COARSE
# From this step on, in deviations, cells are too wide whatever they hold.
_COARSE_STEP = 1 / 20
# An end cell, w deviations wide with k readings, stays even up to this k w^4, or at an edge this k w^2.
_MOST_ON_A_SLOPE, _MOST_AT_AN_EDGE = 0.03, 0.02
_MOST_MOVES = 48


@kernel
def seed_groups(x: Floats, starts: Ints, lengths: Ints, seed: int, out_seeds: Words) -> None:
    """Derive a seed from each group's sorted values, so that row order and company do not matter."""
    for group in range(len(starts)):
        state = mix(np.uint64(seed) + GOLDEN)
        for row in range(starts[group], starts[group] + lengths[group]):
            state = (state ^ state >> np.uint64(29)) * GOLDEN + np.uint64(bits_of(x[np.uint64(row)] + 0.0))
        out_seeds[group] = mix(state)


@inlined
def _cell(
    reading: float, step: float, uneven: bool, cells: Floats, row: int | np.uint64, positive: bool
) -> tuple[float, float]:
    low, high = (cells[row, 0], cells[row, 1]) if uneven else (reading - step / 2, reading + step / 2)
    return max(low, 0.0) if positive else low, high


@kernel
def typical_widths(cells: Floats, starts: Ints, lengths: Ints, out_widths: Floats) -> None:
    """The root mean square of the widths of each group's cells."""
    for group in range(len(starts)):
        first, stop, squares = starts[group], starts[group] + lengths[group], 0.0
        unit = max(cells[first, 1] - cells[first, 0], cells[stop - 1, 1] - cells[stop - 1, 0])
        for row in range(first, stop):
            squares += ((cells[row, 1] - cells[row, 0]) / unit) ** 2
        out_widths[group] = unit * math.sqrt(squares / lengths[group])


@kernel
def copy_groups(source: Floats, starts: Ints, lengths: Ints, target_starts: Ints, out_target: Floats) -> None:
    for group in range(len(starts)):
        start, target_start = np.uint64(starts[group]), np.uint64(target_starts[group])
        for at in range(np.uint64(lengths[group])):
            out_target[target_start + at] = source[start + at]


@kernel
def spread_evenly(
    x: Floats,
    starts: Ints,
    lengths: Ints,
    steps: Floats,
    uneven: Flags,
    cells: Floats,
    seeds: Words,
    out_x: Floats,
    out_unsorted: Flags,
) -> None:
    """Move each sorted reading to a random place in its cell. Positive groups stay positive.

    Insertion puts a few ties in order. A group with many is left unsorted.
    """
    one = np.uint64(1)
    for group in range(len(steps)):
        step, own_cells, seed, positive = steps[group], uneven[group], seeds[group], x[starts[group]] > 0
        start, n, moves = np.uint64(starts[group]), np.uint64(lengths[group]), 0
        for at in range(n):
            low, high = _cell(x[start + at], step, own_cells, cells, start + at, positive)
            draw = np.int64(mix(seed + np.uint64(at) * GOLDEN) >> np.uint64(12))
            out_x[start + at] = low + (high - low) * ((draw + 0.5) * 2.0**-52)
        most_moves = min(lengths[group] // 2 + 4, _MOST_MOVES)
        for row in range(start + one, start + n):
            moved, place = out_x[row], np.uint64(row)
            if moved < out_x[row - one]:
                while place > start and moved < out_x[place - one]:
                    out_x[place], place, moves = out_x[place - one], place - one, moves + 1
                out_x[place] = moved
                if moves > most_moves:
                    break
        out_unsorted[group] = moves > most_moves


@inlined
def _wide_ways(low: float, inner: float, high: float, lowest: int, highest: int, n: int) -> int:
    """From the squared widths of the end cells and the widest other, and the counts in the end cells."""
    low_ends, high_ends = lowest * low, highest * high
    level = n * inner * inner < 1 and max(low_ends * low, high_ends * high) < _MOST_ON_A_SLOPE
    edges = LOWER_EDGE * (low_ends >= _MOST_AT_AN_EDGE) + UPPER_EDGE * (high_ends >= _MOST_AT_AN_EDGE)
    return edges + SLOPE * (not level)


@kernel
def find_wide_cells(x: Floats, starts: Ints, lengths: Ints, steps: Floats, out_ways: Codes) -> None:
    """Set the bits of the ways in which each evenly rounded group's cells are wide."""
    for group in range(len(starts)):
        first, n, step = starts[group], lengths[group], steps[group]
        last, lowest, highest = first + n - 1, 1, 1
        while lowest < n and x[first + lowest] - x[first] < step / 4:
            lowest += 1
        while highest < n and x[last] - x[last - highest] < step / 4:
            highest += 1
        # Two thirds of a normal sample span two deviations, and outliers do not widen that.
        below, above = x[first + n // 6], x[last - n // 6]
        width, ways, on_logs = 2 * step / (above - below), _EVERY_WAY, _EVERY_WAY
        if width < _COARSE_STEP:
            ways = _wide_ways(width**2, width**2, width**2, lowest, highest, n)
        if width < _COARSE_STEP and x[first] > step / 2:
            unit = 2 * step / math.log(above / below)
            low, high = unit / (x[first] - step / 2), unit / (x[last] - step / 2)
            inner = unit / (x[min(first + lowest, last)] - step / 2)
            on_logs = _wide_ways(low * low, inner * inner, high * high, lowest, highest, n)
        out_ways[group] = ways + (on_logs << BITS_PER_PAPER)


@inlined
def _quantile(grid: Floats, shape: float, knot: int) -> float:
    row = min(int(shape), len(grid) - 2)
    return grid[row, knot] + (shape - row) * (grid[row + 1, knot] - grid[row, knot])


@inlined
def _cdf(grid: Floats, shape: float, knots: Floats, q: float) -> tuple[int, float]:
    """The knot below q, and the probability at q."""
    knot, span = 0, len(knots) - 1
    while span > 1:
        half = span // 2
        knot += half * (_quantile(grid, shape, knot + half) < q)
        span -= half
    below, above = _quantile(grid, shape, knot), _quantile(grid, shape, knot + 1)
    share = 0.0 if q <= below else 1.0 if q >= above else (q - below) / (above - below)
    return knot, knots[knot] + share * (knots[knot + 1] - knots[knot])


@kernel
def follow_density(
    readings: Floats,
    cells: Floats,
    spans: Ints,
    fits: Floats,
    logarithmic: bool,
    knots: Floats,
    grid: Floats,
    out_x: Floats,
) -> None:
    """Shift evenly spread values within their cells, keeping their order, so that they follow the fit.

    A row of `spans` is (start, points, whether `cells` holds its cells, start in `out_x`).
    A row of `fits` is (step, intercept, slope, shape, widest): the line on the family's paper, its
    fractional row in `grid`, and the widest inner cell on that paper that may stay even.
    `grid[shape, knot]` holds the standard quantiles at the probabilities `knots`.
    """
    for group in range(len(spans)):
        first, stop = spans[group, 0], spans[group, 0] + spans[group, 1]
        step, intercept, slope = fits[group, 0], fits[group, 1], fits[group, 2]
        shape, widest, end = fits[group, 3], fits[group, 4], first
        uneven, shift = spans[group, 2] != 0, spans[group, 3] - first
        while end < stop:
            start, reading = end, readings[end]
            if uneven:
                step = cells[start, 1] - cells[start, 0]
            # A lopsided cell can be several times as wide as the gap to its neighbour.
            tie = step / (1024 if uneven else 4)
            end += 1
            while end < stop and readings[end] - reading < tie:
                end += 1
            if first < start and end < stop and step < widest * (reading - step / 2 if logarithmic else 1.0):
                continue
            low, high = _cell(reading, step, uneven, cells, start, readings[first] > 0)
            bottom, top = (np.log(low), np.log(high)) if logarithmic else (low, high)
            knot, p_low = _cdf(grid, shape, knots, (bottom - intercept) / slope)
            p_high = _cdf(grid, shape, knots, (top - intercept) / slope)[1]
            if not p_high > p_low:  # The fit gives this cell no chance, and so no density to follow.
                continue
            for row in range(start + shift, end + shift):
                p = p_low + (p_high - p_low) * min(max((out_x[row] - low) / (high - low), 0.0), 1.0)
                while knot < len(knots) - 2 and knots[knot + 1] < p:
                    knot += 1
                below, above = _quantile(grid, shape, knot), _quantile(grid, shape, knot + 1)
                q = below + (above - below) * (p - knots[knot]) / (knots[knot + 1] - knots[knot])
                placed = math.exp(intercept + slope * q) if logarithmic else intercept + slope * q
                if low <= placed <= high:
                    out_x[row] = placed
