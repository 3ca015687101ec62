"""Build and evaluate the step function that takes p-values to q-values."""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.compile import inlined, kernel
from ppbatch.kernels.machine import bits_of, prefetch

# A search starts from a bin of the top bits of p: 4,096 to each of the 32 powers of two below 1.
_BIN_SHIFT, _BINS = 40, 1 << 17
_LOWEST_BIN = (0x3FF0 << 48 >> _BIN_SHIFT) - _BINS
_LOOK_AHEAD = 16


@kernel
def lower_steps(below: int, tests: int, level: float, out_p: Floats, out_levels: Floats) -> int:
    """Walk sorted p-values from the top, keeping at the arrays' ends those that lower the running minimum.

    `below` tests have smaller p-values. Returns where the kept ones start.
    """
    first = len(out_p)
    for index in range(len(out_p) - 1, -1, -1):
        q = out_p[index] * (tests / (below + index + 1))
        if q < level:
            first, level = first - 1, q
            out_p[first], out_levels[first] = out_p[index], q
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
    for row in range(len(p)):
        ahead = bin_starts[_bin(p[min(row + _LOOK_AHEAD, len(p) - 1)])]
        prefetch(edges, ahead)
        prefetch(levels, ahead)
        if not p[row] >= 0:
            out_q[row] = np.nan
            continue
        found = bin_starts[_bin(p[row])]
        span = min(bin_starts[_bin(p[row]) + 1] + 1, len(edges)) - found
        while span > 1:
            half = span // 2
            found += half * (edges[np.uint64(found + half - 1)] < p[row])
            span -= half
        out_q[row] = levels[min(found, len(edges) - 1)]
