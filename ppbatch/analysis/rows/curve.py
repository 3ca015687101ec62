"""The rows of `ppcc_curve`: one per group and shape."""

import numpy as np
import polars as pl

from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.job import Job
from ppbatch.kernels.fitting.moments import moments


def curve_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    points, (family,) = points.with_ties(job.ties), job.families
    x, origins = points.logs if family.logarithmic else (points.x, np.ones(len(points.starts)))
    p, p_starts = points.cdf
    ppcc = np.empty((len(points.starts), len(job.shapes)))
    for index, shape in enumerate(job.shapes):
        found = moments(x, points.starts, points.lengths, family.standard(p, shape), p_starts)
        ppcc[:, index] = np.where((found.count >= job.min_points) & (origins > 0), found.r, np.nan)
    rows = {"shape": np.tile(job.shapes, len(ppcc)), "ppcc": ppcc.ravel()}
    return columns.to_frame(columns.repeat_keys(keys, len(job.shapes)), rows)
