"""A Block and a Job to result rows, in portions that fit a memory allowance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.block import Block, name_group
from ppbatch.analysis.intervals.points import interval_points, part_by_kind, sums
from ppbatch.analysis.points import count_units, sequential_points
from ppbatch.analysis.rows.curve import curve_rows
from ppbatch.analysis.rows.fit import fit_rows
from ppbatch.analysis.rows.points import point_rows
from ppbatch.analysis.rows.profile import profile_rows
from ppbatch.analysis.rows.screen import screen_rows
from ppbatch.analysis.rows.votes import vote_rows
from ppbatch.analysis.tally import Tally
from ppbatch.analysis.zeros import split_zeros
from ppbatch.arrays import Ints
from ppbatch.errors import PPBatchError
from ppbatch.job import Job, Task
from ppbatch.kernels.fitting.ranks import FULL_TALLY

MOST_COUNTED_POINTS = 100_000_000
_MOST_UNITS = 2**53
_ROWS_OF = {
    Task.FIT: fit_rows,
    Task.SCREEN: screen_rows,
    Task.VOTE: vote_rows,
    Task.POINTS: point_rows,
    Task.CURVE: curve_rows,
    Task.MONITOR: profile_rows,
}


class Rows(NamedTuple):
    """The result rows of some whole groups."""

    frame: pl.DataFrame
    tally: Tally


def bytes_per_point(job: Job, marked: bool) -> int:
    """The working memory that the analysis needs for a point, when no table of quantiles is shared."""
    needed = 32 + 8 * any(family.logarithmic for family in job.families)
    needed += 32 * (job.task is Task.CURVE or any(family.standard.search for family in job.families))
    needed += 64 * (marked or job.ties != "sequential") + 48 * (job.p_values is not None)
    needed += 32 * (job.zeros == "mass")
    return needed + (200 if job.families else 88) * (job.task is Task.POINTS)


def _bytes_per_group(job: Job) -> int:
    readings = len(job.quantiles) + len(job.at)
    bounds = 0 if job.confidence is None else 200 + (3 + readings) * (64 + 64 * (job.zeros == "mass"))
    return (
        100
        + 200 * (job.task is Task.MONITOR)
        + 40 * len(job.shapes)
        + len(job.families) * (250 + 100 * (job.method != "line") + 24 * readings + bounds)
    )


def analyse(block: Block, job: Job, portion_bytes: int, group_bytes: int | None = None) -> Iterator[Rows]:
    """Yield a block's rows, using about `portion_bytes` at a time and `group_bytes` at most.

    They are in order, except that groups with intervals come before those without.
    """
    for part in part_by_kind(block) if block.has_intervals else [block]:
        yield from _analyse_alike(part, job, portion_bytes, group_bytes)


def _analyse_alike(block: Block, job: Job, portion_bytes: int, group_bytes: int | None) -> Iterator[Rows]:
    units = None if block.marks is None or block.has_intervals else count_units(block)
    points = np.diff(block.offsets) if units is None else _checked_points(block, units)
    if block.has_intervals:
        _check_interval_units(block)
        points = 2 * points  # Either end of a row may be plotted.
    costs = points * bytes_per_point(job, block.marks is not None) + _bytes_per_group(job)
    if group_bytes is not None and costs.max(initial=0) > group_bytes:
        group = int(np.argmax(costs))
        raise GroupTooLarge(name_group(block.keys, group), int(points[group]), int(costs[group]))
    spent, first = np.concatenate([[0], np.cumsum(costs)]), 0
    while True:
        progress.checkpoint()
        stop = min(
            max(int(np.searchsorted(spent, spent[first] + portion_bytes, "right")) - 1, first + 1), len(block)
        )
        portion = block if stop - first == len(block) else block.between(first, stop)
        yield _analyse_portion(portion, job, None if units is None else units[:, first:stop])
        if (first := stop) == len(block):
            return


class GroupTooLarge(PPBatchError):
    """One group alone exceeds the memory limit. The engine adds what limit would do."""

    def __init__(self, group: str, points: int, needed: int) -> None:
        super().__init__(group, points, needed)


def _checked_points(block: Block, units: Ints) -> Ints:
    rows = np.diff(block.offsets)
    _check_size(block, np.where(units[0] > rows, units[0], 0), MOST_COUNTED_POINTS, "observed units")
    _check_size(block, units.sum(axis=0), _MOST_UNITS, "units")
    return np.maximum(rows, units[0])


def _check_interval_units(block: Block) -> None:
    assert block.marks is not None
    units = sums(block.marks["count"].astype(np.float64), block.offsets)
    _check_size(block, np.minimum(units, FULL_TALLY).astype(np.int64), _MOST_UNITS, "units")


def _check_size(block: Block, sizes: Ints, most: int, kind: str) -> None:
    if sizes.max(initial=0) > most:
        group = int(np.argmax(sizes))
        size = f"{sizes[group]:,}" if sizes[group] < FULL_TALLY else f"at least {FULL_TALLY:,}"
        raise PPBatchError(
            f"{name_group(block.keys, group)} has {size} {kind} after count; the limit is "
            f"{most:,}. Check that count names the right column, or split the group."
        )


def _analyse_portion(block: Block, job: Job, units: Ints | None) -> Rows:
    if block.has_intervals:
        points = interval_points(block)
        tally = Tally(
            rows=len(block.values), rows_dropped=int(np.isnan(block.values).sum()), groups=len(block)
        )
        return Rows(_ROWS_OF[job.task](block.keys, points, job, tally), tally)
    if job.zeros == "mass":
        positive, mass = split_zeros(block, job.left_censored)
        points = sequential_points(positive, job, None if units is None else count_units(positive))
        points = replace(points, zero_mass=mass)
    else:
        points = sequential_points(block, job, units)
    counted = units is None and points.zero_mass is None
    dropped = points.dropped.sum() if counted else len(block.values) - np.isfinite(block.values).sum()
    tally = Tally(rows=len(block.values), rows_dropped=int(dropped), groups=len(block))
    return Rows(_ROWS_OF[job.task](block.keys, points, job, tally), tally)


def empty_rows(key_schema: pl.Schema, job: Job) -> pl.DataFrame:
    """The result's columns, with no rows."""
    block = Block(pl.DataFrame(schema=key_schema), np.empty(0), np.zeros(1, np.int64))
    return _analyse_portion(block, job, None).frame
