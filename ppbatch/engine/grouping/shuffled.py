"""Group rows in any order, in memory.

Each batch's rows are numbered by key and scattered into parts by that number. A part is small enough
to be put in order within the processor's cache.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.block import Block
from ppbatch.arrays import Ids, Ints, Words
from ppbatch.engine.grouping.buffers import Buffers
from ppbatch.engine.grouping.key_index import KeyIndex
from ppbatch.engine.grouping.keys import take_rows
from ppbatch.engine.grouping.work import Work
from ppbatch.io.typed_rows import Batch, TypedPiece, pack_intervals
from ppbatch.kernels.grouping import keyed_rows

_ROWS_PER_PART = 1 << 17
# More parts than this overflow the cache with half-written lines.
_MOST_PART_BITS = 8
_MOST_GROUPS = 2**31
LEAST_BYTES_PER_ROW = 12


class _Full(Exception):
    pass


class DoesNotFit(Exception):
    """The rows exceed the memory limit. Carries the key of the largest group so far, and its rows."""

    def __init__(self, largest_key: pl.DataFrame, largest_rows: int, marked: bool) -> None:
        self.largest_key, self.largest_rows, self.marked = largest_key, largest_rows, marked


class _Scattered(NamedTuple):
    """A batch, ordered by part. `columns` are its values, and its marks if any, as raw words."""

    ids: Ids
    columns: list[Words]
    bounds: Ints
    memory: np.ndarray


def _scatter(ids: Ids, columns: Sequence[np.ndarray], parts: int, buffers: Buffers) -> _Scattered:
    bounds = np.zeros(parts + 1, np.int64)
    keyed_rows.count_parts(ids, bounds)
    column_bytes = 8 * len(ids) * len(columns)
    memory = buffers.take(column_bytes + ids.nbytes)
    own_ids = memory[column_bytes:][: ids.nbytes].view(np.uint32)
    own_columns = np.split(memory[:column_bytes].view(np.uint64), len(columns))
    scattered = _Scattered(own_ids, own_columns, bounds, memory)
    for column, target in zip(columns, scattered.columns, strict=True):
        keyed_rows.scatter_to_parts(ids, column.view(np.uint64), bounds[:-1].copy(), scattered.ids, target)
    return scattered


def _words_of(marks: np.ndarray | None) -> list[np.ndarray]:
    if marks is None:
        return []
    return [marks[name] for name in marks.dtype.names] if marks.dtype.names else [marks]


def _marks_of(words: Sequence[Words]) -> np.ndarray | None:
    if len(words) == 2:
        return pack_intervals(words[1].view(np.float64), words[0].view(np.int64))
    return words[0].view(np.int64) if words else None


class _Holder:
    def __init__(self, work: Work, total_rows: int | None, stage: str | None) -> None:
        self.work, self.total_rows, self.stage = work, total_rows, stage
        parts_wanted = 1 << _MOST_PART_BITS if total_rows is None else total_rows // _ROWS_PER_PART
        self.part_bits = min(parts_wanted.bit_length(), _MOST_PART_BITS)
        self.index = KeyIndex(work.key_schema)
        self.batches: list[_Scattered] = []
        self.rows = self.nbytes = 0

    def scatter_all(self, _: int, batches: list[Batch]) -> list[_Scattered]:
        return [self._scatter_batch(batch) for batch in batches if len(batch)]

    def _scatter_batch(self, batch: Batch) -> _Scattered:
        columns = [batch.values, *_words_of(batch.marks)]
        return _scatter(
            self.index.ids(batch.keys, len(batch)), columns, 1 << self.part_bits, self.work.buffers
        )

    def keep(self, batches: list[_Scattered]) -> None:
        self.batches += batches
        for batch in batches:
            self.rows += len(batch.ids)
            self.nbytes += batch.memory.nbytes + batch.bounds.nbytes
        if self.stage:
            progress.advance(self.stage, self.rows, self.total_rows)
        if self.index.size == 1:  # One key cannot be split further, so only the limit on a group applies.
            is_full = bool(batches) and self.rows > self.work.most_rows_in_group(len(batches[0].columns) > 1)
        else:
            is_full = self.nbytes + self.index.nbytes > self.work.budget.held_bytes
        if (is_full or self.index.size > _MOST_GROUPS) and batches:
            raise _Full

    def overflow(self) -> DoesNotFit:
        sizes = np.zeros(self.index.size, np.int64)
        for batch in self.batches:
            np.add.at(sizes, batch.ids, 1)
        largest = int(np.argmax(sizes))
        return DoesNotFit(
            self.index.keys().slice(largest, 1), int(sizes[largest]), len(self.batches[0].columns) > 1
        )

    def finish(self) -> None:
        keys, bounds = self.index.keys(), np.stack([batch.bounds for batch in self.batches])
        id_addresses = np.array([batch.ids.ctypes.data for batch in self.batches])
        addresses = np.array([[column.ctypes.data for column in batch.columns] for batch in self.batches]).T
        row_bounds, done = bounds.sum(axis=0), 0

        def finish_parts(parts: range) -> int:
            members = [
                np.arange(part, self.index.size, 1 << self.part_bits, dtype=np.uint32) for part in parts
            ]
            first_groups = np.cumsum([0, *map(len, members)])
            rows, own_bounds = (
                row_bounds[parts.stop] - row_bounds[parts.start],
                bounds[:, parts.start : parts.stop + 1],
            )
            columns = []
            for column_addresses in addresses:
                offsets, column = np.zeros(first_groups[-1] + 1, np.int64), np.empty(rows, np.uint64)
                keyed_rows.gather_groups(
                    id_addresses,
                    column_addresses,
                    own_bounds,
                    self.part_bits,
                    first_groups,
                    offsets,
                    column,
                    members[0],
                )
                columns.append(column)
            own_keys = take_rows(keys, np.concatenate(members))
            marks = _marks_of(columns[1:])
            self.work.finish(Block(own_keys, columns[0].view(np.float64), offsets, marks), parts.start)
            return int(rows)

        def count(rows: int) -> None:
            nonlocal done
            done += rows
            if self.stage:
                progress.advance("Fitting", done, self.rows)

        self.work.for_each(self._bundles(row_bounds), finish_parts, count)

    def _bundles(self, row_bounds: Ints) -> Iterator[range]:
        """Consecutive parts that make a block of about a batch, and at least one block per thread."""
        budget, first = self.work.budget, 0
        wanted = min(budget.batch_rows, max(self.rows // (2 * budget.threads), 1))
        while row_bounds[first] < self.rows:
            stop = min(int(np.searchsorted(row_bounds, row_bounds[first] + wanted)), len(row_bounds) - 1)
            yield range(first, stop)
            first = stop


def group_in_memory(
    pieces: Sequence[TypedPiece], total_rows: int | None, work: Work, stage: str | None
) -> None:
    """Read all rows, then finish their groups. Emits nothing if it raises DoesNotFit."""
    holder = _Holder(work, total_rows, stage)
    try:
        work.for_each_load(pieces, holder.scatter_all, holder.keep)
    except _Full:
        overflow = holder.overflow()
        holder.batches.clear()
        work.buffers.clear()
        raise overflow from None
    if holder.batches:
        holder.finish()
        work.buffers.give_back([batch.memory for batch in holder.batches])
