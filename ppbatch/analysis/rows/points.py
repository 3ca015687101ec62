"""The rows of `points`: one per plotted observation."""

import numpy as np
import polars as pl

from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.exclusion import count_excluding
from ppbatch.analysis.lines import fit_lines
from ppbatch.analysis.points import Points, spread_out, starts_of
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Floats
from ppbatch.job import Job
from ppbatch.kernels.fitting.empirical import empirical_functions


def point_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """A group with nothing to plot gets one row of nulls, so that it does not vanish."""
    sequential, points = points, points.with_ties(job.ties)
    lengths = points.lengths
    found = _empirical_columns(points)
    x, cdf = found["value"], found["cdf"]
    for family in job.families:
        lines = estimate(sequential, fit_lines(points, family, job), family, job)
        tally.count_fits(lines.status)
        tally.excluding += count_excluding(points, lines, family)
        shape, loc, scale = (np.repeat(column, lengths) for column in (lines.shape, lines.loc, lines.scale))
        q = (
            family.standard(cdf, shape)
            if family.standard.search
            else points.quantiles(family.standard)[0][spread_out(points.cdf[1], lengths)]
        )
        q = columns.finite_or_nan(q)
        fitted = columns.finite_or_nan(family.value_at(q, shape, loc, scale))
        with np.errstate(over="ignore"):
            found |= {"theoretical": q, "fitted": fitted, "residual": columns.finite_or_nan(x - fitted)}
    if not lengths.all():
        gaps = starts_of(lengths)[lengths == 0]
        found = {name: np.insert(column, gaps, np.nan) for name, column in found.items()}
    return columns.to_frame(columns.repeat_keys(keys, np.maximum(lengths, 1)), found)


def _empirical_columns(points: Points) -> dict[str, Floats]:
    lengths, (p, p_starts) = points.lengths, points.cdf
    rows = slice(None) if lengths.sum() == len(points.x) else spread_out(points.starts, lengths)
    x = points.x[rows]
    with np.errstate(all="ignore"):
        hazards = columns.finite_or_nan(-np.log1p(-p))
    found = {name: columns.long_column(len(x)) for name in ("rank", "cdf", "sf", "chf", "pdf", "hf")}
    empirical_functions(x, lengths, p, hazards, p_starts, tuple(found.values()))
    if points.ranks is not None:
        found["rank"][:] = points.ranks[rows]
    return {"value": x, **found}
