"""The rows of `screen`: one per group, for the family chosen."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.exclusion import count_excluding
from ppbatch.analysis.lines import Lines, fit_lines
from ppbatch.analysis.p_values import MOST_DRAWS, Trial
from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.goodness import choice
from ppbatch.kernels.goodness.null import ENOUGH_WORSE_DRAWS

_FEWEST_DRAWS = 400
# Correlations that agree to this many digits are equal, and the order of `dist` decides.
_MERIT_DIGITS = 13


def screen_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """Until the whole run is known, `q_value` holds each group's largest p-value and nothing is flagged."""
    plotted, trial = points.with_ties(job.ties), Trial.of(points, job)
    lines = [fit_lines(plotted, family, job) for family in job.families]
    tested = [trial.lines(line, family, job) for line, family in zip(lines, job.families, strict=True)]

    # Enough draws to tell whether a censored fit is rejected. Only p-values that are reported need more.
    draws = min(max(math.ceil(ENOUGH_WORSE_DRAWS / job.alpha), _FEWEST_DRAWS), MOST_DRAWS)
    candidates = list(zip(lines, tested, job.families, strict=True))
    p = np.stack([trial.p_values(*candidate, None, draws) for candidate in candidates])
    order = _rank(lines, tested, p, job)
    rough = (points.censored > 0) & (p < ENOUGH_WORSE_DRAWS / draws)
    rough &= ~(p >= job.alpha).any(axis=0) | (np.arange(len(p))[:, None] == order[:, 0])
    if rough.any():
        for row, among, candidate in zip(p, rough, candidates, strict=True):
            row[among] = trial.p_values(*candidate, among, MOST_DRAWS)[among]
        order = _rank(lines, tested, p, job)

    # Where nothing could be fitted, the first candidate says why.
    chosen = np.maximum(order[:, 0], 0)
    flat_index = chosen * len(chosen) + np.arange(len(chosen))
    names = [name for name, column in vars(lines[0]).items() if column is not None]
    best = Lines(*(np.concatenate([vars(line)[name] for line in lines])[flat_index] for name in names))
    largest_p, names = np.fmax.reduce(p), [family.name for family in job.families]
    tally.count_fits(best.status, largest_p)
    for index, family in enumerate(job.families):
        tally.excluding += count_excluding(points, best, family, chosen == index)
    rows: columns.Columns = {
        "dist": columns.labels(names, order[:, 0]),
        "status": columns.status_column(best.status),
        **columns.count_columns(points),
        **columns.line_columns(best),
        "p_value": p.ravel()[flat_index],
        "q_value": largest_p,
        "resolution": np.where(order[:, 0] < 0, np.nan, trial.resolution),
        **_chosen_quantiles(best, chosen, job),
        "flagged": np.zeros(len(chosen), bool),
        "runner_up": columns.labels(names, order[:, 1] if len(names) > 1 else np.full(len(chosen), -1)),
        "plausible": _join(names, order, p >= job.alpha, ~np.isnan(largest_p)),
    }
    return columns.to_frame(keys, rows)


def _rank(lines: Sequence[Lines], tested: Sequence[Lines], p: Floats, job: Job) -> Ints:
    """Each group's fitted candidates, best first."""
    r = np.stack([line.agreement for line in lines])
    if tested[0] is not lines[0]:
        tested_r = np.stack([line.agreement for line in tested])
        r = np.where(np.isnan(r) | np.isnan(tested_r), r, tested_r)
    merit = np.round(r, _MERIT_DIGITS)
    if job.select == "simplest":
        # Tiers: not rejected, by simplicity and then r; rejected, by p; untestable where others are tested.
        simplicity = np.array([[2.0 * (4 - family.fitted_parameters)] for family in job.families])
        with np.errstate(invalid="ignore"):
            merit = np.where(
                p < job.alpha, np.log(p), merit + simplicity - 1000 * (np.isnan(p) & (p >= 0).any(axis=0))
            )
    order = np.empty(merit.shape[::-1], np.int64)
    choice.rank_candidates(merit, order)
    return order


def _chosen_quantiles(best: Lines, chosen: Ints, job: Job) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for index, family in enumerate(job.families if job.quantiles else ()):
        members = chosen == index
        own = Lines(*(column[members] for column in vars(best).values() if column is not None))
        for name, numbers in columns.quantile_columns(own, family, job.quantiles).items():
            found.setdefault(name, np.empty(len(chosen)))[members] = numbers
    return found


def _join(names: Sequence[str], order: Ints, listed: Flags, known: Flags) -> pl.Series:
    import pyarrow as pa

    spelled = [f"{name},".encode() for name in names]
    name_offsets = np.cumsum([0, *map(len, spelled)])
    text, offsets = np.empty(name_offsets[-1] * len(order), np.uint8), np.empty(len(order) + 1, np.int64)
    choice.join_names(order, listed, np.frombuffer(b"".join(spelled), np.uint8), name_offsets, text, offsets)
    buffers = np.packbits(known, bitorder="little"), offsets, text[: offsets[-1]].copy()
    return pl.Series(pa.Array.from_buffers(pa.large_string(), len(order), [*map(pa.py_buffer, buffers)]))
