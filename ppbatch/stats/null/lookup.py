"""P-values and critical values of the PPCC for complete samples."""

import functools

import numpy as np
from scipy import special

from ppbatch.arrays import Floats, Ints
from ppbatch.errors import PPBatchError
from ppbatch.kernels.goodness.null import look_up_p
from ppbatch.stats.families import Standard
from ppbatch.stats.null.simulation import FEWEST_TESTED_POINTS, SHAPE_PLACES
from ppbatch.stats.null.store import null_table
from ppbatch.stats.positions import Positions

# The simulated tails of ln p bend by 0.2 to 1 where the family's own tails are exponential or lighter.
_LIGHT_TAIL_BEND, _NO_BEND = 0.25, 1e-9


@functools.lru_cache(maxsize=64)
def tail_bend(standard: Standard) -> float:
    """How fast ln p may be taken to steepen beyond the simulated range. Under a power law it does not."""
    if standard.search is not None:
        return _NO_BEND
    tails = np.array([1e-4, 1e-7, 1e-10])
    near, far = np.abs(np.diff([standard(tails), standard(1 - tails)])).T
    return _LIGHT_TAIL_BEND if (far <= 1.01 * near).all() else _NO_BEND


def complete_p_values(
    standard: Standard, positions: Positions, seed: int, n: Ints, r: Floats, shape: Floats
) -> Floats:
    """The chance of a PPCC as low as `r` in a true sample of `n`. `shape` matters where it was searched."""
    table = null_table(standard, positions, seed)
    shape_places = np.empty(0)
    if standard.search is not None:
        shape_places = (np.clip(standard.search.place_of(shape), -1, 1) + 1) / 2 * (len(SHAPE_PLACES) - 1)
    size_places = table.size_places(n)
    p = np.empty(len(r))
    look_up_p(table.misfits, table.logits, tail_bend(standard), size_places, shape_places, n, r, p)
    return p


def critical_ppcc(standard: Standard, positions: Positions, n: int, alpha: float) -> float:
    """The PPCC whose p-value is `alpha`. A searched shape gets the lowest such value over its range."""
    shapes = np.zeros(1) if standard.search is None else standard.search.shape_at(SHAPE_PLACES)
    ends = standard(positions.at(np.array([1.0, n]), n), shapes[0] if standard.search else None)
    if n - np.count_nonzero(~np.isfinite(ends)) < FEWEST_TESTED_POINTS:
        raise PPBatchError(
            f"With {positions.name!r} positions a sample of {n} has too few points on the line to test. "
            "Use a larger n, or positions that avoid 0 and 1."
        )
    sizes = np.full(len(shapes), n)
    low, high = np.full(len(shapes), -40.0), np.full(len(shapes), 40.0)
    for _ in range(60):
        middle = (low + high) / 2
        rejected = complete_p_values(standard, positions, 0, sizes, special.expit(middle), shapes) < alpha
        low, high = np.where(rejected, middle, low), np.where(rejected, high, middle)
    return float(special.expit(high.min()))
