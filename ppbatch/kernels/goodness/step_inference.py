"""Detect the step to which readings were rounded."""

import numpy as np

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.kernels.goodness.twice_rounded import comb_cells, lattice_cells
from ppbatch.kernels.goodness.uneven_cells import growing_cells, may_coarsen
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import LOOK_AHEAD, prefetch
from ppbatch.kernels.machine.simd import LANES

_FLOAT32_SLACK = 2.4e-7
# In a small sample the least gap can be a multiple of the step.
_MOST_STEPS_IN_LEAST_GAP = 12
# So many gaps between tied neighbours show a step even if some values are off its grid.
_CONVINCING_TIED_GAPS = 4


def infer_steps(
    x: Floats, starts: Ints, lengths: Ints, out_steps: Floats, out_uneven: Flags, out_cells: Floats
) -> None:
    """Each sorted group's coarsest rounding step, or 0 if its ties show none.

    Where the cells are uneven, `out_cells` gets each reading's (low, high). Its other rows mean nothing.
    """
    tied = np.empty(len(starts), np.int64)
    # Two kernels, since the second is slow to compile and exact readings never need it.
    if count := _list_tied(x, starts, lengths, tied):
        _infer_steps(x, starts, lengths, tied[:count], out_steps, out_uneven, out_cells)


@kernel
def _list_tied(x: Floats, starts: Ints, lengths: Ints, out_groups: Ints) -> int:
    """List the groups that have ties but are not constant, and return how many."""
    count = 0
    for group in range(len(starts)):
        first, stop, ties = starts[group], starts[group] + lengths[group], 0
        for row in range(first + 1, stop, LANES):
            prefetch(x, row + LOOK_AHEAD)
            later = simd.load_first(x, row, stop - row, simd.splat(np.nan))
            ties += simd.count_equal(later, simd.load_first(x, row - 1, stop - row, later))
        if 0 < ties < stop - first - 1:
            out_groups[count] = group
            count += 1
    return count


@kernel
def _infer_steps(
    x: Floats,
    starts: Ints,
    lengths: Ints,
    tied: Ints,
    out_steps: Floats,
    out_uneven: Flags,
    out_cells: Floats,
) -> None:
    for group in tied:
        first, stop = starts[group], starts[group] + lengths[group]
        step, on_grid = _step(x, first, stop)
        readings, cells, coarsest = x[first:stop], out_cells[first:stop], 0.0
        if not on_grid or may_coarsen(readings, step):
            coarsest = growing_cells(readings, step if on_grid else 0.0, cells)
        if coarsest == 0 and step > 0 and not on_grid:
            coarsest = lattice_cells(readings, step, cells)
        out_steps[group] = coarsest if coarsest > 0 else step
        out_uneven[group] = coarsest > 0 or (on_grid and comb_cells(readings, step, cells))


@inlined
def _step(x: Floats, first: int, stop: int) -> tuple[float, bool]:
    """One step for the whole group, and whether every reading lies on its grid."""
    level = max(abs(x[first]), abs(x[stop - 1]))
    noise = min(1e-12 * level, 1e-7 * (x[stop - 1] - x[first]))  # 0.1 + 0.2 ties with 0.3.
    least, slack = _least_gap(x, first, stop, noise), _FLOAT32_SLACK * level
    step = _grid_step(x, first, stop, least, slack)
    if step > 0:
        return step, True
    least_tied, tied_values, tied_gaps = np.inf, 0, 0
    for row in range(first + 1, stop):
        gap = x[row] - x[row - 1]
        if gap > noise:
            if _joins_ties(x, row, first, stop, noise):
                least_tied, tied_gaps = min(least_tied, gap), tied_gaps + 1
        elif row == first + 1 or x[row - 1] - x[row - 2] > noise:
            tied_values += 1
    if tied_gaps >= _CONVINCING_TIED_GAPS:
        # Readings that were converted and rounded again have uneven gaps, so take their mean.
        gap_sum, gaps = 0.0, 0
        for row in range(first + 1, stop):
            gap = x[row] - x[row - 1]
            if noise < gap < 1.6 * least_tied and _joins_ties(x, row, first, stop, noise):
                gap_sum, gaps = gap_sum + gap, gaps + 1
        return gap_sum / gaps if gap_sum < np.inf else least_tied, False
    for parts in range(2, _MOST_STEPS_IN_LEAST_GAP + 1):
        step = _grid_step(x, first, stop, least / parts, slack)
        if step > 0:
            return step, True
    # One repeated value among finely resolved ones is a misfit, not rounding.
    return least if tied_values > 1 and least < np.inf else 0.0, False


@inlined
def _least_gap(x: Floats, first: int, stop: int, noise: float) -> float:
    least, zero = simd.splat(np.inf), simd.splat(0.0)
    for row in range(first + 1, stop, LANES):
        later, earlier = (
            simd.load_first(x, row, stop - row, zero),
            simd.load_first(x, row - 1, stop - row, zero),
        )
        gaps = simd.subtract(later, earlier)
        least = simd.in_order(least, simd.where_above(gaps, simd.splat(noise), gaps, least))[0]
    return simd.least(least)


@inlined
def _joins_ties(x: Floats, row: int, first: int, stop: int, noise: float) -> bool:
    return first + 1 < row < stop - 1 and x[row - 1] - x[row - 2] <= noise and x[row + 1] - x[row] <= noise


@inlined
def _grid_step(x: Floats, first: int, stop: int, step: float, slack: float) -> float:
    """The step, refined over the whole span, if every gap is a multiple of it; otherwise 0."""
    steps, per_step = 0.0, 1.0 / step
    for row in range(np.uint64(first + 1), np.uint64(stop)):
        multiple = (x[row] - x[row - np.uint64(1)]) * per_step
        whole = np.rint(multiple)
        if not abs(multiple - whole) <= min(0.005 + (1.0 + multiple) * slack * per_step, 0.1):
            return 0.0
        steps += whole
    refined = (x[stop - 1] - x[first]) / steps
    return refined if refined < np.inf else step
