"""Stream input in which each group's rows are together, and notice when they are not."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.block import Block
from ppbatch.arrays import Floats, Ints, Words
from ppbatch.engine.grouping.keys import KeyWords, copy_rows, key_words, take_rows
from ppbatch.engine.grouping.work import Work
from ppbatch.io.typed_rows import Batch, TypedPiece, batches_of

# Groups that span batches are analysed together, once there are this many or they fill a batch.
_MOST_JOINED_GROUPS = 256


class NotClustered(Exception):
    """A key came back, or streaming would not stay within the memory limit. Rows emitted so far are void."""


class SeenKeys:
    """Checks that no key starts two groups. A false alarm, once in 2**64 pairs, only costs time."""

    def __init__(self, most_bytes: int) -> None:
        self._ascending: list[Words] = []
        self._count, self._checked, self._most = 0, 0, most_bytes // 16
        self._lock = threading.Lock()

    def add(self, fingerprints: Words) -> None:
        ascending = _sorted_if_distinct(fingerprints)
        with self._lock:
            self._ascending.append(ascending)
            self._count += len(fingerprints)
            if self._count > self._most:
                raise NotClustered
            # Checking at each doubling costs two sorts in all, and at most doubles the wasted work.
            if self._count >= 2 * self._checked:
                self.check()

    def fingerprints(self) -> Words:
        return np.concatenate([np.empty(0, np.uint64), *self._ascending])

    def check(self) -> None:
        self._checked = self._count
        self._ascending.sort(key=lambda words: words[0])
        if any(before[-1] >= after[0] for before, after in itertools.pairwise(self._ascending)):
            self._ascending = [np.concatenate(self._ascending)]
            _sorted_if_distinct(self._ascending[0])


def _sorted_if_distinct(words: Words) -> Words:
    """Sorts in place."""
    if not (words[1:] > words[:-1]).all():
        words.sort()
        if (words[1:] == words[:-1]).any():
            raise NotClustered
    return words


@dataclass
class _OpenGroup:
    """A run at the edge of a batch, which the next batch may continue."""

    key: pl.DataFrame
    identity: tuple[int, int]
    fingerprint: Words
    values: list[Floats]
    marks: list[Ints]
    rows: int
    is_outer: bool = False

    @classmethod
    def of(cls, batch: Batch, words: KeyWords, start: int, stop: int) -> "_OpenGroup":
        first = np.array([start])
        identity = int(words.low[start]), int(words.high[start]) if len(words.high) else 0
        # A view of a part would keep the whole batch alive.
        own = np.asarray if stop - start == len(batch) else np.array
        marks = [] if batch.marks is None else [own(batch.marks[start:stop])]
        values = [own(batch.values[start:stop])]
        return cls(
            copy_rows(batch.keys, first), identity, words.fingerprints(first), values, marks, stop - start
        )

    def batches(self) -> Iterator[Batch]:
        for values, marks in itertools.zip_longest(self.values, self.marks):
            yield Batch(take_rows(self.key, np.zeros(len(values), np.uint32)), values, marks)


class _Edges(NamedTuple):
    variable: int
    rows: int
    groups: list[_OpenGroup]


class _Streamer:
    def __init__(self, work: Work, total_rows: int | None, *, is_excerpt: bool = False) -> None:
        self.work, self.total_rows, self.rows_read = work, total_rows, 0
        self.is_excerpt, self.outer = is_excerpt, list[_OpenGroup]()
        self.seen = SeenKeys(work.budget.held_bytes // 2)
        self.open: dict[int, _OpenGroup] = {}
        self.closed: list[_OpenGroup] = []

    def finish_inner_groups(self, place: int, batches: list[Batch]) -> list[_Edges]:
        return [self._finish_batch(batch, place) for batch in batches if len(batch)]

    def _finish_batch(self, batch: Batch, place: int) -> _Edges:
        if not batch.keys.width:
            sample = _OpenGroup.of(batch, key_words(batch.keys, 1), 0, len(batch))
            return _Edges(batch.variable, len(batch), [sample])
        words = key_words(batch.keys, len(batch))
        if (starts := words.run_starts(len(batch) // 2)) is None:
            raise NotClustered
        if len(starts) > 3:
            inner = starts[1:-2]
            self.seen.add(words.fingerprints(inner))
            rows = slice(starts[1], starts[-2])
            marks = None if batch.marks is None else batch.marks[rows]
            block = Block(copy_rows(batch.keys, inner), batch.values[rows], starts[1:-1] - starts[1], marks)
            self.work.finish(block, place)
        ends = sorted({0, len(starts) - 2})
        edges = [_OpenGroup.of(batch, words, starts[run], starts[run + 1]) for run in ends]
        return _Edges(batch.variable, len(batch), edges)

    def join_edges(self, batches: list[_Edges]) -> None:
        for variable, rows, edges in batches:
            for edge in edges:
                group = self.open.get(variable)
                if group is not None and edge is edges[0] and group.identity == edge.identity:
                    group.values += edge.values
                    group.marks += edge.marks
                    group.rows += edge.rows
                    if sum(held.rows for held in self.open.values()) > self.work.most_rows_in_group(
                        bool(edge.marks)
                    ):
                        raise NotClustered
                else:
                    self.open[variable], edge.is_outer = edge, group is None
                    self._close(group)
            self.rows_read += rows
        progress.advance("Fitting", self.rows_read, self.total_rows)

    def _close(self, group: _OpenGroup | None) -> None:
        if group is not None and group.is_outer and self.is_excerpt:
            self.outer.append(group)
        elif group is not None:
            self.seen.add(group.fingerprint)
            self.closed.append(group)
            rows = sum(closed.rows for closed in self.closed)
            if len(self.closed) >= _MOST_JOINED_GROUPS or rows >= self.work.budget.batch_rows:
                self._finish_closed()

    def _finish_closed(self) -> None:
        groups, self.closed = self.closed, []
        values = np.concatenate([part for group in groups for part in group.values])
        marks = (
            np.concatenate([part for group in groups for part in group.marks]) if groups[0].marks else None
        )
        offsets = np.cumsum([0, *(group.rows for group in groups)])
        for group in groups:
            group.values, group.marks = [], []
        self.work.finish_with_help(
            Block(pl.concat([group.key for group in groups]), values, offsets, marks), -1
        )

    def finish_last_groups(self) -> None:
        while self.open:
            self._close(replace(self.open.popitem()[1], is_outer=True))
        self.seen.check()
        if self.closed:
            self._finish_closed()


def stream_clustered(pieces: Sequence[TypedPiece], total_rows: int | None, work: Work) -> None:
    """Finish each batch's inner groups while it is hot, and join the groups that cross its edges."""
    streamer = _Streamer(work, total_rows)
    work.for_each_load(pieces, streamer.finish_inner_groups, streamer.join_edges, first_alone=True)
    streamer.finish_last_groups()


def stream_excerpt(pieces: Sequence[TypedPiece], work: Work) -> tuple[Words, list[Batch]]:
    """Finish all groups but the first and the last, which may go on in other pieces.

    Return the finished groups' fingerprints, and the others' rows.
    """
    streamer = _Streamer(work, None, is_excerpt=True)
    work.for_each_load(pieces, streamer.finish_inner_groups, streamer.join_edges)
    streamer.finish_last_groups()
    return streamer.seen.fingerprints(), [batch for group in streamer.outer for batch in group.batches()]


def finish_at_once(pieces: Sequence[TypedPiece], total_rows: int | None, work: Work) -> None:
    """For few rows. If they come as one batch for each value column, no group crosses an edge."""
    loads = list(batches_of(pieces))
    if len(loads) != 1:
        stream_clustered(pieces, total_rows, work)
        return
    batches = list(filter(len, loads[0]()))
    for place, block in enumerate([_block_of(batch) for batch in batches]):
        work.finish(block, place)
    progress.advance("Fitting", sum(map(len, batches)), total_rows)


def _block_of(batch: Batch) -> Block:
    if not batch.keys.width:
        return Block(batch.keys, batch.values, np.array([0, len(batch)]), batch.marks)
    words = key_words(batch.keys, len(batch))
    starts = words.run_starts(len(batch))
    assert starts is not None
    _sorted_if_distinct(words.fingerprints(starts[:-1]))
    return Block(copy_rows(batch.keys, starts[:-1]), batch.values, starts, batch.marks)
