"""Turnbull's estimate: the distribution under which a group's intervals are likeliest.

All its mass lies in cells, the stretches from a lower end to an upper end with no other end between.
Row r covers the cells `first[r]:stop[r]`, and `below[c]` is the number of units estimated below cell c.
"""

import math

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.intervals.distinct import sort_rows
from ppbatch.kernels.machine.compile import inlined, kernel

_MOST_ROUNDS, _MOST_HALVINGS = 5000, 12
_SETTLED_SHARE = 1e-13
# A cell with fewer units is one that the iteration was still emptying.
_LEAST_UNITS = 1e-6
FLOAT_ROWS, INT_ROWS = 8, 4


@inlined
def _find_cells(low: Floats, high: Floats, floats: Floats, ints: Ints) -> int:
    cell_low, cell_high, ends, lows = floats[0], floats[1], floats[2], floats[3]
    first, stop, owners, rows = ints[0], ints[1], ints[2], len(low)
    for row in range(rows):
        ends[row], lows[row], owners[row] = high[row], low[row], row
    sort_rows(ends, lows, owners, 0, rows)
    cells = row = 0
    for place in range(rows):
        end, opened = ends[place], row
        # An exact value starts just below itself, and an interval just above its lower end.
        while row < rows and (low[row] < end or high[row] == end):
            first[row] = cells
            row += 1
        if row > opened:
            cell_low[cells], cell_high[cells] = low[row - 1], end
            cells += 1
        stop[owners[place]] = cells
    return cells


@inlined
def _product_limit(weights: Ints, first: Ints, stop: Ints, cells: int, units: float, below: Floats) -> bool:
    """The closed form, if each row covers one cell or all from some cell on. Otherwise false."""
    for row in range(len(weights)):
        if first[row] + 1 < stop[row] < cells:
            return False
    row, watched, share, below[0] = 0, units, 1.0, 0.0
    for cell in range(cells):
        inside = withdrawn = 0.0
        while row < len(weights) and first[row] == cell:
            if stop[row] == cell + 1:
                inside += weights[row]
            else:
                withdrawn += weights[row]
            row += 1
        share *= watched / (watched - withdrawn)
        below[cell + 1] = below[cell] + share * inside
        watched -= withdrawn + inside
    below[cells] = units
    return True


@inlined
def _share_out(weights: Ints, first: Ints, stop: Ints, cells: int, below: Floats, steps: Floats) -> float:
    """Deal each row's units to its cells in proportion to their mass. Return the largest move."""
    for cell in range(cells + 1):
        steps[cell] = 0.0
    for row in range(len(weights)):
        density = weights[row] / (below[stop[row]] - below[first[row]])
        steps[first[row]] += density
        steps[stop[row]] -= density
    factor = before = moved = 0.0
    for cell in range(cells):
        factor += steps[cell]
        old = below[cell + 1]
        below[cell + 1] = below[cell] + (old - before) * max(factor, 0.0)
        before, moved = old, max(moved, abs(below[cell + 1] - old))
    return moved


@inlined
def _pool_violators(target: Floats, weight: Floats, starts: Ints, cells: int) -> None:
    """Replace `target[1:cells]` by the nearest ascending sequence."""
    top = 0
    for cell in range(1, cells):
        top += 1
        target[top], weight[top], starts[top] = target[cell], weight[cell], cell
        while top > 1 and target[top - 1] >= target[top]:
            top -= 1
            weight[top] += weight[top + 1]
            target[top] += (target[top + 1] - target[top]) * weight[top + 1] / weight[top]
    for cell in range(cells - 1, 0, -1):
        top -= starts[top] > cell
        target[cell] = target[top]


@inlined
def _climb(weights: Ints, cells: int, floats: Floats, ints: Ints) -> float:
    """A Newton step in each sum alone, kept ascending. Unlike sharing out, it can empty or refill a cell."""
    below, target, curvature, first, stop = floats[4], floats[5], floats[6], ints[0], ints[1]
    for cell in range(cells + 1):
        target[cell] = curvature[cell] = 0.0
    for row in range(len(weights)):
        mass = below[stop[row]] - below[first[row]]
        density = weights[row] / mass
        target[stop[row]] += density
        target[first[row]] -= density
        curvature[stop[row]] += density / mass
        curvature[first[row]] += density / mass
    for cell in range(1, cells):
        target[cell] = below[cell] + target[cell] / curvature[cell]
    _pool_violators(target, curvature, ints[3], cells)
    target[0], target[cells], moves, moved = 0.0, below[cells], floats[7], 0.0
    for cell in range(cells + 1):
        target[cell] = min(max(target[cell], 0.0), below[cells])
        moves[cell] = target[cell] - below[cell]
        moved = max(moved, abs(moves[cell]))
    step = 1.0
    for _ in range(_MOST_HALVINGS):
        gain = 0.0
        for row in range(len(weights)):
            growth = step * (moves[stop[row]] - moves[first[row]]) / (below[stop[row]] - below[first[row]])
            gain += weights[row] * math.log1p(growth) if growth > -0.999 else -np.inf
        if gain > 0:
            for cell in range(1, cells):
                below[cell] = target[cell] if step == 1 else below[cell] + step * moves[cell]
            return step * moved
        step /= 2
    return 0.0


@kernel
def turnbull_points(
    low: Floats,
    high: Floats,
    weights: Ints,
    offsets: Ints,
    out_floats: Floats,
    out_ints: Ints,
    out_x: Floats,
    out_ranks: Floats,
    out_lengths: Ints,
) -> None:
    """List the ends of the cells with mass, and the units up to each, unless that is none or all.

    An exact value gets the middle of its jump. The work arrays are one longer than the largest group.
    """
    cell_low, cell_high, below, filled = out_floats[0], out_floats[1], out_floats[4], 0
    first, stop = out_ints[0], out_ints[1]
    for group in range(len(offsets) - 1):
        start, end = offsets[group], offsets[group + 1]
        own, units, opening = weights[start:end], 0.0, filled
        for weight in own:
            units += weight
        cells = _find_cells(low[start:end], high[start:end], out_floats, out_ints)
        if not _product_limit(own, first, stop, cells, units, below):
            for cell in range(cells + 1):
                below[cell] = units * cell / cells
            for _ in range(_MOST_ROUNDS):
                moved = _share_out(own, first, stop, cells, below, out_floats[5])
                if max(moved, _climb(own, cells, out_floats, out_ints)) <= _SETTLED_SHARE * units:
                    break
        for cell in range(cells):
            if below[cell + 1] - below[cell] < _LEAST_UNITS:
                continue
            if cell_low[cell] == cell_high[cell]:
                out_x[filled], out_ranks[filled] = cell_low[cell], (below[cell] + below[cell + 1]) / 2
                filled += 1
                continue
            if cell and not (filled > opening and out_x[filled - 1] == cell_low[cell]):
                out_x[filled], out_ranks[filled] = cell_low[cell], below[cell]
                filled += 1
            if cell + 1 < cells:
                out_x[filled], out_ranks[filled] = cell_high[cell], below[cell + 1]
                filled += 1
        out_lengths[group] = filled - opening
