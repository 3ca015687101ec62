"""How well points agree with a line whose slope or origin is held, which r alone cannot tell.

The agreement is r / (1 + 2 d^2), where d is the logarithm of the points' own slope over the line's. For d a
point weighs p (1 - p), since the scatter of the tails would drown the evidence of the others. A searched
shape leaves no departure from the origin, unless its range ends too soon: then d is the miss in steepness.
"""

import math

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel

FREE, HELD_SLOPE, HELD_ORIGIN = range(3)
_LARGEST_DEPARTURE = 700.0


@inlined
def lowered(r: float, departure: float) -> float:
    return r / (1.0 + 2.0 * departure * departure)


@inlined
def agreement(r: float, x: Floats, q: Floats, weights: Floats, count: int, held: int, slope: float) -> float:
    """Of the first `count` points. Those of no weight may have any quantile."""
    x_middle, q_middle = x[count // 2], q[count // 2]
    total = sum_x = sum_q = sum_xq = sum_qq = 0.0
    for point in range(count):
        weight = weights[point]
        if weight > 0:
            dx, dq = x[point] - x_middle, q[point] - q_middle
            total += weight
            sum_x += weight * dx
            sum_q += weight * dq
            sum_xq += weight * dx * dq
            sum_qq += weight * dq * dq
    if held == HELD_ORIGIN:
        slope = (x_middle + sum_x / total) / (q_middle + sum_q / total)
    ratio = (sum_xq - sum_x * sum_q / total) / (sum_qq - sum_q * sum_q / total) / slope
    return lowered(r, min(abs(math.log(ratio)), _LARGEST_DEPARTURE) if ratio > 0 else _LARGEST_DEPARTURE)


@kernel
def agreements(
    x: Floats,
    starts: Ints,
    lengths: Ints,
    q: Floats,
    weights: Floats,
    q_starts: Ints,
    held: int,
    slope: float,
    out_r: Floats,
) -> None:
    """Turn each group's r into its agreement. `weights` lie parallel to `q`."""
    for group in range(len(starts)):
        if out_r[group] > 0:
            own, at = x[starts[group] :], q_starts[group]
            out_r[group] = agreement(out_r[group], own, q[at:], weights[at:], lengths[group], held, slope)
