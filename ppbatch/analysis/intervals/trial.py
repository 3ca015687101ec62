"""Test whether a family suits the counts between inspection times that all of a group's units share."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ppbatch import progress
from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.observations import Intervals
from ppbatch.arrays import Flags, Floats
from ppbatch.job import Job
from ppbatch.kernels.intervals import chi_square
from ppbatch.stats.families import Family, Paper, Standard

_SHAPES, _LOGITS_WITH_SHAPES, _LOGITS = 129, 961, 3841
_GROUPS_PER_CALL = 8192
# Cressie and Read's statistic follows chi-square best at the usual levels, and the deviance in the far tail.
_FAR_TAIL = 0.01


@functools.lru_cache(maxsize=32)
def _quantile_table(standard: Standard) -> Floats:
    search = standard.search
    p = special.expit(chi_square.LOGIT_REACH * np.linspace(-1, 1, _LOGITS_WITH_SHAPES if search else _LOGITS))
    if search is None:
        return standard(p)[None]
    return standard(p, search.shape_at(np.linspace(-1, 1, _SHAPES))[:, None])


@dataclass(frozen=True)
class IntervalTrial:
    """Stands in for a `Trial`. Nothing is simulated, and no rounding step applies."""

    intervals: Intervals

    @property
    def resolution(self) -> Floats:
        return np.full(len(self.intervals.offsets) - 1, np.nan)

    def lines(self, plotted: list[Lines], families: Sequence[Family], job: Job) -> list[Lines]:
        return plotted

    def p_values(
        self, plotted: Lines, tested: Lines, family: Family, among: Flags | None, most_draws: int
    ) -> Floats:
        fitted, search = plotted.status <= Status.AT_BOUND, family.standard.search
        groups = np.flatnonzero(fitted if among is None else fitted & among)
        shape = plotted.shape[groups]
        places = np.zeros(len(groups)) if search is None else np.clip(search.place_of(shape), -1, 1)
        line = family.line_on_paper(shape, plotted.loc[groups], plotted.scale[groups])
        starts, found = np.stack([*line, places], axis=1), np.full((len(groups), 3), np.nan)
        free = np.array([family.paper is not Paper.ORIGIN, family.fixed_shape is None, search is not None])
        room = (chi_square.MOST_PIECES + 1) * np.diff(self.intervals.offsets).max(initial=0)
        work = np.empty((chi_square.WORK_ROWS, room)), np.empty(room, np.int64)
        for first in range(0, len(groups), _GROUPS_PER_CALL):
            progress.checkpoint()
            some = slice(first, first + _GROUPS_PER_CALL)
            model = family.logarithmic, _quantile_table(family.standard), free
            chi_square.compare_counts(*self.intervals, groups[some], starts[some], *model, *work, found[some])
        by_deviance, by_power = special.chdtrc(found[:, 2], np.maximum(found[:, :2].T, 0))
        p = np.full(len(fitted), np.nan)
        p[groups] = np.maximum(by_power, np.clip(by_deviance, np.finfo(np.float64).tiny, _FAR_TAIL))
        return p
