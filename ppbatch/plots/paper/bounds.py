"""The engine's confidence bounds along the whole of a fitted line."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ppbatch.analysis.rows.readings import reading_names
from ppbatch.arrays import Floats
from ppbatch.job import Job, Task
from ppbatch.plots.group_rows import GroupRows
from ppbatch.stats.families import Family

_LEVELS = 57
# From about 0.1% to 99.9% at least, and never beyond 1e-9 from either end.
_LEAST_LOGIT, _MOST_LOGIT = 7.0, 21.0


def line_bounds(rows: GroupRows, job: Job, family: Family, shown: Floats) -> pl.DataFrame:
    """The `low` and `high` bounds of the quantile at each `cdf`, over all the probabilities `shown`.

    Levels without bounds are left out. Where zeros are a mass, they are those of the positive values.
    """
    logits = np.r_[special.logit(shown[(shown > 0) & (shown < 1)]), -_LEAST_LOGIT, _LEAST_LOGIT]
    ends = np.clip([logits.min(), logits.max()], -_MOST_LOGIT, _MOST_LOGIT)
    levels = special.expit(np.linspace(ends[0], ends[1], _LEVELS))
    if job.zeros == "mass":
        rows = rows.without_zeros(job.left_censored)
    asked = replace(job, task=Task.FIT, families=(family,), p_values=None, at=(), zeros="value")
    asked = asked.with_quantiles(levels)
    fit = rows.run(asked).row(0, named=True)
    found = {end: [fit[f"{name}_{end}"] for name in reading_names(asked)] for end in ("low", "high")}
    return pl.DataFrame(found, dict.fromkeys(found, pl.Float64)).with_columns(cdf=levels).drop_nulls()
