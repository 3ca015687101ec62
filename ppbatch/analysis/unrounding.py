"""Stand-ins for the exact values behind rounded readings, on which a test of fit is honest."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppbatch.analysis.lines import Lines, fit_lines
from ppbatch.analysis.points import Points, spread_out
from ppbatch.arrays import Flags, Floats, Ints, Words
from ppbatch.job import Job, PValues
from ppbatch.kernels.fitting.moments import moments
from ppbatch.kernels.fitting.sort import sort_groups
from ppbatch.kernels.goodness import cell_filling, step_inference
from ppbatch.stats.families import Family, Standard

# The test stays calibrated while the step, in standard deviations, is at most _COARSEST_STEP,
# and n * step ** 5 is at most _COARSEST_IN_LARGE_GROUPS.
_COARSEST_STEP, _COARSEST_IN_LARGE_GROUPS = 1.0, 400.0
_STEP_DIGITS = 6
_KNOTS = special.expit(np.linspace(-20, 20, 257))
_GRID_SHAPES = 65
# Each round starts from a better fit. On log paper the first one is poor.
_ROUNDS, _ROUNDS_ON_LOG_PAPER = 1, 3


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

        offsets = np.concatenate([[0], np.cumsum(lengths)])
        rows = slice(None) if offsets[-1] == len(points.x) else spread_out(starts, lengths)
        scattered, x = np.empty(offsets[-1]), points.x.copy()
        seeds = seeds_of(points, groups, settings)
        cell_filling.spread_evenly(
            points.x, starts, offsets, steps[groups], uneven[groups], cells, seeds, scattered
        )
        x[rows] = sort_groups(scattered, offsets)[0]
        return cls(points, replace(points, x=x), groups, steps, too_coarse, uneven, cells)

    def lines(self, family: Family, job: Job) -> Lines:
        """Fit the family to values that fill their cells as it would.

        An even spread alone is rejected far too often on log paper, which stretches the lowest cells, and at
        the edge of a bounded family, which fills only a part of its cell.
        """
        job = replace(job, ties="sequential")
        lines = fit_lines(self.evenly, family, job, stand_ins=True)
        rounds = _ROUNDS_ON_LOG_PAPER if family.logarithmic else _ROUNDS
        for _ in range(rounds if len(self.groups) else 0):
            lines = fit_lines(self._following(lines, family), family, job, stand_ins=True)
        return lines

    def _following(self, lines: Lines, family: Family) -> Points:
        groups, points, search = self.groups[lines.ppcc[self.groups] > 0], self.evenly, family.standard.search
        shape, lengths = lines.shape[groups], points.lengths[groups]
        intercept, slope = family.line_on_paper(shape, lines.loc[groups], lines.scale[groups])
        grid, grid_sds = _quantile_grid(family.standard)
        rows = np.zeros(len(groups)) if search is None else (search.place_of(shape) + 1) / 2 * (len(grid) - 1)
        # The sawtooth that even cells leave grows with their width squared, and shows beside noise of 1 / n.
        widest = slope * grid_sds[np.rint(rows).astype(np.int64)] * lengths**-0.25
        fits = np.stack([self.steps[groups], intercept, slope, rows, widest], axis=1)
        spans, x = np.stack([points.starts[groups], lengths, self.uneven[groups]], axis=1), points.x.copy()
        cell_filling.follow_density(
            self.readings.x, self.cells, spans, fits, family.logarithmic, _KNOTS, grid, x
        )
        return replace(points, x=x)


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
