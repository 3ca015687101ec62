"""Each group's unbiased sample L-moments, and the look-up that turns a ratio of them into a shape."""

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting.moments import unit_scale
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import kernel
from ppbatch.kernels.machine.instructions import LOOK_AHEAD, prefetch
from ppbatch.kernels.machine.simd import LANES, add, fma, load, multiply, splat, total

TERMS = 8
_LANE_NUMBERS = np.arange(float(LANES))


def sample_lmoments(x: Floats, starts: Ints, lengths: Ints, order: int = 3) -> Floats:
    """Rows of l1, l2 and the ratio t3 or t4 of each group's ascending `x`. NaN for too few values."""
    found = np.empty((3, len(starts)))
    _sample_lmoments(x, starts, lengths, order, _LANE_NUMBERS, found)
    return found


@kernel
def _sample_lmoments(
    x: Floats, starts: Ints, lengths: Ints, order: int, lane_numbers: Floats, out_found: Floats
) -> None:
    for group in range(uint64(len(starts))):
        at, n = starts[group], lengths[group]
        if n == 0:
            out_found[0, group] = out_found[1, group] = out_found[2, group] = np.nan
            continue
        middle, scale = x[uint64(at + (n >> 1))], unit_scale(x[uint64(at)], x[uint64(at + n - 1)])
        # The weights are polynomials in u, the rank less the middle rank, so sums of x times its powers do.
        u = add(load(lane_numbers, 0), splat(0.5 * (1 - n)))
        sum_0 = sum_1 = sum_2 = sum_3 = splat(0.0)
        done = 0
        while done < n:
            prefetch(x, at + done + LOOK_AHEAD)
            dx = simd.load_first(x, at + done, n - done, splat(middle))
            dx = fma(dx, splat(scale), splat(-middle * scale))
            dx_u = multiply(dx, u)
            sum_0, sum_1 = add(sum_0, dx), add(sum_1, dx_u)
            sum_2, sum_3 = fma(dx_u, u, sum_2), fma(dx_u, multiply(u, u), sum_3)
            u = add(u, splat(float(LANES)))
            done += LANES
        size, level, rise = float(n), total(sum_0), total(sum_1)
        if order == 3:
            ratio = (3 * total(sum_2) - 0.25 * (size * size - 1) * level) / (rise * (size - 2))
        else:
            ratio = (10 * total(sum_3) - (1.5 * size * size - 3.5) * rise) / (rise * (size - 2) * (size - 3))
        out_found[0, group] = (middle * scale + level / size) / scale
        out_found[1, group] = 2 * rise / (size * (size - 1)) / scale
        out_found[2, group] = ratio if n >= order else np.nan


@kernel
def look_up(ratios: Floats, edges: Floats, powers: Floats, out_found: Floats) -> None:
    """Evaluate three piecewise polynomials at each ratio, or at the nearer end of the ascending `edges`.

    `powers[piece, power]` holds their coefficients, in a variable that goes from -1 to 1 over the piece.
    """
    for group in range(uint64(len(ratios))):
        ratio = edges[0] if ratios[group] < edges[0] else ratios[group]
        ratio = edges[-1] if ratio > edges[-1] else ratio
        piece, left = 0, len(powers)
        while left > 1:
            half = left >> 1
            piece += half * (edges[uint64(piece + half)] <= ratio)
            left -= half
        low, high = edges[uint64(piece)], edges[uint64(piece + 1)]
        place = (2 * ratio - low - high) / (high - low)
        a = b = c = 0.0
        for power in range(TERMS - 1, -1, -1):
            a = a * place + powers[uint64(piece), power, 0]
            b = b * place + powers[uint64(piece), power, 1]
            c = c * place + powers[uint64(piece), power, 2]
        out_found[0, group], out_found[1, group], out_found[2, group] = a, b, c
