"""What the simulation of censored samples draws from."""

import functools
import math

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.kernels.goodness import pattern_draws
from ppbatch.stats.families import Standard
from ppbatch.stats.null.simulation import TAIL_REACH
from ppbatch.stats.piecewise_tables import piecewise_table


@functools.cache
def draw_pool() -> Floats:
    """Exponentials and normals: evenly spaced quantiles, shuffled, so that the pool itself has no luck."""
    size, random = 1 << pattern_draws.POOL_BITS, np.random.default_rng(0)
    p = (np.arange(size) + 0.5) / size
    rows = random.permutation(-np.log(p)), random.permutation(special.ndtri(p))
    return np.stack([np.resize(row, pattern_draws.POOL_LENGTH) for row in rows])


def pattern_tables(
    standard: Standard, most_units: int, node_count: int, from_top: bool
) -> tuple[Floats, Floats]:
    """Quantiles by hazard and by position, as far into the tails as a draw among this many units can fall."""
    least_hazard = 2.0 ** -(pattern_draws.POOL_BITS + 1 + int(most_units).bit_length())
    return _tables(standard, min(least_hazard, TAIL_REACH / 8), node_count, from_top)


@functools.lru_cache(maxsize=16)
def _tables(standard: Standard, reach: float, node_count: int, from_top: bool) -> tuple[Floats, Floats]:
    table = piecewise_table(standard, reach / 2, node_count)
    segments = round(math.log2(pattern_draws.GREATEST_HAZARD / reach)) * pattern_draws.SEGMENTS_PER_OCTAVE
    by_hazard = np.empty((table.shape[2], segments, 2))
    pattern_draws.tabulate_by_hazard(table, from_top, by_hazard)
    return by_hazard, table
