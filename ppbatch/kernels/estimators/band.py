"""Read a tabulated confidence band, forwards and backwards.

`curves[place, column]` holds the fitted curve at evenly spaced places from -1 to 1, and
`shifts[size, row, side, column]` how far each edge lies from it. A group has a place, a fractional size
and a fractional row. The columns from `first` on sample one smooth rising curve.
"""

import math

from ppbatch.arrays import Floats
from ppbatch.kernels.machine.compile import inlined, kernel

_SECANT_STEPS = 5


@inlined
def _stencil(at: float, first: int, stop: int) -> int:
    """The first of the four nodes around `at`."""
    return min(max(int(at) - 1, first), stop - 4)


@inlined
def _cubic(t: float, a: float, b: float, c: float, d: float) -> float:
    """Through the values at 0, 1, 2 and 3."""
    return a + t * (b - a + (t - 1) * 0.5 * (c - 2 * b + a + (t - 2) * (1 / 3) * (d - a + 3 * (b - c))))


@inlined
def _fitted(curves: Floats, place: float, column: int) -> float:
    at = (place + 1) * 0.5 * (len(curves) - 1)
    i = _stencil(at, 0, len(curves))
    return _cubic(
        at - i, curves[i, column], curves[i + 1, column], curves[i + 2, column], curves[i + 3, column]
    )


@inlined
def _shift(shifts: Floats, size: int, row: float, side: int, column: int) -> float:
    near = shifts[size, int(row), side, column]
    return near + (row - int(row)) * (shifts[size, math.ceil(row), side, column] - near)


@inlined
def _node(curves: Floats, shifts: Floats, where: tuple[float, float, float], side: int, column: int) -> float:
    place, size, row = where
    near = _shift(shifts, int(size), row, side, column)
    far = _shift(shifts, math.ceil(size), row, side, column)
    return _fitted(curves, place, column) + near + (size - int(size)) * (far - near)


@inlined
def _four_nodes(
    curves: Floats, shifts: Floats, where: tuple[float, float, float], side: int, column: int
) -> tuple[float, float, float, float]:
    return (
        _node(curves, shifts, where, side, column),
        _node(curves, shifts, where, side, column + 1),
        _node(curves, shifts, where, side, column + 2),
        _node(curves, shifts, where, side, column + 3),
    )


@kernel
def curves_at(curves: Floats, places: Floats, out_found: Floats) -> None:
    for group in range(len(places)):
        for column in range(curves.shape[1]):
            out_found[column, group] = _fitted(curves, places[group], column)


@kernel
def edges_at(
    curves: Floats, shifts: Floats, groups: Floats, first: int, columns: Floats, out_edges: Floats
) -> None:
    """Both edges at each group's column, which may be fractional from `first` on. NaN beyond the last."""
    for group in range(len(columns)):
        where, at = (groups[0, group], groups[1, group], groups[2, group]), columns[group]
        for side in range(2):
            if not at <= curves.shape[1] - 1:
                out_edges[side, group] = math.nan
            elif at < first:
                out_edges[side, group] = _node(curves, shifts, where, side, int(at))
            else:
                start = _stencil(at, first, curves.shape[1])
                a, b, c, d = _four_nodes(curves, shifts, where, side, start)
                out_edges[side, group] = _cubic(at - start, a, b, c, d)


@kernel
def columns_at(
    curves: Floats, shifts: Floats, groups: Floats, first: int, heights: Floats, out_columns: Floats
) -> None:
    """Where each edge reaches the group's height. Infinite if that is beyond the table."""
    for group in range(len(heights)):
        where, height = (groups[0, group], groups[1, group], groups[2, group]), heights[group]
        for side in range(2):
            low, high = first, curves.shape[1] - 1
            under = _node(curves, shifts, where, side, low) - height
            over = _node(curves, shifts, where, side, high) - height
            if not under <= 0 < over:
                out_columns[side, group] = -math.inf if under > 0 else math.inf if over <= 0 else math.nan
                continue
            while high - low > 1:
                middle = (low + high) >> 1
                miss = _node(curves, shifts, where, side, middle) - height
                if miss > 0:
                    high, over = middle, miss
                else:
                    low, under = middle, miss
            start = _stencil(low, first, curves.shape[1])
            a, b, c, d = _four_nodes(curves, shifts, where, side, start)
            left, right = float(low - start), float(high - start)
            for _ in range(_SECANT_STEPS):
                t = left + (right - left) * under / (under - over)
                miss = _cubic(t, a, b, c, d) - height
                if miss > 0:
                    right, over = t, miss
                else:
                    left, under = t, miss
            out_columns[side, group] = start + left + (right - left) * under / (under - over)
