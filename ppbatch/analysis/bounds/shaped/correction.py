"""Correct fiducial bounds where the simulated samples show them to miss too often, or too seldom.

That happens where fits pile up at an end of the range. Each edge may move along a ladder of other tails.
"""

import numpy as np
from scipy import sparse

from ppbatch import progress
from ppbatch.analysis.bounds.shaped.paper import FIRST_LEVEL, ShapePaper
from ppbatch.arrays import Floats

# The ladder's tails, as steps in the logit from the one asked for.
RUNGS = np.linspace(-3, 1, 9)
_ROUNDS, _DRAWS, _LEVEL_STEP = 12, 1500, 4
# Misses between these multiples of the aim are left alone.
_TOO_SELDOM, _TOO_OFTEN = 0.65, 1.45
# A bound that misses too often misleads, and one that misses too seldom is only wide.
_PUSH_OUT, _PULL_IN = 2.0, 0.4


def corrected(
    ladder: Floats, paper: ShapePaper, paths: Floats, true_places: Floats, row_places: Floats, tail: float
) -> Floats:
    """From shifts [rung, row, side, column] to the shifts [row, side, column] that serve."""
    count = paper.curves.shape[1]
    # Neighbouring levels behave alike, so only some are tried.
    tried = np.concatenate([np.arange(FIRST_LEVEL), np.arange(FIRST_LEVEL, count, _LEVEL_STEP)])
    paper, few = paper._replace(curves=paper.curves[:, tried]), ladder[..., tried]
    paths = paths[:, :, : round(_DRAWS * max(0.05 / tail, 1))]
    truth, draw = np.nonzero(np.isfinite(paths).all(axis=0))
    places, centre, log_spread = paths[:, truth, draw]
    errors = (paper.heights(true_places[truth], centre, log_spread) - paper.curves_at(places)).T
    rows = np.interp(places, row_places, np.arange(len(row_places)))
    below = np.minimum(rows.astype(np.int64), len(row_places) - 2)
    reading = _picking(below, 1 - (rows - below), len(row_places)) + _picking(
        below + 1, rows - below, len(row_places)
    )
    cells = truth * len(row_places) + np.rint(rows).astype(np.int64)
    counting = _picking(cells, 1 / np.bincount(truth)[truth], len(true_places) * len(row_places)).T

    def misses(steps: Floats) -> Floats:
        """[true shape, row, side, column]: the share of a shape's samples that land in a row and miss."""
        shifts = _on_ladder(few, steps)
        missed = np.hstack([reading @ shifts[:, 0] > errors, reading @ shifts[:, 1] < errors])
        return (counting @ missed).reshape(len(true_places), *steps.shape)

    steps = np.zeros(few.shape[1:])
    # A row answers for the true shapes that it could miss.
    duty = misses(steps + RUNGS[-1])
    duty /= duty.sum(axis=0) + 1e-3 * tail
    # True shapes crowd toward the ends, which should not outvote the rest in narrowing a bound.
    room = np.sqrt(1 - true_places**2)[:, None, None, None]
    # Where the shape's bound is an end of the range, those on loc and scale cannot miss, however narrowed.
    room = room * (tried >= FIRST_LEVEL)
    for _ in range(_ROUNDS):
        progress.checkpoint()
        ratio = misses(steps).sum(axis=1, keepdims=True) / tail
        narrower = _PULL_IN * room * np.log(np.clip(_TOO_SELDOM / ratio, 1, np.e))
        wider = _PUSH_OUT * np.log(np.maximum(ratio / _TOO_OFTEN, 1))
        steps = np.clip(steps + (duty * (narrower - wider)).sum(axis=0), RUNGS[0], RUNGS[-1])
    spread_out = np.array([np.interp(np.arange(count), tried, unit) for unit in np.eye(len(tried))])
    return _on_ladder(ladder, steps @ spread_out)


def _picking(columns: Floats, weights: Floats, width: int) -> sparse.csr_array:
    return sparse.csr_array((weights, columns, np.arange(len(columns) + 1)), (len(columns), width))


def _on_ladder(ladder: Floats, steps: Floats) -> Floats:
    rung = (steps - RUNGS[0]) / (RUNGS[1] - RUNGS[0])
    below = np.minimum(rung.astype(np.int64), len(RUNGS) - 2)
    low, high = np.take_along_axis(ladder, np.stack([below, below + 1]), axis=0)
    return np.asarray(low + (rung - below) * (high - low))
