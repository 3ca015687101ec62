"""Stand-ins for the exact values behind rounded readings, on which a test of fit is honest."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppbatch.analysis.lines import Lines, fit_each, fit_lines
from ppbatch.analysis.points import Points, starts_of
from ppbatch.arrays import Codes, Flags, Floats, Ints, Words
from ppbatch.job import Job, PValues
from ppbatch.kernels.fitting.moments import moments
from ppbatch.kernels.fitting.sort import sort_groups
from ppbatch.kernels.goodness import cell_filling, step_inference
from ppbatch.stats.families import Family, Paper, Standard
from ppbatch.stats.support import bounded_sides

# The test stays calibrated while the step, in standard deviations, is at most _COARSEST_STEP,
# and n * step ** 5 is at most _COARSEST_IN_LARGE_GROUPS.
_COARSEST_STEP, _COARSEST_IN_LARGE_GROUPS = 1.0, 400.0
_STEP_DIGITS = 6
_KNOTS = special.expit(np.linspace(-20, 20, 257))
_GRID_SHAPES = 65
_EDGES = cell_filling.LOWER_EDGE, cell_filling.UPPER_EDGE
# Each round starts from a better fit. For coarse cells on log paper the first one is poor.
_MORE_ROUNDS_ON_LOG_PAPER = 2


@dataclass(frozen=True)
class Unrounded:
    """`evenly` is `readings` with the rounded `groups` spread evenly over their cells.

    `steps` holds each group's coarsest step. The cells of an `uneven` group are not all that wide, and each
    reading's (low, high) is in `cells`, whose other rows are never read.
    """

    readings: Points
    evenly: Points
    groups: Ints
    steps: Floats
    too_coarse: Flags
    uneven: Flags
    cells: Floats

    @classmethod
    def of(cls, points: Points, settings: PValues) -> "Unrounded":
        steps = np.full(len(points.starts), settings.resolution or 0.0)
        uneven, cells = np.zeros(len(steps), bool), np.empty((len(points.x), 2))
        if settings.resolution is None:
            step_inference.infer_steps(points.x, points.starts, points.lengths, steps, uneven, cells)
        too_coarse = np.zeros(len(steps), bool)
        if not len(groups := np.flatnonzero((steps > 0) & (points.lengths > 0))):
            return cls(points, points, groups, steps, too_coarse, uneven, cells)
        if settings.resolution is None:
            steps[groups] = _tidy(steps[groups])
        starts, lengths = points.starts[groups], points.lengths[groups]
        spread = moments(points.x, starts, lengths, points.x, starts).sd_x
        coarsest = np.minimum(_COARSEST_STEP, (_COARSEST_IN_LARGE_GROUPS / lengths) ** 0.2)
        widths = steps.copy()
        if uneven.any():
            typical = np.empty(uneven.sum())
            cell_filling.typical_widths(cells, points.starts[uneven], points.lengths[uneven], typical)
            widths[uneven] = typical
        too_coarse[groups] = widths[groups] > coarsest * spread

        seeds, unsorted = seeds_of(points, groups, settings), np.empty(len(groups), bool)
        x = np.empty(len(points.x)) if lengths.sum() == len(points.x) else points.x.copy()
        cell_filling.spread_evenly(
            points.x, starts, lengths, steps[groups], uneven[groups], cells, seeds, x, unsorted
        )
        if unsorted.any():
            starts, lengths = starts[unsorted], lengths[unsorted]
            offsets = np.concatenate([[0], np.cumsum(lengths)])
            if offsets[-1] == len(x):
                x = sort_groups(x, offsets)[0]
            else:
                ordered = sort_groups(_packed(x, starts, lengths), offsets)[0]
                cell_filling.copy_groups(ordered, offsets[:-1], lengths, starts, x)
        return cls(points, replace(points, x=x), groups, steps, too_coarse, uneven, cells)

    def lines(self, families: Sequence[Family], job: Job) -> list[Lines]:
        """Fit each family to values that fill their cells as it would.

        In wide cells an even spread is rejected far too often: on log paper, which stretches the lowest
        cells, and at the edge of a bounded family, which fills only a part of its cell.
        """
        job = replace(job, ties="sequential")
        found = fit_each(self.evenly, families, job, stand_ins=True)
        for lines, family in zip(found, families, strict=True):
            rounds = [cell_filling.SLOPE + sum(_EDGES[side] for side in bounded_sides(family.standard))]
            rounds += [cell_filling.COARSE] * _MORE_ROUNDS_ON_LOG_PAPER * family.logarithmic
            wide, ways = self.groups, self._wide_ways >> cell_filling.BITS_PER_PAPER * family.logarithmic
            followed = None
            for reasons in rounds:
                if not len(kept := np.flatnonzero(ways & reasons)):
                    break
                if followed is None or len(kept) < len(wide):
                    wide, ways = wide[kept], ways[kept]
                    evenly, followed = _part(self.evenly, wide), lines.of(wide)
                followed = fit_lines(
                    self._following(evenly, wide, followed, family), family, job, stand_ins=True
                )
                lines.put(wide, followed)
        return found

    def draft_lines(self, tested: Lines, family: Family, job: Job) -> tuple[Lines, Flags]:
        """The plotted lines, but for the groups flagged, which surely have one and keep that of the test."""
        lines, drafted = tested.copy(), np.zeros(len(self.steps), bool)
        sure = (tested.ppcc[self.groups] > 0) & ~self.too_coarse[self.groups]
        if family.paper is not Paper.LINEAR:
            sure &= self._positive
        drafted[self.groups] = sure
        # The test lets even exact readings stray below an origin.
        self.plot(
            np.flatnonzero(~drafted) if family.paper is Paper.ORIGIN else self.groups[~sure],
            lines,
            family,
            job,
        )
        return lines, drafted

    def plot(self, groups: Ints, lines: Lines, family: Family, job: Job) -> None:
        """Give these groups the lines of their readings."""
        if len(groups):
            lines.put(groups, fit_lines(_part(self.readings, groups), family, job))

    @functools.cached_property
    def _positive(self) -> Flags:
        return self.readings.x[self.readings.starts[self.groups]] > 0

    @functools.cached_property
    def _wide_ways(self) -> Codes:
        points, groups, ways = self.readings, self.groups, np.empty(len(self.groups), np.uint8)
        cell_filling.find_wide_cells(
            points.x, points.starts[groups], points.lengths[groups], self.steps[groups], ways
        )
        ways[self.uneven[groups]] = 0xFF
        # Log paper has no line to follow where a cell reaches below zero.
        ways[self.evenly.x[points.starts[groups]] <= 0] &= (1 << cell_filling.BITS_PER_PAPER) - 1
        return ways

    def _following(self, evenly: Points, groups: Ints, lines: Lines, family: Family) -> Points:
        """`evenly` and `lines` are those of `groups` alone."""
        fitted, search = np.flatnonzero(lines.ppcc > 0), family.standard.search
        groups, shape, lengths = groups[fitted], lines.shape[fitted], evenly.lengths[fitted]
        intercept, slope = family.line_on_paper(shape, lines.loc[fitted], lines.scale[fitted])
        grid, grid_sds = _quantile_grid(family.standard)
        rows = np.zeros(len(groups)) if search is None else (search.place_of(shape) + 1) / 2 * (len(grid) - 1)
        # The sawtooth that even cells leave grows with their width squared, and shows beside noise of 1 / n.
        widest = slope * grid_sds[np.rint(rows).astype(np.int64)] * lengths**-0.25
        fits, x = np.stack([self.steps[groups], intercept, slope, rows, widest], axis=1), evenly.x.copy()
        spans = np.stack(
            [self.readings.starts[groups], lengths, self.uneven[groups], evenly.starts[fitted]], axis=1
        )
        cell_filling.follow_density(
            self.readings.x, self.cells, spans, fits, family.logarithmic, _KNOTS, grid, x
        )
        return replace(evenly, x=x)


def _part(points: Points, groups: Ints) -> Points:
    """These groups alone, with no more than lines are fitted from."""
    if len(groups) == len(points.starts):
        return points
    starts, lengths = points.starts[groups], points.lengths[groups]
    tallies = points.units[groups], points.censored[groups], points.dropped[groups]
    x, ranks = (
        _packed(points.x, starts, lengths),
        None if points.ranks is None else _packed(points.ranks, starts, lengths),
    )
    return Points(x, starts_of(lengths), lengths, *tallies, points.positions, ranks)


def _packed(column: Floats, starts: Ints, lengths: Ints) -> Floats:
    packed = np.empty(lengths.sum())
    cell_filling.copy_groups(column, starts, lengths, starts_of(lengths), packed)
    return packed


@functools.lru_cache(maxsize=64)
def _quantile_grid(standard: Standard) -> tuple[Floats, Floats]:
    """Quantiles by [shape, knot], and for each shape the distance that a normal's deviation would span."""
    if standard.search is None:
        grid = np.tile(standard(_KNOTS), (2, 1))
    else:
        grid = standard(_KNOTS, standard.search.shape_at(np.linspace(-1, 1, _GRID_SHAPES))[:, None])
    low, high = np.searchsorted(_KNOTS, [0.16, 0.84])
    return grid, (grid[:, high] - grid[:, low]) / 2


def seeds_of(points: Points, groups: Ints, settings: PValues) -> Words:
    seeds = np.empty(len(groups), np.uint64)
    cell_filling.seed_groups(
        points.x, points.starts[groups], points.lengths[groups], settings.seed % 2**63, seeds
    )
    return seeds


def _tidy(steps: Floats) -> Floats:
    """Shed the floating-point noise of a subtraction, so that a step of 0.1 reads as 0.1."""
    digits = np.clip(_STEP_DIGITS - 1 - np.floor(np.log10(steps)), -300, 300)
    up, down = 10 ** np.maximum(digits, 0), 10 ** np.maximum(-digits, 0)
    tidied = np.rint(steps * up / down) / up * down
    return np.where(tidied > 0, tidied, steps)
