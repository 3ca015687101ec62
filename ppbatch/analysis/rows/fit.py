"""The rows of `fit`: one per group and family."""

import numpy as np
import polars as pl

from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.exclusion import count_excluding
from ppbatch.analysis.lines import fit_lines
from ppbatch.analysis.p_values import MOST_DRAWS, Trial
from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.job import Job


def fit_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """Until the whole run is known, `q_value` holds the p-value that it will be computed from."""
    plotted = points.with_ties(job.ties)
    trial = None if job.p_values is None else Trial.of(points, job)
    per_family = []
    for family in job.families:
        line = fit_lines(plotted, family, job)
        lines = estimate(points, line, family, job)
        p, test = None, {}
        if trial is not None:
            p = trial.p_values(line, trial.lines([line], [family], job)[0], family, None, MOST_DRAWS)
            resolution = np.where(np.isnan(lines.ppcc), np.nan, trial.resolution)
            test = {"p_value": p, "q_value": p, "resolution": resolution}
        per_family.append(columns.fit_columns(points, lines, [family], None, test, job))
        tally.count_fits(per_family[-1]["status"], p)
        tally.excluding += count_excluding(points, lines, family)

    count = len(per_family)
    rows = per_family[0]
    if count > 1:
        rows = {name: np.stack([found[name] for found in per_family], axis=1).ravel() for name in rows}
    codes = (
        np.tile(np.arange(count), len(points.starts)) if count > 1 else np.zeros(len(points.starts), np.uint8)
    )
    dist = columns.labels([family.name for family in job.families], codes)
    status = columns.status_column(rows.pop("status"))
    return columns.to_frame(columns.repeat_keys(keys, count), {"dist": dist, "status": status, **rows})
