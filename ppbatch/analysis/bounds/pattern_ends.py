"""How many samples are simulated on a censoring pattern, and which of them give the bounds."""

import math

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.goodness.pattern_draws import DRAWS_ABREAST

_FEWEST_DRAWS, _FEWEST_BEYOND_AN_END = 2048, 50


def draw_count(confidence: float) -> int:
    wanted = max(_FEWEST_DRAWS, 2 * _FEWEST_BEYOND_AN_END / (1 - confidence))
    return math.ceil(wanted / DRAWS_ABREAST) * DRAWS_ABREAST


def ends_of(draws: Floats, confidence: float) -> Floats:
    """[low or high, ...] along the last axis, which is reordered. One unknown draw makes both unknown."""
    count = draws.shape[-1]
    beyond = int((count + 1) * (1 - confidence) / 2)
    draws.sort()
    return np.where(np.isnan(draws[..., -1]), np.nan, [draws[..., beyond - 1], draws[..., count - beyond]])
