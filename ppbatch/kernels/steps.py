"""Build and evaluate the step function that takes p-values to q-values."""

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.compile import kernel

# Searches advance this many at a time, so that their cache misses overlap.
_ABREAST = 32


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


def step_values(edges: Floats, levels: Floats, p: Floats) -> Floats:
    """The level of the first edge at or above each p, and NaN for NaN."""
    q = np.full(len(p), np.nan)
    if len(edges):
        _step_values(edges, levels, p, q, np.empty(_ABREAST, np.uint64))
    return q


@kernel
def _step_values(edges: Floats, levels: Floats, p: Floats, out_q: Floats, out_found: np.ndarray) -> None:
    for first in range(0, len(p), _ABREAST):
        count, span = min(_ABREAST, len(p) - first), len(edges)
        for lane in range(count):
            out_found[lane] = 0
        while span > 1:
            half = span // 2
            for lane in range(count):
                is_above = edges[out_found[lane] + np.uint64(half - 1)] < p[np.uint64(first + lane)]
                out_found[lane] += np.uint64(half * is_above)
            span -= half
        for lane in range(count):
            if p[first + lane] >= 0:
                out_q[first + lane] = levels[out_found[lane]]
