"""Detect the step to which readings were rounded, and undo the rounding at random."""

import math
from typing import Any

import numpy as np

from ppbatch.arrays import Floats, Ints, Words
from ppbatch.kernels.compile import inlined, kernel
from ppbatch.kernels.machine import GOLDEN, bits_of, mix

_FLOAT32_SLACK = 2.4e-7
# In a small sample the least gap can be a multiple of the step.
_MOST_STEPS_IN_LEAST_GAP = 12
# So many gaps between tied neighbours show a step even if some values are off its grid.
_CONVINCING_TIED_GAPS = 4
# An end cell with this many readings and none beyond it is taken to hold the edge of the support.
_HARD_EDGE_COUNT = 4


@kernel
def infer_steps(x: Floats, starts: Ints, lengths: Ints, out_steps: Floats) -> None:
    """Each sorted group's rounding step, or 0 if its ties show none."""
    for group in range(len(starts)):
        first, stop, ties = starts[group], starts[group] + lengths[group], 0
        for row in range(np.uint64(first + 1), np.uint64(stop)):
            ties += x[row] == x[row - np.uint64(1)]
        out_steps[group] = _step(x, first, stop) if 0 < ties < stop - first - 1 else 0.0


@inlined
def _step(x: Floats, first: int, stop: int) -> float:
    level = max(abs(x[first]), abs(x[stop - 1]))
    noise = min(1e-12 * level, 1e-7 * (x[stop - 1] - x[first]))  # 0.1 + 0.2 ties with 0.3.
    least = least_tied = np.inf
    tied_values = tied_gaps = 0
    for row in range(first + 1, stop):
        gap = x[row] - x[row - 1]
        if gap > noise:
            least = min(least, gap)
            if _joins_ties(x, row, first, stop, noise):
                least_tied, tied_gaps = min(least_tied, gap), tied_gaps + 1
        elif row == first + 1 or x[row - 1] - x[row - 2] > noise:
            tied_values += 1
    for parts in range(1, _MOST_STEPS_IN_LEAST_GAP + 1):
        step = _grid_step(x, first, stop, least / parts, _FLOAT32_SLACK * level)
        if step > 0:
            return step
        if tied_gaps >= _CONVINCING_TIED_GAPS:
            # Readings that were converted and rounded again have uneven gaps, so take their mean.
            gap_sum, gaps = 0.0, 0
            for row in range(first + 1, stop):
                gap = x[row] - x[row - 1]
                if noise < gap < 1.6 * least_tied and _joins_ties(x, row, first, stop, noise):
                    gap_sum, gaps = gap_sum + gap, gaps + 1
            return gap_sum / gaps
    # One repeated value among finely resolved ones is a misfit, not rounding.
    return least if tied_values > 1 and least < np.inf else 0.0


@inlined
def _joins_ties(x: Floats, row: int, first: int, stop: int, noise: float) -> bool:
    return first + 1 < row < stop - 1 and x[row - 1] - x[row - 2] <= noise and x[row + 1] - x[row] <= noise


@inlined
def _grid_step(x: Floats, first: int, stop: int, step: float, slack: float) -> float:
    """The step, refined over the whole span, if every gap is a multiple of it; otherwise 0."""
    steps, per_step = 0.0, 1.0 / step
    for row in range(first + 1, stop):
        multiple = (x[row] - x[row - 1]) * per_step
        whole = np.rint(multiple)
        if not abs(multiple - whole) <= min(0.005 + (1.0 + multiple) * slack * per_step, 0.1):
            return 0.0
        steps += whole
    return (x[stop - 1] - x[first]) / steps


@kernel
def seed_groups(x: Floats, starts: Ints, lengths: Ints, seed: int, out_seeds: Words) -> None:
    """Derive a seed from each group's sorted values, so that row order and company do not matter."""
    for group in range(len(starts)):
        state = mix(np.uint64(seed) + GOLDEN)
        for row in range(starts[group], starts[group] + lengths[group]):
            state = (state ^ state >> np.uint64(29)) * GOLDEN + np.uint64(bits_of(x[np.uint64(row)] + 0.0))
        out_seeds[group] = mix(state)


@inlined
def _cell_end(x: Floats, row: int, stop: int, step: float) -> int:
    end = row
    while end < stop and x[end] - x[row] < step / 2:
        end += 1
    return end


@inlined
def _list_cells(x: Floats, first: int, stop: int, step: float, cell_starts: Ints) -> int:
    cells = 0
    while first < stop:
        cell_starts[cells] = first
        first, cells = max(_cell_end(x, first, stop, step), first + 1), cells + 1
    cell_starts[cells] = stop
    return cells


@inlined
def _count_at(x: Floats, cell_starts: Ints, cells: int, cell: int, away: int, step: float) -> int:
    """The readings in the cell `away` steps from this one."""
    other = cell + away
    if not 0 <= other < cells or abs(x[cell_starts[other]] - x[cell_starts[cell]]) > (abs(away) + 0.5) * step:
        return 0
    return cell_starts[other + 1] - cell_starts[other]


@inlined
def _cell_density(x: Floats, cell_starts: Ints, cells: int, cell: int, step: float) -> Any:
    """The part of a cell that its readings fill, in steps from its centre, and the density's tilt there.

    A level density would leave a sawtooth that large samples expose, and would overshoot the edge of a
    bounded family. The neighbours' counts give the slope and, at an edge, how much of the cell is filled.
    """
    count = cell_starts[cell + 1] - cell_starts[cell]
    if count < 2 or cells < 4:
        return -0.5, 0.5, 0.0
    below, above = (
        _count_at(x, cell_starts, cells, cell, -1, step),
        _count_at(x, cell_starts, cells, cell, 1, step),
    )
    if count >= _HARD_EDGE_COUNT and (cell == 0 or cell == cells - 1):
        inward = 1 if cell == 0 else -1
        near, far = below + above + 0.5, _count_at(x, cell_starts, cells, cell, 2 * inward, step) + 0.5
        width = min(1.0, count / (near * math.sqrt(near / far)))
        tilt = inward * math.log(far / near) * width
        return (0.5 - width, 0.5, tilt) if cell == 0 else (-0.5, width - 0.5, tilt)
    if cell == 1 and below >= _HARD_EDGE_COUNT:
        return -0.5, 0.5, math.log((above + 0.5) / (count + 0.5))
    if cell == cells - 2 and above >= _HARD_EDGE_COUNT:
        return -0.5, 0.5, math.log((count + 0.5) / (below + 0.5))
    return -0.5, 0.5, math.log((above + 0.5) / (below + 0.5)) / 2


@kernel
def spread_readings(x: Floats, offsets: Ints, steps: Floats, seeds: Words, out_x: Floats) -> None:
    """Move each sorted reading to a random place in its rounding cell. Positive groups stay positive."""
    cell_starts = np.empty(len(x) + 1, np.int64)
    for group in range(len(steps)):
        step, state = steps[group], seeds[group]
        cells = _list_cells(x, offsets[group], offsets[group + 1], step, cell_starts)
        for cell in range(cells):
            low, high, tilt = _cell_density(x, cell_starts, cells, cell, step)
            tilt = min(max(tilt, -1.9), 1.9)
            if x[offsets[group]] > 0:
                low = min(max(low, -x[cell_starts[cell]] / step), high)
            for row in range(np.uint64(cell_starts[cell]), np.uint64(cell_starts[cell + 1])):
                state += GOLDEN
                chance = (np.int64(mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52
                # The inverse CDF of the density 1 + tilt * (share - 1/2), in a form that holds at no tilt.
                start = 1.0 - tilt / 2
                share = 2.0 * chance / (start + math.sqrt(start * start + 2.0 * tilt * chance))
                out_x[row] = x[row] + step * (low + (high - low) * share)
