"""Plan a run on dask from the client, which sees the sizes of shards but never their rows.

Tasks split the input into buckets by a hash of the key. A bucket too large for one task is split again.
The others are finished, a few to a task, and their result rows come to the client a page at a time.
"""

import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ppbatch import progress
from ppbatch.analysis.analyse import Rows, bytes_per_point, empty_rows
from ppbatch.analysis.tally import Tally
from ppbatch.bundles import bundles
from ppbatch.engine.dask.session import Future, Session
from ppbatch.engine.dask.shards import Contents, estimate_groups
from ppbatch.engine.dask.tasks import SplitReport, Tasks, row_bytes
from ppbatch.engine.dask.worker import Task
from ppbatch.engine.resources.scratch import decode
from ppbatch.engine.results.collector import Results
from ppbatch.io.typed_rows import TypedPiece
from ppbatch.job import Task as Function

_LEAST_TASK_BYTES, _MOST_TASK_BYTES = 1 << 18, 256 << 20
# Each part of each split costs the scheduler a task, so more parts than this take another round.
_MOST_PARTS = 64
_PARTS_IF_UNKNOWN = 32
_TASKS_PER_THREAD = 2
# A task holds its result rows as they are made, sorted and encoded.
_RESULT_COPIES = 3


@dataclass
class _Bucket:
    """All rows of some groups, as shards on the workers."""

    shards: list[tuple[Future, Contents]] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(contents.rows for _, contents in self.shards)

    @property
    def nbytes(self) -> int:
        return sum(contents.nbytes for _, contents in self.shards)

    @property
    def is_one_group(self) -> bool:
        keys = {contents.only_key for _, contents in self.shards}
        return len(keys) == 1 and None not in keys


class Exchange:
    """`threads` counts those of all workers."""

    def __init__(self, session: Session, tasks: Tasks, threads: int, results: Results) -> None:
        self._session, self._tasks, self._results = session, tasks, results
        self._fewest_tasks = _TASKS_PER_THREAD * threads
        self._task_bytes = min(max(tasks.budget.held_bytes // 2, _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
        self._row_bytes = row_bytes(tasks.key_schema) + 8
        self._first_round: list[_Bucket] = []
        self._sketches: list[list[int]] = []
        self._marked, self._result_bytes_per_row = False, 0.0
        self._rows_expected: int | None = None
        self._rows_read = 0
        self._unfinished = deque[list[Future]]()

    def read_pieces(self, pieces: Sequence[TypedPiece], rows: int | None) -> None:
        count = self._fewest_tasks * 2
        if rows is not None:
            count = max(self._fewest_tasks, math.ceil(rows * self._row_bytes / self._task_bytes))
        self._rows_expected = rows
        self._first_round = self._new_buckets(_PARTS_IF_UNKNOWN if rows is None else count)
        edges = sorted({len(pieces) * number // count for number in range(count + 1)})
        for start, stop in itertools.pairwise(edges):
            self._read(pieces[start:stop])

    def read_partitions(
        self, partitions: Sequence[Future], pieces_of: Callable[[Any], Sequence[TypedPiece]]
    ) -> None:
        self._first_round = self._new_buckets(max(self._fewest_tasks, len(partitions) // 2))
        task = functools.partial(self._tasks.read_partition, pieces_of, len(self._first_round))
        for partition in partitions:
            self._split(task, [partition], self._first_round, self._count_read)

    def finish(self) -> None:
        """Wait for the reading, then analyse every group."""
        self._session.drain()
        self._result_bytes_per_row = self._estimate_result_bytes() / max(self._rows_read, 1)
        self._plan_finishing(self._small_buckets())
        # Workers stay only a little ahead of the client, or result rows would pile up on them.
        for _ in range(self._fewest_tasks * 2):
            self._finish_next()
        self._session.drain()

    def _new_buckets(self, wanted: int) -> list[_Bucket]:
        return [_Bucket() for _ in range(min(1 << (wanted - 1).bit_length(), _MOST_PARTS))]

    def _read(self, pieces: Sequence[TypedPiece]) -> None:
        # Rows are only estimated, so a task has room for more than it is meant to get.
        most_rows = max(self._tasks.budget.held_bytes, 2 * self._task_bytes) // self._row_bytes
        parts = len(self._first_round)

        def go_on(report: SplitReport) -> None:
            self._count_read(report)
            for number, rows in report.left_over:
                shares = math.ceil(rows / most_rows)
                for share in range(shares):
                    task = functools.partial(self._tasks.read_share, pieces[number], share, shares, parts)
                    self._split(task, [], self._first_round, self._count_read)
            if rest := pieces[report.pieces_seen :]:
                self._read(rest)

        self._split(
            functools.partial(self._tasks.read, pieces, most_rows, parts), [], self._first_round, go_on
        )

    def _count_read(self, report: SplitReport) -> None:
        self._sketches.append(report.sketch)
        self._marked |= report.marked
        self._rows_read += sum(contents.rows for contents in report.contents)
        progress.advance("Reading", self._rows_read, self._rows_expected)

    def _split(
        self,
        task: Task,
        inputs: Sequence[Future],
        buckets: list[_Bucket],
        then: Callable[[SplitReport], None] = lambda _: None,
    ) -> None:
        outputs = self._session.submit("split", task, inputs, priority=1)
        summary, *shards = self._session.pick(outputs, range(len(buckets) + 1))

        def file_shards(ready: Future) -> None:
            report = self._session.report(ready)
            for bucket, shard, contents in zip(buckets, shards, report.contents, strict=True):
                if contents.rows:
                    bucket.shards.append((shard, contents))
            shards.clear()
            then(report)

        self._session.when_ready(summary, file_shards)

    def _estimate_result_bytes(self) -> float:
        job = self._tasks.job
        groups = estimate_groups(self._sketches) * len(self._first_round)
        rows = (
            self._rows_read
            if job.task is Function.POINTS
            else groups * (len(job.shapes) or job.fits_per_group)
        )
        return rows * row_bytes(empty_rows(self._tasks.key_schema, job).schema)

    def _weight(self, bucket: _Bucket) -> float:
        """The memory that finishing a bucket takes, in the units of `_task_bytes`, which is half of it."""
        return bucket.nbytes + bucket.rows * self._result_bytes_per_row * _RESULT_COPIES / 2

    def _small_buckets(self) -> list[_Bucket]:
        """Split until each bucket fits a task or is one group."""
        small, buckets, self._first_round = [], self._first_round, []
        for depth in itertools.count(1):
            large = []
            for bucket in filter(lambda bucket: bucket.shards, buckets):
                if bucket.is_one_group:
                    self._check_group(bucket)
                    small.append(bucket)
                elif self._weight(bucket) <= 1.5 * self._task_bytes:
                    small.append(bucket)
                else:
                    large.append(bucket)
            if not large:
                break
            buckets = [part for bucket in large for part in self._split_again(bucket, depth)]
            self._session.drain()
        return small

    def _check_group(self, bucket: _Bucket) -> None:
        """Refuse a group that is too large before its rows are gathered, which could kill the worker."""
        if bucket.rows * bytes_per_point(self._tasks.job, self._marked) > self._tasks.budget.group_bytes:
            task = functools.partial(self._tasks.refusal, bucket.rows, self._marked)
            raise self._session.ask("name", task, [bucket.shards[0][0]])

    def _split_again(self, bucket: _Bucket, depth: int) -> list[_Bucket]:
        # At least a few parts, so that one large group is soon rid of its neighbours.
        parts = self._new_buckets(max(math.ceil(self._weight(bucket) / self._task_bytes), 8))
        task = functools.partial(self._tasks.split_again, len(parts), depth)
        for bundle in bundles(bucket.shards, lambda shard: shard[1].nbytes, self._task_bytes):
            self._split(task, [shard for shard, _ in bundle], parts)
        bucket.shards.clear()
        return parts

    def _plan_finishing(self, buckets: list[_Bucket]) -> None:
        most = min(self._task_bytes, sum(map(self._weight, buckets)) / self._fewest_tasks)
        for bundle in bundles(sorted(buckets, key=self._weight, reverse=True), self._weight, most):
            self._unfinished.append([shard for bucket in bundle for shard, _ in bucket.shards])

    def _finish_next(self) -> None:
        if self._unfinished:
            place = len(self._unfinished)
            outputs = self._session.submit(
                "finish", self._tasks.finish, self._unfinished.popleft(), priority=0
            )
            (summary,) = self._session.pick(outputs, [0])
            self._session.when_ready(summary, functools.partial(self._ask_for_pages, place, [outputs]))

    def _ask_for_pages(self, place: int, outputs: list[Future], summary: Future) -> None:
        report = self._session.report(summary)
        missing = set(range(1, report.pages + 1))

        def collect(page: int, ready: Future) -> None:
            missing.remove(page)
            rows = Rows(decode(self._session.fetch(ready)), Tally() if missing else report.tally)
            ready.release()
            self._results.add((place, page), rows)
            if not missing:
                progress.advance("Fitting", self._results.tally.rows, self._rows_read)
                self._finish_next()

        for page, future in enumerate(self._session.pick(outputs.pop(), sorted(missing)), start=1):
            self._session.when_ready(future, functools.partial(collect, page))
