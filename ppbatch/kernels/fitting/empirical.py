"""The empirical functions at every plotted point, in one pass."""

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel


@inlined
def _finite_or_nan(number: float) -> float:
    return number if abs(number) < np.inf else np.nan


@kernel
def empirical_functions(
    x: Floats, lengths: Ints, p: Floats, hazards: Floats, p_starts: Ints, out_columns: tuple[Floats, ...]
) -> None:
    """`x` and the columns hold the groups end to end. `hazards` lie parallel to the positions `p`.

    The density is the rise in cdf over the rise in value since the previous distinct value. A tie's points
    share it.
    """
    order, cdf, sf, chf, pdf, hf = out_columns
    first = 0
    for group in range(len(lengths)):
        n, p_first = lengths[group], p_starts[group]
        # Loops that write few columns each are the ones that the compiler turns into vectors.
        for step in range(n):
            position = p[uint64(p_first + step)]
            cdf[uint64(first + step)], sf[uint64(first + step)] = position, 1.0 - position
        for step in range(n):
            order[uint64(first + step)] = step + 1.0
            chf[uint64(first + step)] = hazards[uint64(p_first + step)]
        ties = 0
        for step in range(1, n):
            rise = p[uint64(p_first + step)] - p[uint64(p_first + step - 1)]
            run = x[uint64(first + step)] - x[uint64(first + step - 1)]
            pdf[uint64(first + step)] = _finite_or_nan(rise / run)
            ties += run == 0.0
        if n:
            pdf[first] = np.nan
        if ties:
            _share_densities(x, cdf, first, first + n, pdf)
        first += n
    for row in range(uint64(first)):
        hf[row] = _finite_or_nan(pdf[row] / sf[row])


@inlined
def _share_densities(x: Floats, cdf: Floats, first: int, stop: int, pdf: Floats) -> None:
    start = first
    while start < stop:
        end, density = start + 1, np.nan
        while end < stop and x[end] == x[start]:
            end += 1
        if start > first:
            density = _finite_or_nan((cdf[end - 1] - cdf[start - 1]) / (x[start] - x[start - 1]))
        for row in range(start, end):
            pdf[row] = density
        start = end
