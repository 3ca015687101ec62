"""The rows of `points`: one per plotted observation."""

import numpy as np
import polars as pl

from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.exclusion import count_excluding
from ppbatch.analysis.lines import fit_lines
from ppbatch.analysis.points import Points, spread_out, starts_of
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.sample_tables import ranks_of


def point_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """A group with nothing to plot gets one row of nulls, so that it does not vanish."""
    sequential, points = points, points.with_ties(job.ties)
    lengths = points.lengths
    rows, (p, p_starts) = spread_out(points.starts, lengths), points.cdf
    p_rows = rows if points.ranks is not None else spread_out(p_starts, lengths)
    x, cdf = points.x[rows], p[p_rows]
    pdf, sf = _density(x, cdf, lengths), 1 - cdf
    with np.errstate(all="ignore"):
        found = {
            "value": x,
            "rank": ranks_of(lengths) if points.ranks is None else points.ranks[rows],
            "cdf": cdf,
            "sf": sf,
            "chf": columns.finite_or_nan(-np.log1p(-cdf)),
            "pdf": pdf,
            "hf": columns.finite_or_nan(pdf / sf),
        }
    for family in job.families:
        lines = estimate(sequential, fit_lines(points, family, job), family, job)
        tally.count_fits(lines.status)
        tally.excluding += count_excluding(points, lines, family)
        shape, loc, scale = (np.repeat(column, lengths) for column in (lines.shape, lines.loc, lines.scale))
        q = (
            family.standard(cdf, shape)
            if family.standard.search
            else points.quantiles(family.standard)[0][p_rows]
        )
        q = columns.finite_or_nan(q)
        fitted = columns.finite_or_nan(family.value_at(q, shape, loc, scale))
        with np.errstate(over="ignore"):
            found |= {"theoretical": q, "fitted": fitted, "residual": columns.finite_or_nan(x - fitted)}
    if not lengths.all():
        gaps = starts_of(lengths)[lengths == 0]
        found = {name: np.insert(column, gaps, np.nan) for name, column in found.items()}
    return columns.to_frame(columns.repeat_keys(keys, np.maximum(lengths, 1)), found)


def _density(x: Floats, cdf: Floats, lengths: Ints) -> Floats:
    """The rise in cdf over the rise in value since the previous distinct value, shared by a tie's points."""
    opens_group = np.zeros(len(x), bool)
    opens_group[starts_of(lengths)[lengths > 0]] = True
    opens_tie = opens_group.copy()
    opens_tie[1:] |= x[1:] != x[:-1]
    firsts = np.flatnonzero(opens_tie)
    sizes = np.diff(firsts, append=len(x))
    with np.errstate(all="ignore"):
        pdf = np.diff(cdf[firsts + sizes - 1], prepend=np.nan) / np.diff(x[firsts], prepend=np.nan)
    pdf[opens_group[firsts]] = np.nan
    return np.repeat(columns.finite_or_nan(pdf), sizes)
