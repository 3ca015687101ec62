"""Simulate the null distribution of the PPCC for complete samples, on a grid of sizes and shapes."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ppbatch import progress
from ppbatch.arrays import Floats
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.goodness import null
from ppbatch.stats.families import Standard
from ppbatch.stats.piecewise_tables import piecewise_table
from ppbatch.stats.positions import Positions

# Raise this with any change here or in the kernels that alters a table: it names the cache's folder.
TABLE_VERSION = 1

_SIZES = (
    *range(3, 13), 14, 16, 19, 23, 28, 34, 42, 52, 65, 82, 105, 135, 180, 250, 350, 500, 750, 1200,
    2000, 4000, 10_000, 30_000, 100_000, 300_000, 1_000_000,
)  # fmt: skip
_SIZES_WITHOUT_SEARCH = (*_SIZES, 10_000_000, 100_000_000)
SHAPE_PLACES = np.linspace(-1, 1, 21)
_DRAWS, _DRAWS_WHEN_HELD, _DRAWS_WITH_SEARCH = 1_000_000, 400_000, 24_000
_LOGITS = np.linspace(7, special.logit(1e-4), 64)
_LOGITS_WITH_SEARCH = np.linspace(5, special.logit(2e-3), 35)
_DRAWS_PER_CALL = 4000
_CORRECTIONS = 4
# Corrected thresholds still miss by up to a third at some shapes, so they aim a little below the level.
_CORRECTED_AIM = 0.9
# Uniform draws closer than this to 0 or 1 are too rare to matter.
TAIL_REACH = 2.0**-44
FEWEST_TESTED_POINTS = 3


def grid_sizes(standard: Standard) -> tuple[int, ...]:
    return _SIZES_WITHOUT_SEARCH if standard.search is None else _SIZES


def level_logits(standard: Standard) -> Floats:
    """The logits of the p-values at which a table holds the misfit."""
    return _LOGITS if standard.search is None else _LOGITS_WITH_SEARCH


def simulate_size(standards: Sequence[Standard], positions: Positions, n: int, seed: int) -> list[Floats]:
    """Return an array [shape, level] of misfits for each standard. All are searched, or held, or neither.

    They share their uniform draws, which cost more than the fits.
    """
    indices, weights = np.empty(null.MOST_SIMULATED_RANKS, np.int64), np.empty(null.MOST_SIMULATED_RANKS)
    count = null.thin(n, indices, weights)
    ranks, weights = indices[:count].astype(np.float64) + 1, weights[:count]
    p, spacings = positions.at(ranks, n), np.diff(ranks, prepend=0, append=n + 1)
    draws = _DRAWS_WITH_SEARCH if standards[0].search else _DRAWS_WHEN_HELD if standards[0].held else _DRAWS
    plans = [_plan(standard, n, p) for standard in standards]
    outcomes = [np.empty((2, len(truths), draws)) for truths, _, _ in plans]
    random = np.random.default_rng([seed, n])
    for first in range(0, draws, _DRAWS_PER_CALL):
        progress.checkpoint()
        sums = np.cumsum(random.standard_gamma(spacings, (_DRAWS_PER_CALL, count + 1)), axis=1)
        uniforms, some = sums[:, :-1] / sums[:, -1:], slice(first, first + _DRAWS_PER_CALL)
        for (truths, table, basis), standard, outcome in zip(plans, standards, outcomes, strict=True):
            fit = table, basis, p, weights, standard.held
            for truth, misfits, places in zip(truths, *outcome, strict=True):
                null.simulate_misfits(uniforms, truth, *fit, misfits[some], places[some])
    # Single precision keeps the shipped tables small, and fresh ones equal to them.
    return [
        _thresholds(standard, *outcome).astype(np.float32)
        for standard, outcome in zip(standards, outcomes, strict=True)
    ]


def _thresholds(standard: Standard, misfits: Floats, places: Floats) -> Floats:
    """The misfit at each level by shape, from draws of each true shape and the places that were fitted.

    A group is looked up at its fitted shape. An outlier drags that toward heavy tails, where misfits are
    large, so the plain quantiles would reject far too seldom. Each correction moves a shape's threshold by
    what its own draws, looked up that way, show to be missing.
    """
    logits = level_logits(standard)
    shares = special.expit(-logits if standard.search is None else -logits - np.log(_CORRECTED_AIM))
    thresholds = np.quantile(misfits, shares, axis=1)
    for _ in range(0 if standard.search is None else _CORRECTIONS):
        progress.checkpoint()
        for share, row in zip(shares, thresholds, strict=True):
            missing = np.quantile(misfits - np.interp(places, SHAPE_PLACES, row), share, axis=1)
            row += np.convolve(np.pad(missing, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    return np.sort(thresholds, axis=0).T


def _plan(standard: Standard, n: int, p: Floats) -> tuple[list[Floats], Floats, Floats]:
    """The tables to draw from, the table to fit by, and the basis of the shape search."""
    if standard.search is None:
        table = piecewise_table(standard, TAIL_REACH)
        return [table], table, np.empty((0, 0, 0))
    # The series must resolve 1 - r, which shrinks with n while the curve sharpens.
    node_count = 32 if n <= 180 else 96 if n <= 10_000 else 192
    truths = [
        piecewise_table(standard.fixed_at(s), TAIL_REACH) for s in standard.search.shape_at(SHAPE_PLACES)
    ]
    tails = np.minimum(p, 1 - p)
    return truths, piecewise_table(standard, tails[tails > 0].min(), node_count), chebyshev.basis(node_count)
