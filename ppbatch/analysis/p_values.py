"""Test whether each group's fit holds."""

from dataclasses import dataclass, replace

import numpy as np

from ppbatch import progress
from ppbatch.analysis.lines import Lines, Status, fit_lines
from ppbatch.analysis.points import Points, spread_out
from ppbatch.arrays import Flags, Floats, Ints, Words
from ppbatch.job import Job, PValues
from ppbatch.kernels import chebyshev, null, rounding
from ppbatch.kernels.moments import moments
from ppbatch.kernels.sort import sort_groups
from ppbatch.stats.families import Family
from ppbatch.stats.null_lookup import complete_p_values
from ppbatch.stats.null_simulation import FEWEST_TESTED_POINTS, TAIL_REACH
from ppbatch.stats.piecewise_tables import piecewise_table
from ppbatch.stats.shape_search import FEW_NODES, MANY_NODES

MOST_DRAWS = 20_000
# Spreading stays calibrated while the step, in standard deviations, is at most
# _COARSEST_STEP, and n * step ** 5 is at most _COARSEST_IN_LARGE_GROUPS.
_COARSEST_STEP, _COARSEST_IN_LARGE_GROUPS = 1.0, 400.0
_STEP_DIGITS = 6
# Few enough groups per kernel call that an interrupt is soon heard.
_SIMULATED_PER_CALL = 32
_LARGEST_FOR_FEW_NODES = 180


@dataclass(frozen=True)
class Trial:
    """The points that p-values are computed from: ranked in sequence, with any rounding undone.

    `as_plotted` says that they are the very points of the reported line.
    """

    points: Points
    resolution: Floats
    too_coarse: Flags
    as_plotted: bool
    settings: PValues

    @classmethod
    def of(cls, points: Points, job: Job) -> "Trial":
        settings = job.p_values
        assert settings is not None
        steps = np.full(len(points.starts), settings.resolution or 0.0)
        if settings.resolution is None:
            rounding.infer_steps(points.x, points.starts, points.lengths, steps)
        too_coarse = np.zeros(len(steps), bool)
        if not len(groups := np.flatnonzero((steps > 0) & (points.lengths > 0))):
            return cls(points, steps, too_coarse, job.ties == "sequential", settings)
        if settings.resolution is None:
            steps[groups] = _tidy(steps[groups])
        starts, lengths = points.starts[groups], points.lengths[groups]
        spread = moments(points.x, starts, lengths, points.x, starts).sd_x
        coarsest = np.minimum(_COARSEST_STEP, (_COARSEST_IN_LARGE_GROUPS / lengths) ** 0.2)
        too_coarse[groups] = steps[groups] > coarsest * spread

        rows, offsets = spread_out(starts, lengths), np.concatenate([[0], np.cumsum(lengths)])
        scattered = np.empty(len(rows))
        rounding.spread_readings(
            points.x[rows], offsets, steps[groups], _seeds(points, groups, settings), scattered
        )
        x = points.x.copy()
        x[rows] = sort_groups(scattered, offsets)[0]
        return cls(replace(points, x=x), steps, too_coarse, False, settings)

    def lines(self, plotted: Lines, family: Family, job: Job) -> Lines:
        return plotted if self.as_plotted else fit_lines(self.points, family, replace(job, ties="sequential"))

    def p_values(
        self, plotted: Lines, tested: Lines, family: Family, among: Flags | None, most_draws: int
    ) -> Floats:
        """P-values of the groups `among`, or of all; NaN where no honest one exists."""
        testable = (plotted.status <= Status.AT_BOUND) & (tested.status <= Status.AT_BOUND) & ~self.too_coarse
        testable &= tested.n_points >= FEWEST_TESTED_POINTS
        if among is not None:
            testable &= among
        points, p = self.points, np.full(len(testable), np.nan)
        complete = testable & (points.censored == 0)
        if complete.any():
            groups = slice(None) if complete.all() else complete
            n, r, shape = points.units[groups], tested.ppcc[groups], tested.shape[groups]
            p[groups] = complete_p_values(family.standard, points.positions, self.settings.seed, n, r, shape)
        censored, small = testable & ~complete, points.lengths <= _LARGEST_FOR_FEW_NODES
        for members, node_count in ((censored & small, FEW_NODES), (censored & ~small, MANY_NODES)):
            if members.any():
                p[members] = self._simulate(np.flatnonzero(members), tested, family, node_count, most_draws)
        return p

    def _simulate(
        self, groups: Ints, tested: Lines, family: Family, node_count: int, most_draws: int
    ) -> Floats:
        points, search = self.points, family.standard.search
        assert points.at_risk is not None
        reach = min(TAIL_REACH, 2.0**-16 / points.units[groups].max())
        if search is None:
            table, basis, nodes = (
                piecewise_table(family.standard, reach),
                np.empty((0, 0)),
                np.zeros_like(groups),
            )
        else:
            table, basis = piecewise_table(family.standard, reach, node_count), chebyshev.basis(node_count)
            nodes = np.searchsorted(
                (basis[-1, 1:] + basis[-1, :-1]) / 2, search.place_of(tested.shape[groups])
            )
        spans = np.stack([points.starts[groups], points.lengths[groups], nodes], axis=1)
        seeds, r, p = _seeds(points, groups, self.settings), tested.ppcc[groups], np.empty(len(groups))
        pattern = points.cdf[0], points.at_risk, points.lowest_limit is not None
        for first in range(0, len(groups), _SIMULATED_PER_CALL):
            progress.checkpoint()
            some = slice(first, first + _SIMULATED_PER_CALL)
            null.censored_p(spans[some], seeds[some], r[some], *pattern, table, basis, most_draws, p[some])
        return p


def _seeds(points: Points, groups: Ints, settings: PValues) -> Words:
    seeds = np.empty(len(groups), np.uint64)
    rounding.seed_groups(
        points.x, points.starts[groups], points.lengths[groups], settings.seed % 2**63, seeds
    )
    return seeds


def _tidy(steps: Floats) -> Floats:
    """Shed the floating-point noise of a subtraction, so that a step of 0.1 reads as 0.1."""
    digits = np.clip(_STEP_DIGITS - 1 - np.floor(np.log10(steps)), -300, 300)
    up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
    tidied = np.rint(steps * up / down) / up * down
    return np.where(tidied > 0, tidied, steps)
