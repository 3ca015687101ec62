"""Where a family's distribution ends."""

import functools

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.stats.families import Standard

LOWER, UPPER = 0, 1
_SHAPES_TRIED = 33


def standard_end(standard: Standard, side: int, shape: Floats) -> Floats:
    """The standard quantile at 0 or 1. Calling `standard` would hide an end that only some shapes have."""
    p = np.array([float(side)])
    if standard.search is None:
        return standard(p)
    with np.errstate(all="ignore"):
        return standard.function(p, shape)


@functools.lru_cache(maxsize=64)
def bounded_sides(standard: Standard) -> tuple[int, ...]:
    """The sides on which some shape has an end."""
    places = np.linspace(-1, 1, _SHAPES_TRIED)
    shapes = places if standard.search is None else standard.search.shape_at(places)
    return tuple(side for side in (LOWER, UPPER) if np.isfinite(standard_end(standard, side, shapes)).any())
