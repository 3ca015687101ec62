"""The first step of `monitor`: a row per series and window, with all that is kept of its readings."""

import numpy as np
import polars as pl

from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Floats
from ppbatch.job import Job
from ppbatch.kernels.monitoring.profiles import PERCENTILES, profiles

PERCENTILE_NAMES = tuple(f"percentile_{percent}" for percent in PERCENTILES)
# Few enough to shed the noise of single precision, so that a step of 0.1 reads as 0.1.
_STEP_DIGITS = 4


def profile_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    percentiles, steps = np.empty((len(PERCENTILES), len(points.starts))), np.empty(len(points.starts))
    profiles(points.x, points.starts, points.lengths, percentiles, steps)
    counts = {"n": points.units, "n_dropped": points.dropped, "resolution": _tidy(steps)}
    return columns.to_frame(keys, counts | dict(zip(PERCENTILE_NAMES, percentiles, strict=True)))


def _tidy(steps: Floats) -> Floats:
    return pl.Series(steps).round_sig_figs(_STEP_DIGITS).to_numpy()
