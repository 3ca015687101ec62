"""The tasks that dask workers run: look at the order of rows, split them by key, and finish whole groups."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import distributed
import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.analyse import Rows, bytes_per_point, empty_rows
from ppbatch.analysis.block import name_group
from ppbatch.analysis.tally import Tally
from ppbatch.arrays import Words
from ppbatch.engine.dask.shards import Contents, Shard, ShardPiece, Splitter
from ppbatch.engine.grouping.clustered import NotClustered, stream_excerpt
from ppbatch.engine.grouping.keys import key_words
from ppbatch.engine.grouping.spill import group_any_order
from ppbatch.engine.grouping.work import Place, Work
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch, encode
from ppbatch.engine.results.collector import Results
from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import Batch, TypedPiece, batches_of
from ppbatch.job import Job, Task

_LEAST_PAGE_BYTES, _MOST_PAGE_BYTES = 1 << 16, 16 << 20
# A task holds its result rows as they are made, sorted and encoded.
RESULT_COPIES = 3

_one_large_group = threading.Lock()


class SplitReport(NamedTuple):
    """`left_over` numbers the pieces that the task saw but had no room for, each with its rows."""

    contents: list[Contents]
    sketch: list[int]
    marked: bool
    pieces_seen: int
    left_over: Sequence[tuple[int, int]]


class Excerpt(NamedTuple):
    """Fingerprints of the groups that a task finished, and of those at its ends, which it split instead."""

    inner: Words
    outer: Words
    split: SplitReport


class FinishReport(NamedTuple):
    """The task's outputs are its pages, and then any shards of an excerpt."""

    pages: int
    tally: Tally
    excerpt: Excerpt | None = None


class Glimpse(NamedTuple):
    """What the first batch shows."""

    is_clustered: bool
    groups_per_row: float


@dataclass(frozen=True)
class Tasks:
    """`budget` is a task's. `client_budget` is None if the client keeps the whole result in memory anyway.

    A task gives the same outputs when it runs again, as it does after its worker has died.
    """

    job: Job
    key_schema: pl.Schema
    budget: Budget
    client_budget: Budget | None

    def read(
        self, pieces: Sequence[TypedPiece], most_rows: int, parts: int
    ) -> tuple[SplitReport, list[Shard]]:
        """Split whole pieces, and leave to other tasks those that would take this one over `most_rows`."""
        splitter, left_over = Splitter(parts, 0), []
        for number, piece in enumerate(pieces):
            before, rows = splitter.snapshot(), 0
            for batch in _batches([piece]):
                rows += len(batch)
                if before.rows + rows <= most_rows:
                    splitter.add(batch)
                else:
                    splitter = before
            if splitter is before:
                left_over.append((number, rows))
            if splitter.rows > most_rows / 2:
                return _outcome(splitter, number + 1, left_over)
        return _outcome(splitter, len(pieces), left_over)

    def read_share(
        self, piece: TypedPiece, share: int, shares: int, parts: int
    ) -> tuple[SplitReport, list[Shard]]:
        """Split some keys of a large piece. Not some rows: a query may reorder them on each reading."""
        splitter = Splitter(parts, 0)
        for batch in _batches([piece]):
            hashes = pl.Series(key_words(batch.keys, len(batch)).fingerprints(slice(None))).hash(1)
            if len(rows := np.flatnonzero(hashes.to_numpy() % shares == share)):
                keys = batch.keys[rows] if batch.keys.width else batch.keys
                splitter.add(
                    Batch(keys, batch.values[rows], None if batch.marks is None else batch.marks[rows])
                )
        return _outcome(splitter)

    def read_partition(
        self, pieces_of: Callable[[Any], Sequence[TypedPiece]], parts: int, partition: Any
    ) -> tuple[SplitReport, list[Shard]]:
        """A dask DataFrame's partition is in memory already, so it is split whole."""
        return self._split(pieces_of(partition), parts, 0)

    def split_again(self, parts: int, depth: int, *shards: Shard) -> tuple[SplitReport, list[Shard]]:
        return self._split([ShardPiece(shards, self.key_schema, self.budget.batch_rows)], parts, depth)

    def _split(self, pieces: Sequence[TypedPiece], parts: int, depth: int) -> tuple[SplitReport, list[Shard]]:
        splitter = Splitter(parts, depth)
        for batch in _batches(pieces):
            splitter.add(batch)
        return _outcome(splitter)

    def refusal(self, rows: int, marked: bool, shard: Shard) -> tuple[PPBatchError, list[Any]]:
        """Name the group that is too large, from one of its shards."""
        batch = next(_batches([ShardPiece([shard], self.key_schema, self.budget.batch_rows)]))
        needed = rows * bytes_per_point(self.job, marked)
        return self.budget.refuse_group(name_group(batch.keys, 0), rows, needed), []

    def glimpse(self, piece: TypedPiece) -> tuple[Glimpse, list[Any]]:
        if (batch := next(_batches([piece]), None)) is None:
            return Glimpse(False, 1.0), []
        fingerprints = key_words(batch.keys, len(batch)).fingerprints(slice(None))
        groups, runs = pl.Series(fingerprints).n_unique(), np.count_nonzero(np.diff(fingerprints)) + 1
        return Glimpse(1 < groups == int(runs) <= len(batch) // 2, groups / len(batch)), []

    def finish(self, *shards: Shard) -> tuple[FinishReport, list[Any]]:
        piece = ShardPiece(shards, self.key_schema, self.budget.batch_rows)
        return self.finish_pieces([piece], piece.rows)

    def finish_pieces(self, pieces: Sequence[TypedPiece], rows: int) -> tuple[FinishReport, list[Any]]:
        """Analyse whole groups, and cut their rows into pages for the client."""
        with self._working() as (work, results):
            group_any_order(pieces, rows, work)
        return self._delivery(results)

    def finish_excerpt(
        self, pieces: Sequence[TypedPiece], parts: int
    ) -> tuple[FinishReport | None, list[Any]]:
        """Stream some pieces of clustered input. The report is None if they are not, or give too much."""
        splitter, room = Splitter(parts, 0), self.budget.held_bytes
        with self._working() as (work, results):

            def emit(place: Place, rows: Rows) -> None:
                nonlocal room
                if (room := room - RESULT_COPIES * int(rows.frame.estimated_size())) < 0:
                    raise NotClustered
                results.add(place, rows)

            try:
                inner, ends = stream_excerpt(pieces, replace(work, emit=emit))
            except NotClustered:
                return None, []
        for batch in ends:
            splitter.add(batch)
        outer = [key_words(batch.keys.head(1), 1).fingerprints(slice(None)) for batch in ends]
        (report, pages), (split, shards) = self._delivery(results), _outcome(splitter)
        excerpt = Excerpt(inner, np.concatenate([inner[:0], *outer]), split)
        return report._replace(excerpt=excerpt), pages + shards

    @contextlib.contextmanager
    def _working(self) -> Iterator[tuple[Work, Results]]:
        with Scratch(distributed.get_worker().local_directory) as scratch:
            results = Results(self.job, self.key_schema, scratch, None)
            work = Work(self.job, self.key_schema, self.budget, scratch, results.add, _one_large_group)
            try:
                yield work, results
            finally:
                work.buffers.clear()

    def _delivery(self, results: Results) -> tuple[FinishReport, list[Any]]:
        # In key order, the pages do not depend on the order in which the rows came.
        pages = [encode(page) for frame in results.ordered(threads=1) for page in self._pages(frame)]
        return FinishReport(len(pages), results.tally), pages

    def result_bytes(self, rows: float, groups: float) -> float:
        per_group = len(self.job.shapes) or self.job.fits_per_group
        count = rows if self.job.task is Task.POINTS else groups * per_group
        return count * row_bytes(empty_rows(self.key_schema, self.job).schema)

    def _pages(self, frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """Cut only between groups, and by row counts, which every run of the task agrees on."""
        client, width = self.client_budget, row_bytes(frame.schema)
        page_bytes = _MOST_PAGE_BYTES if client is None else client.result_bytes // 4
        step = min(max(page_bytes, _LEAST_PAGE_BYTES), _MOST_PAGE_BYTES) // width + 1
        keys = pl.DataFrame([frame.get_column(name) for name in self.key_schema])
        starts = key_words(keys.rechunk(), frame.height).run_starts(frame.height)
        assert starts is not None
        largest = int(np.argmax(np.diff(starts)))
        rows = int(starts[largest + 1] - starts[largest])
        # The client holds a page as it arrives, as it is decoded, and as it is written.
        if client is not None and rows > step and 3 * rows * width > client.group_bytes:
            raise client.refuse_group(name_group(keys, int(starts[largest])), rows, 3 * rows * width)
        cuts = np.unique(starts[np.searchsorted(starts, [*range(0, frame.height, step), frame.height])])
        for start, stop in itertools.pairwise(cuts.tolist()):
            yield frame[start:stop]


def row_bytes(schema: pl.Schema) -> int:
    """Roughly: text and nested keys are taken to be short."""
    return sum(40 if dtype in (pl.String, pl.Binary) or dtype.is_nested() else 8 for dtype in schema.values())


def _batches(pieces: Sequence[TypedPiece]) -> Iterator[Batch]:
    for load in batches_of(pieces):
        progress.checkpoint()
        yield from filter(len, load())


def _outcome(
    splitter: Splitter, pieces_seen: int = 0, left_over: Sequence[tuple[int, int]] = ()
) -> tuple[SplitReport, list[Shard]]:
    contents, shards = splitter.close()
    return SplitReport(contents, splitter.sketch, splitter.marked, pieces_seen, left_over), shards
