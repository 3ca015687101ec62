"""Where a family's distribution ends."""

import functools
from collections.abc import Callable

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.stats import quantiles
from ppbatch.stats.families import Standard

LOWER, UPPER = 0, 1
_SHAPES_TRIED = 33
# These families end at this number over the shape, on the side of its sign. Their functions are far slower.
_OVER_SHAPE: dict[Callable[..., Floats], float] = {
    quantiles.gev: 1,
    quantiles.genpareto: -1,
    quantiles.pearson3: -2,
}


def standard_end(standard: Standard, side: int, shape: Floats) -> Floats:
    """The standard quantile at 0 or 1: one per shape, or a single one if all shapes share it."""
    if len(ends := _distinct_ends(standard, side)) == 1:
        return ends
    with np.errstate(all="ignore"):
        if standard.function not in _OVER_SHAPE:
            return standard.function(np.array([float(side)]), shape)
        end, outward = _OVER_SHAPE[standard.function] / shape, 1 if side == UPPER else -1
        # Dividing by false gives infinity without a branch, which mixed signs would mispredict.
        return outward * np.abs(end) / (outward * end > 0)


def bounded_sides(standard: Standard) -> list[int]:
    """The sides on which some shape has an end."""
    return [side for side in (LOWER, UPPER) if np.isfinite(_distinct_ends(standard, side)).any()]


@functools.lru_cache(maxsize=128)
def _distinct_ends(standard: Standard, side: int) -> Floats:
    p = np.array([float(side)])
    if standard.search is None:
        return standard(p)
    # Calling `standard` itself would hide an end that only some shapes have.
    with np.errstate(all="ignore"):
        return np.unique(standard.function(p, standard.search.shape_at(np.linspace(-1, 1, _SHAPES_TRIED))))
