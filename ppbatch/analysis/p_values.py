"""Test whether each group's fit holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppbatch import progress
from ppbatch.analysis.intervals.trial import IntervalTrial
from ppbatch.analysis.lines import Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.analysis.unrounding import Unrounded, seeds_of
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job, PValues
from ppbatch.kernels.fitting import chebyshev
from ppbatch.kernels.goodness.censored import censored_p
from ppbatch.stats.families import Family
from ppbatch.stats.null.lookup import complete_p_values, tail_bend
from ppbatch.stats.null.pattern_tables import draw_pool, pattern_tables
from ppbatch.stats.null.simulation import FEWEST_TESTED_POINTS
from ppbatch.stats.shape_search import FEW_NODES, MANY_NODES

MOST_DRAWS = 20_000
# NumPy would widen the codes to compare them with the member itself.
_LAST_FITTED = Status.AT_BOUND.value
# Few enough groups per kernel call that an interrupt is soon heard.
_SIMULATED_PER_CALL = 32
_LARGEST_FOR_FEW_NODES = 180
# Above a limit that hides more units than this, simulated positions too often round to 1.
_MOST_TESTED_BELOW_LIMITS = 2**40


@dataclass(frozen=True)
class Trial:
    """Tests fits on points that are ranked in sequence, whatever `ties` says, with any rounding undone."""

    unrounded: Unrounded
    settings: PValues

    @classmethod
    def of(cls, points: Points, job: Job) -> "Trial | IntervalTrial":
        assert job.p_values is not None
        if points.intervals is not None:
            return IntervalTrial(points.intervals)
        return cls(Unrounded.of(points, job.p_values), job.p_values)

    @property
    def resolution(self) -> Floats:
        return self.unrounded.steps

    def lines(self, plotted: list[Lines], families: Sequence[Family], job: Job) -> list[Lines]:
        """The lines to test, which are the plotted ones wherever they can be."""
        as_plotted = job.ties == "sequential" and not len(self.unrounded.groups)
        return plotted if as_plotted else self.unrounded.lines(families, job)

    def p_values(
        self, plotted: Lines, tested: Lines, family: Family, among: Flags | None, most_draws: int
    ) -> Floats:
        """P-values of the groups `among`, or of all; NaN where no honest one exists."""
        testable = (np.maximum(plotted.status, tested.status) <= _LAST_FITTED) & ~self.unrounded.too_coarse
        testable &= tested.n_points >= FEWEST_TESTED_POINTS
        if among is not None:
            testable &= among
        points, p = self.unrounded.evenly, np.full(len(testable), np.nan)
        if points.lowest_limit is not None:
            testable &= points.censored <= _MOST_TESTED_BELOW_LIMITS
        complete = testable & (points.censored == 0)
        if complete.any():
            groups = slice(None) if complete.all() else np.flatnonzero(complete)
            n, r, shape = points.units[groups], tested.agreement[groups], tested.shape[groups]
            p[groups] = complete_p_values(family.tested, points.positions, self.settings.seed, n, r, shape)
        if not (censored := testable & ~complete).any():
            return p
        small = points.lengths <= _LARGEST_FOR_FEW_NODES
        for members, node_count in ((censored & small, FEW_NODES), (censored & ~small, MANY_NODES)):
            if members.any():
                p[members] = self._simulate(np.flatnonzero(members), tested, family, node_count, most_draws)
        return p

    def _simulate(
        self, groups: Ints, tested: Lines, family: Family, node_count: int, most_draws: int
    ) -> Floats:
        points, search = self.unrounded.evenly, family.standard.search
        assert points.at_risk is not None
        from_top, basis, nodes = points.lowest_limit is not None, np.empty((0, 0, 0)), np.zeros_like(groups)
        if search is not None:
            basis, places = chebyshev.basis(node_count), chebyshev.nodes(node_count)
            nodes = np.searchsorted((places[1:] + places[:-1]) / 2, search.place_of(tested.shape[groups]))
        tables = pattern_tables(
            family.standard, points.units[groups].max(), node_count if search else 1, from_top
        )
        spans = np.stack([points.starts[groups], points.lengths[groups], nodes], axis=1)
        seeds, r, p = seeds_of(points, groups, self.settings), tested.agreement[groups], np.empty(len(groups))
        pattern = points.cdf[0], points.at_risk, from_top, draw_pool(), *tables
        bend, held = tail_bend(family.standard), family.tested.held
        per_call = _SIMULATED_PER_CALL * (
            1 if node_count == MANY_NODES or (search and held) else 4 if search else 16
        )
        for first in range(0, len(groups), per_call):
            progress.checkpoint()
            some = slice(first, first + per_call)
            censored_p(spans[some], seeds[some], r[some], *pattern, basis, bend, held, most_draws, p[some])
        return p
