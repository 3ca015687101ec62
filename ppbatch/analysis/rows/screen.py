"""The rows of `screen`: one per group, for the family chosen."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.exclusion import count_excluding
from ppbatch.analysis.intervals.trial import IntervalTrial
from ppbatch.analysis.lines import Lines, Status, fit_each
from ppbatch.analysis.p_values import MOST_DRAWS, Trial
from ppbatch.analysis.points import Points
from ppbatch.analysis.rows import columns
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.goodness import choice
from ppbatch.kernels.goodness.censored import ENOUGH_WORSE_DRAWS

FEWEST_DRAWS = 400
# Correlations that agree to this many digits are equal, and the order of `dist` decides.
_MERIT_DIGITS = 13
# Merits below any that a plot or a likelihood gives.
_UNPLOTTED, _UNESTIMATED = -1e300, -1e301


def screen_rows(keys: pl.DataFrame, points: Points, job: Job, tally: Tally) -> pl.DataFrame:
    """Until the whole run is known, `q_value` holds each group's largest p-value and nothing is flagged."""
    trial = Trial.of(points, job)
    lines, tested, drafted = candidate_lines(points, trial, job)

    # Enough draws to tell whether a censored fit is rejected. Only p-values that are reported need more.
    draws = min(max(math.ceil(ENOUGH_WORSE_DRAWS / job.alpha), FEWEST_DRAWS), MOST_DRAWS)
    candidates = list(zip(lines, tested, job.families, strict=True))
    p = np.stack([trial.p_values(*candidate, None, draws) for candidate in candidates])
    estimates = _Estimates(points, lines, job)
    order = estimates.rank(_merit(lines, tested, p, job))
    rough = (points.censored > 0) & (p < ENOUGH_WORSE_DRAWS / draws)
    if rough.any():
        rough &= ~(p >= job.alpha).any(axis=0) | (np.arange(len(p))[:, None] == order[:, 0])
        for row, among, candidate in zip(p, rough, candidates, strict=True):
            row[among] = trial.p_values(*candidate, among, MOST_DRAWS)[among]
        order = estimates.rank(_merit(lines, tested, p, job))

    # Where nothing could be fitted, the first candidate says why.
    chosen = np.maximum(order[:, 0], 0)
    flat_index = chosen * len(chosen) + np.arange(len(chosen))
    choosers = [np.flatnonzero(chosen == index) for index in range(len(lines))]
    best = estimates.lines[0].copy()
    for index, (groups, family) in enumerate(zip(choosers, job.families, strict=True)):
        best.put(groups, estimates.lines[index].of(groups))
        if drafted and isinstance(trial, Trial):
            trial.unrounded.plot(groups[drafted[index][groups]], best, family, job)
        tally.excluding += count_excluding(points, best, family, groups)
    largest_p, names = np.fmax.reduce(p), [family.name for family in job.families]
    resolution = np.where(np.isnan(best.ppcc), np.nan, trial.resolution)
    test = {"p_value": p.ravel()[flat_index], "q_value": largest_p, "resolution": resolution}
    found = columns.fit_columns(points, best, job.families, chosen, test, job)
    tally.count_fits(found["status"], largest_p)
    rows: columns.Columns = {
        "dist": columns.labels(names, np.where(best.status <= Status.AT_BOUND, chosen, -1)),
        "status": columns.status_column(found.pop("status")),
        **found,
        "flagged": np.zeros(len(chosen), bool),
        "runner_up": columns.labels(names, estimates.runner_up(order)),
        "plausible": _join(names, order, p >= job.alpha, ~np.isnan(largest_p)),
    }
    return columns.to_frame(keys, rows)


def candidate_lines(
    points: Points, trial: Trial | IntervalTrial, job: Job
) -> tuple[list[Lines], list[Lines], list[Flags]]:
    """Each family's plotted and tested lines, and any groups whose plotted line is only a draft.

    The choice rests on the tested lines, so rounded readings need plotting for the chosen family alone.
    """
    plain = job.ties == "sequential" and job.method == "line"
    if plain and isinstance(trial, Trial) and len(trial.unrounded.groups):
        tested = trial.unrounded.lines(job.families, job)
        drafts = [trial.unrounded.draft_lines(*pair, job) for pair in zip(tested, job.families, strict=True)]
        return [lines for lines, _ in drafts], tested, [drafted for _, drafted in drafts]
    lines = fit_each(points.with_ties(job.ties), job.families, job)
    return lines, trial.lines(lines, job.families, job), []


class _Estimates:
    """Each candidate's `lines` by the job's method, found only for the groups that may choose it."""

    def __init__(self, points: Points, plotted: Sequence[Lines], job: Job) -> None:
        self._points, self._plotted, self._job = points, plotted, job
        self.lines = list(plotted)
        self._tried = np.zeros((len(plotted), len(points.starts)), bool)
        if job.method == "mle":
            self.lines = [replace(line, log_likelihood=np.full(len(line.ppcc), np.nan)) for line in plotted]

    def rank(self, merit: Floats) -> Ints:
        """Each group's candidates, best first. One without an estimate comes after all that have one."""
        if self._job.method == "line":
            return _in_order(merit)
        if self._job.select == "aic":
            self._estimate(~self._tried)
            parameters = np.array([[family.fitted_parameters] for family in self._job.families])
            merit = np.array([line.log_likelihood for line in self.lines]) - parameters
        # A fixed slope has an estimate from one failure, which makes no plot.
        merit = np.where(np.isnan(merit), _UNPLOTTED, merit)
        while True:
            order = _in_order(np.where(self._tried & ~self._fitted(), self._last_places(), merit))
            wanted = (np.arange(len(merit))[:, None] == order[:, 0]) & ~self._tried
            if not wanted.any():
                return order
            self._estimate(wanted)

    def runner_up(self, order: Ints) -> Ints:
        if len(self.lines) == 1:
            return np.full(len(order), -1)
        if self._job.method == "line":
            return order[:, 1]
        return np.where(self._fitted()[order[:, 1], np.arange(len(order))], order[:, 1], -1)

    def _fitted(self) -> Flags:
        return np.stack([line.status <= Status.AT_BOUND for line in self.lines])

    def _last_places(self) -> Floats:
        """Among candidates without an estimate the straightest leads, so that its test is the one shown."""
        return _UNESTIMATED * (3 - np.nan_to_num(np.stack([line.agreement for line in self._plotted])))

    def _estimate(self, wanted: Flags) -> None:
        for index in np.flatnonzero(wanted.any(axis=1)).tolist():
            among, plotted, kept = wanted[index], self._plotted[index], vars(self.lines[index])
            plotted = replace(plotted, status=np.where(among, plotted.status, np.uint8(Status.TOO_FEW)))
            found = vars(estimate(self._points.only(among), plotted, self._job.families[index], self._job))
            names = [name for name, column in found.items() if column is not None]
            self.lines[index] = Lines(*(np.where(among, found[name], kept[name]) for name in names))
        self._tried |= wanted


def correlations(lines: Sequence[Lines], tested: Sequence[Lines]) -> Floats:
    """The agreement by [candidate, group], with any rounding undone."""
    r = np.stack([line.agreement for line in lines])
    if tested[0] is not lines[0]:
        tested_r = np.stack([line.agreement for line in tested])
        np.copyto(r, tested_r, where=~(np.isnan(r) | np.isnan(tested_r)))
    return np.round(r, _MERIT_DIGITS, out=r)


def _merit(lines: Sequence[Lines], tested: Sequence[Lines], p: Floats, job: Job) -> Floats:
    """What the plots say for each candidate: NaN where there is none."""
    merit = correlations(lines, tested)
    if job.select != "simplest":
        return merit
    choice.prefer_simple(p, job.alpha, np.array([family.fitted_parameters for family in job.families]), merit)
    return merit


def _in_order(merit: Floats) -> Ints:
    order = np.empty(merit.shape[::-1], np.int64)
    choice.rank_candidates(merit, order)
    return order


def _join(names: Sequence[str], order: Ints, listed: Flags, known: Flags) -> pl.Series:
    import pyarrow as pa

    spelled = [f"{name},".encode() for name in names]
    name_offsets = np.cumsum([0, *map(len, spelled)])
    text = np.empty(name_offsets[-1] * (len(order) + 1) + choice.STRIDE, np.uint8)
    offsets, letters = np.empty(len(order) + 1, np.int64), b"".join(spelled) + bytes(choice.STRIDE)
    choice.join_names(order, listed, np.frombuffer(letters, np.uint8), name_offsets, text, offsets)
    buffers = np.packbits(known, bitorder="little"), offsets, text[: offsets[-1]].copy()
    return pl.Series(pa.Array.from_buffers(pa.large_string(), len(order), [*map(pa.py_buffer, buffers)]))
