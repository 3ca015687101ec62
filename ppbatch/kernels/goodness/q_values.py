"""Build and evaluate the step function that takes p-values to q-values."""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import bits_of

# A search starts from a bin of the top bits of p: 4,096 to each of the 32 powers of two below 1.
_BIN_SHIFT, _BINS = 40, 1 << 17
_LOWEST_BIN = (0x3FF0 << 48 >> _BIN_SHIFT) - _BINS
# Searches advance this many at a time, so that their cache misses overlap.
_ABREAST = 32


@kernel
def lower_steps(below: int, tests: int, level: float, out_p: Floats, out_levels: Floats) -> int:
    """Walk sorted p-values from the top, keeping at the arrays' ends those that lower the running minimum.

    `below` tests have smaller p-values. Returns where the kept ones start.
    """
    first = len(out_p)
    for index in range(len(out_p) - 1, -1, -1):
        p = out_p[np.uint64(index)]
        q = p * (tests / (below + index + 1))
        out_p[np.uint64(first - 1)], out_levels[np.uint64(first - 1)] = p, q
        first, level = first - (q < level), min(level, q)
    return first


def index_edges(edges: Floats) -> Ints:
    """Where each bin starts among the sorted edges."""
    starts = np.zeros(_BINS + 1, np.int64)
    _count_bins(edges, starts)
    return np.cumsum(starts)


@inlined
def _bin(p: float) -> int:
    return min(max((bits_of(p) >> _BIN_SHIFT) - _LOWEST_BIN, 0), _BINS - 1)


@kernel
def _count_bins(edges: Floats, out_counts: Ints) -> None:
    for edge in edges:
        out_counts[_bin(edge) + 1] += 1


@kernel
def step_values(edges: Floats, bin_starts: Ints, levels: Floats, p: Floats, out_q: Floats) -> None:
    """The level of the first edge at or above each p, and NaN for NaN."""
    found, last = np.empty(_ABREAST, np.uint64), np.uint64(max(len(edges) - 1, 0))
    for first in range(0, len(p), _ABREAST):
        some, span = p[first : first + _ABREAST], 1
        for lane in range(len(some)):
            own = np.uint64(_bin(some[lane]))
            found[lane] = bin_starts[own]
            span = max(span, bin_starts[own + np.uint64(1)] - bin_starts[own] + 1)
        while span > 1:
            half = span // 2
            for lane in range(len(some)):
                is_above = edges[min(found[lane] + np.uint64(half - 1), last)] < some[lane]
                found[lane] += np.uint64(half * is_above)
            span -= half
        for lane in range(len(some)):
            out_q[first + lane] = levels[min(found[lane], last)] if some[lane] >= 0 else np.nan
