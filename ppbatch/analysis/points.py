"""From a Block's raw values to the points of each group's plot."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ppbatch.analysis.block import Block
from ppbatch.analysis.observations import Intervals, Observations
from ppbatch.analysis.zeros import ZeroMass
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job, Task
from ppbatch.kernels.fitting import ranks as rank_kernels
from ppbatch.kernels.fitting.logarithms import logarithms
from ppbatch.kernels.fitting.sort import LARGEST_NETWORK, Outline, outline_groups, sort_groups
from ppbatch.stats import quantiles
from ppbatch.stats.families import Standard
from ppbatch.stats.piecewise_tables import quantiles_at
from ppbatch.stats.positions import Positions
from ppbatch.stats.sample_tables import quantile_table, ranks_of
from ppbatch.stats.support import UPPER, bounded_sides

_IDENTITY = Standard(quantiles.uniform)
_TIE_RULES = {
    "average": rank_kernels.AVERAGE,
    "highest": rank_kernels.HIGHEST,
    "collapse": rank_kernels.COLLAPSE,
}
# Up to this size, counting finds the distinct sizes faster than sorting does.
_LARGEST_COUNTED_SIZE = 1 << 16
# In larger groups, the rounding error of a rank can carry its position past 1.
_MOST_UNITS_CLEAR_OF_ONE = 1 << 26


@dataclass(frozen=True)
class Points:
    """Each group's plotted values, ascending: `lengths[g]` of them in `x`, from `starts[g]` on.

    `ranks` and `at_risk` lie parallel to `x`. They are None where every group has the ranks 1 to n, and
    then groups of one size share a table of quantiles.

    Censored units are not plotted. `lowest_limit` is each group's least left-censored value, under left
    censoring. `longest_running` is its greatest right-censored one, if a family has an upper bound.

    Where a job needs only an `outline`, `x` is empty.
    """

    x: Floats
    starts: Ints
    lengths: Ints
    units: Ints
    censored: Ints
    dropped: Ints
    positions: Positions
    ranks: Floats | None = None
    at_risk: Floats | None = None
    lowest_limit: Floats | None = None
    longest_running: Floats | None = None
    marked_rows: Observations | None = None
    zero_mass: ZeroMass | None = None
    intervals: Intervals | None = None
    outline: Outline | None = None

    def lowest(self, groups: Ints | Flags | slice) -> Floats:
        """Of groups that have points, as is `highest`."""
        return self.x.take(self.starts[groups]) if self.outline is None else self.outline.lowest[groups]

    def highest(self, groups: Ints | Flags | slice) -> Floats:
        if self.outline is not None:
            return self.outline.highest[groups]
        return self.x.take(self.starts[groups] + self.lengths[groups] - 1)

    @property
    def observations(self) -> Observations:
        if self.marked_rows is not None:
            return self.marked_rows
        spans = (np.stack([each, np.zeros_like(each)], axis=1) for each in (self.starts, self.lengths))
        return Observations(self.x, next(spans), next(spans), np.empty(0, np.int64), False)

    @functools.cached_property
    def logs(self) -> tuple[Floats, Floats]:
        """ln(x / origin), and each group's origin: NaN if log paper cannot show the group."""
        return logarithms(self.x, self.starts, self.lengths)

    @functools.cached_property
    def cdf(self) -> tuple[Floats, Ints]:
        """The plotting positions, and where each group's start among them."""
        if self.ranks is None:
            return self.quantiles(_IDENTITY)
        slots = np.diff(self.starts, append=len(self.x))
        p = self.positions.at(self.ranks, np.repeat(self.units.astype(np.float64), slots))
        if self.units.max(initial=0) > _MOST_UNITS_CLEAR_OF_ONE:
            np.minimum(p, 1.0, out=p)
        return p, self.starts

    def quantiles(self, standard: Standard) -> tuple[Floats, Ints]:
        """The standard quantiles at the positions, laid out as `cdf` is."""
        if self.ranks is not None:
            return quantiles_at(standard, self.cdf[0]), self.starts
        sizes, table_starts = self._distinct_sizes
        return quantile_table(standard, self.positions, sizes), table_starts

    @functools.cached_property
    def _distinct_sizes(self) -> tuple[Ints, Ints]:
        if self.lengths.max(initial=0) > _LARGEST_COUNTED_SIZE:
            sizes, size_of_group = np.unique(self.lengths, return_inverse=True)
            return sizes, (np.cumsum(sizes) - sizes)[size_of_group]
        sizes = np.flatnonzero(np.bincount(self.lengths))
        start_of_size = np.empty(self.lengths.max(initial=0) + 1, np.int64)
        start_of_size[sizes] = np.cumsum(sizes) - sizes
        return sizes, start_of_size[self.lengths]

    def only(self, among: Flags) -> Points:
        """With the other groups emptied, so that they cost an estimator nothing."""
        if among.all():
            return self
        rows = self.marked_rows
        return replace(
            self,
            lengths=self.lengths * among,
            units=self.units * among,
            censored=self.censored * among,
            marked_rows=rows and rows._replace(lengths=rows.lengths * among[:, None]),
            intervals=self.intervals and self.intervals.only(among),
        )

    def with_ties(self, rule: str) -> Points:
        if rule == "sequential":
            return self
        lengths = self.lengths.copy()
        if self.ranks is None:
            x, starts, ranks = self.x[spread_out(self.starts, lengths)], starts_of(lengths), ranks_of(lengths)
        else:
            x, starts, ranks = self.x.copy(), self.starts, self.ranks.copy()
        rank_kernels.resolve_ties(_TIE_RULES[rule], starts, lengths, x, ranks)
        return replace(self, x=x, starts=starts, lengths=lengths, ranks=ranks, at_risk=None)


def starts_of(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def spread_out(starts: Ints, lengths: Ints) -> Ints:
    """The index of every element of every group in turn."""
    return np.arange(lengths.sum()) + np.repeat(starts - starts_of(lengths), lengths)


def count_units(block: Block) -> Ints:
    """Rows of observed, censored and dropped units per group, for a block with marks."""
    assert block.marks is not None
    units = np.empty((3, len(block)), np.int64)
    rank_kernels.tally_units(block.values, block.marks, block.offsets, units)
    return units


def _outline_suffices(job: Job) -> bool:
    family, *others = job.families or (None,)
    if job.task is not Task.FIT or family is None or others or family.logarithmic or family.standard.search:
        return False
    is_plain = (job.method, job.ties, job.zeros) == ("line", "sequential", "value")
    return is_plain and job.p_values is None and job.confidence is None


def _complete_points(block: Block, job: Job) -> Points:
    sizes, outline = np.diff(block.offsets), None
    # An outline takes quantiles for every size, since any number of values may be dropped.
    largest = int(sizes.max(initial=0))
    if largest <= LARGEST_NETWORK and 0 < largest**2 <= len(block.values) and _outline_suffices(job):
        q = quantile_table(job.families[0].standard, job.positions, np.arange(1, largest + 1))
        x, (outline, lengths) = np.empty(0), outline_groups(block.values, block.offsets, q)
    else:
        x, lengths = sort_groups(block.values, block.offsets)
    none = np.zeros_like(lengths)
    return Points(
        x, block.offsets[:-1], lengths, lengths, none, sizes - lengths, job.positions, outline=outline
    )


def sequential_points(block: Block, job: Job, units: Ints | None) -> Points:
    """Sort and rank each group, giving ties consecutive ranks. `units` comes from `count_units`."""
    if block.marks is None or units is None:
        return _complete_points(block, job)

    observed, censored, dropped = units
    parted, offsets = np.empty(len(block.values)), np.empty(2 * len(block) + 1, np.int64)
    rank_kernels.split_censored(block.values, block.marks, block.offsets, parted, offsets)
    ordered, lengths = sort_groups(parted, offsets)
    weights = np.empty(0, np.int64)
    if block.marks.max(initial=0) > 3:
        weights = np.zeros(len(ordered), np.int64)
        rank_kernels.gather_weights(block.values, block.marks, ordered, offsets, lengths, weights)
    n, columns = observed + censored, np.empty((3, observed.sum()))
    lowest_limit = longest_running = None
    if job.left_censored:
        rank_kernels.hirsch_stedinger_ranks(ordered, offsets, lengths, weights, n, job.positions.a, columns)
        lowest_limit = np.full(len(block), np.inf)
        lowest_limit[censored > 0] = ordered[offsets[1::2][censored > 0]]
    else:
        rank_kernels.johnson_ranks(ordered, offsets, lengths, weights, n, columns)
        if any(UPPER in bounded_sides(family.standard) for family in job.families):
            longest_running = np.full(len(block), -np.inf)
            longest_running[censored > 0] = ordered[(offsets[1::2] + lengths[1::2] - 1)[censored > 0]]
    x, ranks, at_risk = columns
    points = Points(x, starts_of(observed), observed, n, censored, dropped, job.positions, ranks, at_risk)
    rows = None
    if job.method == "mle" or job.confidence is not None:
        rows = Observations(
            ordered, offsets[:-1].reshape(-1, 2), lengths.reshape(-1, 2), weights, job.left_censored
        )
    return replace(points, lowest_limit=lowest_limit, longest_running=longest_running, marked_rows=rows)
