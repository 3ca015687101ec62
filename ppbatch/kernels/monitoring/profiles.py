"""A window's profile: nine percentiles, and the step of its readings."""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.simd import LANES

PERCENTILES = (0, 1, 5, 25, 50, 75, 95, 99, 100)
# Gaps this small beside the readings are noise of arithmetic: 0.1 + 0.2 ties with 0.3.
_NOISE = 1e-12


@kernel
def profiles(x: Floats, starts: Ints, lengths: Ints, out_percentiles: Floats, out_steps: Floats) -> None:
    """Of sorted groups. `out_percentiles` has a row per percentile."""
    for group in range(len(starts)):
        first, n = starts[group], lengths[group]
        for row in range(len(PERCENTILES)):
            below, share = divmod((n - 1) * PERCENTILES[row], 100)
            found = x[first + below] if n else np.nan
            if n and share and x[first + below + 1] != found:
                found = found * (1 - share / 100) + x[first + below + 1] * (share / 100)
            out_percentiles[row, group] = found
        out_steps[group] = _least_gap(x, first, first + n) if n else np.nan


@inlined
def _least_gap(x: Floats, first: int, stop: int) -> float:
    """Between distinct readings. It is 0 unless some are tied, since only ties show rounding."""
    noise = _NOISE * max(abs(x[first]), abs(x[stop - 1]))
    least, nearest = simd.splat(np.inf), simd.splat(np.inf)
    for row in range(first + 1, stop, LANES):
        later = simd.load_first(x, row, stop - row, simd.splat(np.inf))
        gaps = simd.subtract(later, simd.load_first(x, row - 1, stop - row, simd.splat(0.0)))
        nearest = simd.in_order(nearest, gaps)[0]
        least = simd.in_order(least, simd.where_above(gaps, simd.splat(noise), gaps, simd.splat(np.inf)))[0]
    gap = simd.least(least)
    return gap if simd.least(nearest) <= noise and gap < np.inf else 0.0
