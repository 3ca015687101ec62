"""The first pass of `select="fleet"`: every group votes on the candidates, and the votes choose one.

The p-values of the true family are uniform. A wrong family has too few high ones or, if its test is blind
to the difference, too few lowish ones. Two weights that each average 1 over uniform p-values measure both,
and the lesser mean estimates the share of the fleet that follows the family. A faulty group has p near 0,
where both weights vanish, so it speaks only for a candidate that really fits it.
"""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.p_values import Trial
from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.rows.screen import FEWEST_DRAWS, candidate_lines, correlations
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family

# Votes are whole numbers, whose sum is the same in any order.
_WHOLE_VOTE = 1 << 20
# Makes the weight of lowish p-values, which peaks near 0.1, a Beta(3, 20) density.
_LOWISH_HEIGHT = 4620
# One more parameter must raise the share's logarithm by this much, and by this many times its noise.
_LEAST_GAIN, _NOISE_MARGIN = 0.06, 2.0
# If no candidate suits this share, the few groups that pass must not decide.
_LEAST_SHARE = 0.1


def vote_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """The votes go into the tally. The rows only carry it, and are thrown away."""
    trial = Trial.of(points, job)
    lines, tested, _ = candidate_lines(points, trial, job)
    candidates = zip(lines, tested, job.families, strict=True)
    p = np.stack([trial.p_values(*candidate, None, FEWEST_DRAWS) for candidate in candidates])
    r, any_tested = correlations(lines, tested), np.broadcast_to((p >= 0).any(axis=0), p.shape)
    p = np.nan_to_num(p)
    weights = 3 * p**2, _LOWISH_HEIGHT * p**2 * (1 - p) ** 19, any_tested, r == np.fmax.reduce(r)
    tally.votes = np.stack([np.rint(each * _WHOLE_VOTE).astype(np.int64).sum(axis=1) for each in weights])
    return columns.to_frame(keys, {"n": points.units})


def elect(votes: Ints | int, families: Sequence[Family]) -> Family | None:
    """The family that suits the fleet, or None if no group could be fitted."""
    if isinstance(votes, int) or not votes.any():
        return None
    high, lowish, tested, straightest = votes / _WHOLE_VOTE
    groups = max(tested[0], 1)
    noise = 1 / math.sqrt(groups)
    # In a small fleet, lowish p-values may be missing by chance.
    share = np.minimum(high / groups, lowish / groups + _NOISE_MARGIN * noise)
    if share.max() < _LEAST_SHARE * (1 - noise) or not share.any():
        return families[int(np.argmax(straightest))]
    parameters = np.array([family.fitted_parameters for family in families])
    return families[int(np.argmax(share * np.exp(-parameters * (_LEAST_GAIN + _NOISE_MARGIN * noise))))]
