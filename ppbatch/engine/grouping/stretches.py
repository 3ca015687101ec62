"""Cut input that is roughly in time order into stretches of time, each of which holds whole groups.

A first pass reads only the times, and so knows every piece that has a row of a stretch, however late.
A piece with rows of several stretches is read once for each.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.arrays import Ints
from ppbatch.bundles import bundles
from ppbatch.engine.grouping.keys import take_rows
from ppbatch.engine.grouping.shuffled import LEAST_BYTES_PER_ROW
from ppbatch.engine.resources.budget import Budget
from ppbatch.io.typed_rows import Batch, LazyBatch, Source, TimeCounter, TypedPiece

_NO_TIME, _END_OF_TIME = np.iinfo(np.int64).min, np.iinfo(np.int64).max
# A piece's times are kept as this many spans at most, parted at the widest gaps.
_MOST_SPANS = 64
_BATCHES_PER_THREAD = 2
# How often the average row may be read: for a gain over grouping in memory, and over spilling.
_READS_TO_GAIN, _READS_TO_AVOID_SPILL = 1.2, 3.0
# Leaves room for marks and keys.
_PLANNED_FILL = 0.4


class Spans(NamedTuple):
    """Where a piece's rows lie in time."""

    firsts: Ints
    lasts: Ints
    rows: Ints

    @property
    def is_one_time(self) -> bool:
        return len(self.rows) == 1 and _NO_TIME < self.firsts[0] == self.lasts[0]


class Stretch(NamedTuple):
    pieces: Sequence[TypedPiece]
    rows: int


# Calls each function, wherever the input can be read, and lists the results in order.
Surveyor = Callable[[Sequence[Callable[[], Spans]]], list[Spans]]


def find_stretches(
    source: Source, budget: Budget, survey: Surveyor, result_bytes: float = 0
) -> list[Stretch] | None:
    """None if the input has no time among its keys, is not in that order, or is small.

    A stretch leaves room for `result_bytes` for each of its rows.
    """
    timing, least = source.timing, _BATCHES_PER_THREAD * budget.threads * budget.batch_rows
    most = int(_PLANNED_FILL * budget.held_bytes / (LEAST_BYTES_PER_ROW + result_bytes))
    fits = source.rows is not None and source.rows <= most
    if timing is None or len(source.pieces) < 2 or (fits and not timing.is_cheap):
        return None
    if source.rows is not None and source.rows <= min(2 * least, most):
        return None
    tasks = [functools.partial(_spans_of, counter) for counter in timing.counters]
    probes = sorted({0, len(tasks) // 2, len(tasks) - 1})
    found = dict(zip(probes, survey([tasks[number] for number in probes]), strict=True))
    if all(_share_within(*pair) > 0.5 for pair in itertools.permutations(found.values(), 2)):
        return None
    rest = iter(survey([task for number, task in enumerate(tasks) if number not in found]))
    spans = [found[number] if number in found else next(rest) for number in range(len(tasks))]
    # A row may hold several samples, in lists or in several columns.
    per_row = max(round((source.rows or 0) / max(sum(each.rows.sum() for each in spans), 1)), 1)
    spans, size = [each._replace(rows=each.rows * per_row) for each in spans], min(least, most)
    plan = _Plan(spans, size)
    while plan.reads > _READS_TO_GAIN and size < most and len(plan.starts) > 1:
        plan = _Plan(spans, size := min(2 * size, most))
    if len(plan.starts) < 2 or plan.reads > (_READS_TO_GAIN if fits else _READS_TO_AVOID_SPILL):
        return None
    pieces = [
        timing.at_time(piece, timing.key, int(own.firsts[0])) if own.is_one_time else piece
        for piece, own in zip(source.pieces, spans, strict=True)
    ]
    return plan.stretches(pieces, timing.key)


def _ticks(times: pl.Series) -> Ints:
    return times.to_physical().cast(pl.Int64).fill_null(_NO_TIME).to_numpy()


def _spans_of(counter: TimeCounter) -> Spans:
    spans = Spans(*np.empty((3, 0), np.int64))
    for times, rows in counter():
        progress.checkpoint()
        ticks = _ticks(times)
        spans = _joined(Spans(*map(np.concatenate, zip(spans, (ticks, ticks, rows), strict=True))))
    return spans


def _joined(spans: Spans) -> Spans:
    if not len(spans.rows):
        return spans
    order = np.argsort(spans.firsts)
    firsts, lasts = spans.firsts[order], np.maximum.accumulate(spans.lasts[order])
    apart = np.flatnonzero(firsts[1:] > lasts[:-1]) + 1
    gaps = firsts[apart].astype(np.float64) - lasts[apart - 1]
    starts = np.sort([0, *apart[np.argsort(-gaps)[: _MOST_SPANS - 1]]])
    return Spans(
        firsts[starts], lasts[np.append(starts[1:], 0) - 1], np.add.reduceat(spans.rows[order], starts)
    )


def _share_within(some: Spans, others: Spans) -> float:
    """The share of one piece's rows that lie among the times of another."""
    meets = (some.firsts[:, None] <= others.lasts) & (some.lasts[:, None] >= others.firsts)
    return float(some.rows[meets.any(axis=1)].sum() / max(some.rows.sum(), 1))


class _Plan:
    """Stretches of about `size` rows. Each lasts from its start to the next one's."""

    def __init__(self, spans: Sequence[Spans], size: int) -> None:
        firsts, lasts, rows = map(np.concatenate, zip(*spans, strict=True))
        times, places = np.unique(firsts, return_inverse=True)
        counts = np.bincount(places, rows, len(times))
        joined = list(bundles(range(len(times)), counts.__getitem__, size))
        self.starts = times[[bundle[0] for bundle in joined]]
        self._rows = [counts[bundle].sum() for bundle in joined]
        earliest, latest = (np.searchsorted(self.starts, ends, "right") - 1 for ends in (firsts, lasts))
        owners = np.repeat(np.arange(len(spans)), [len(each.rows) for each in spans])
        self._visits: list[set[int]] = [set() for _ in spans]
        for owner, first, last in zip(owners, earliest, latest, strict=True):
            self._visits[owner].update(range(first, last + 1))
        read = sum(
            len(visits) * int(each.rows.sum()) for visits, each in zip(self._visits, spans, strict=True)
        )
        self.reads = read / max(rows.sum(), 1)

    def stretches(self, pieces: Sequence[TypedPiece], key: str) -> list[Stretch]:
        chosen: list[list[TypedPiece]] = [[] for _ in self.starts]
        lasts = [*(self.starts[1:] - 1).tolist(), _END_OF_TIME]
        for piece, visits in zip(pieces, self._visits, strict=True):
            for number in visits:
                cut = _Within(piece, key, int(self.starts[number]), lasts[number])
                chosen[number].append(piece if len(visits) == 1 else cut)
        return [Stretch(own, int(rows)) for own, rows in zip(chosen, self._rows, strict=True)]


@dataclass(frozen=True)
class _Within:
    """The rows of a piece whose `key` lies from `first` to `last`."""

    piece: TypedPiece
    key: str
    first: int
    last: int

    def batches(self) -> Iterator[LazyBatch]:
        return (functools.partial(self._load, load) for load in self.piece.batches())

    def _load(self, load: LazyBatch) -> list[Batch]:
        return [self._cut(batch) for batch in load()]

    def _cut(self, batch: Batch) -> Batch:
        ticks = _ticks(batch.keys.get_column(self.key))
        kept = np.flatnonzero((ticks >= self.first) & (ticks <= self.last))
        rows: Ints | slice = kept
        if len(kept) and kept[-1] - kept[0] + 1 == len(kept):
            rows = slice(int(kept[0]), int(kept[-1]) + 1)
        keys = batch.keys[rows] if isinstance(rows, slice) else take_rows(batch.keys, kept)
        marks = None if batch.marks is None else batch.marks[rows]
        return replace(batch, keys=keys, values=batch.values[rows], marks=marks)
