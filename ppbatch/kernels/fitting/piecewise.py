"""Evaluate tabulated quantile functions.

A table is indexed [segment, power, shape]. Each halving of the distance from p to 0 or to 1 has 16
segments, so the bits of that distance give the segment and no logarithm is needed. Even segments are
below the median and odd ones above; the first two hold the quantiles at exactly 0 and 1.
"""

from numpy import int64, uint64

from ppbatch.arrays import Floats
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import bits_of

TERMS = 8
SEGMENTS_PER_OCTAVE = 16
_FRACTION_BITS = 48
_SEGMENT_OF_HALF = 0x3FE0


@inlined
def locate(p: float, segments: int) -> tuple[int, float]:
    """Return p's segment and its place there, from -1 to 1. Beyond the table, its last segment serves."""
    side = int(p > 0.5)
    bits = bits_of(min(p, 1.0 - p))
    # Compared without sign, so that even a NaN stays inside the table.
    depth = int64(min(uint64(_SEGMENT_OF_HALF - (bits >> _FRACTION_BITS) + 1), uint64(segments // 2 - 1)))
    place = (bits & (1 << _FRACTION_BITS) - 1) * 2.0 ** (1 - _FRACTION_BITS) - 1.0
    return (2 * depth if bits else 0) + side, place  # type: ignore[return-value]


@inlined
def evaluate(table: Floats, shape: int, p: float) -> float:
    segment, place = locate(p, len(table))
    q = table[segment, TERMS - 1, shape]
    for power in range(TERMS - 2, -1, -1):
        q = q * place + table[segment, power, shape]
    return q


@kernel
def evaluate_all(table: Floats, p: Floats, out_q: Floats) -> None:
    """For a table of one shape. Pairing the terms shortens the chain of operations that each waits for."""
    c = table.reshape(-1, TERMS)
    for row in range(uint64(len(p))):
        segment, u = locate(p[row], len(table))
        s, square = uint64(segment), u * u
        low = (c[s, 1] * u + c[s, 2] * square) + c[s, 3] * (u * square)
        high = (c[s, 4] + c[s, 5] * u) + (c[s, 6] + c[s, 7] * u) * square
        out_q[row] = c[s, 0] + (low + high * (square * square))
