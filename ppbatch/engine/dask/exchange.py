"""Plan a run on dask from the client, which sees the sizes of shards but never their rows.

Tasks split the input into buckets by a hash of the key. A bucket too large for one task is split again.
The others are finished, a few to a task.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ppbatch import progress
from ppbatch.analysis.analyse import bytes_per_point
from ppbatch.bundles import bundles, shares
from ppbatch.engine.dask.delivery import Delivery
from ppbatch.engine.dask.session import Future, Session
from ppbatch.engine.dask.shards import Contents, estimate_groups
from ppbatch.engine.dask.tasks import RESULT_COPIES, SplitReport, Tasks, row_bytes
from ppbatch.engine.dask.worker import Task
from ppbatch.io.typed_rows import TypedPiece

_LEAST_TASK_BYTES, _MOST_TASK_BYTES = 1 << 18, 256 << 20
# Each part of each split costs the scheduler a task, so more parts than this take another round.
_MOST_PARTS = 64
_PARTS_IF_UNKNOWN = 32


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


def _file(buckets: Sequence[_Bucket], shards: Sequence[Future], report: SplitReport) -> None:
    for bucket, shard, contents in zip(buckets, shards, report.contents, strict=True):
        if contents.rows:
            bucket.shards.append((shard, contents))


class Exchange:
    def __init__(self, session: Session, tasks: Tasks, delivery: Delivery) -> None:
        self._session, self._tasks, self._delivery = session, tasks, delivery
        self._fewest_tasks = delivery.fewest_tasks
        self._task_bytes = min(max(tasks.budget.held_bytes // 2, _LEAST_TASK_BYTES), _MOST_TASK_BYTES)
        self._row_bytes = row_bytes(tasks.key_schema) + 8
        self._first_round: list[_Bucket] = []
        self._sketches: list[list[int]] = []
        self._marked, self._result_bytes_per_row = False, 0.0
        self._rows_expected: int | None = None
        self._rows_read = 0

    def read_pieces(self, pieces: Sequence[TypedPiece], rows: int | None) -> None:
        count = self._fewest_tasks * 2
        if rows is not None:
            count = max(self._fewest_tasks, math.ceil(rows * self._row_bytes / self._task_bytes))
        self._rows_expected = rows
        self._first_round = self._new_buckets(_PARTS_IF_UNKNOWN if rows is None else count)
        for share in shares(pieces, count):
            self._read(share)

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
        groups = estimate_groups(self._sketches) * len(self._first_round)
        self._result_bytes_per_row = self._tasks.result_bytes(self._rows_read, groups) / max(
            self._rows_read, 1
        )
        buckets = sorted(self._small_buckets(), key=self._weight, reverse=True)
        most = min(self._task_bytes, sum(map(self._weight, buckets)) / self._fewest_tasks)
        self._delivery.add(
            (self._tasks.finish, [shard for bucket in bundle for shard, _ in bucket.shards])
            for bundle in bundles(buckets, self._weight, most)
        )
        del buckets  # Or the workers would keep the rows of finished groups.
        self._delivery.run(self._rows_read)

    def take(self, report: SplitReport, shards: Sequence[Future]) -> None:
        """Take rows that another task has split."""
        self._first_round = self._first_round or self._new_buckets(len(shards))
        _file(self._first_round, shards, report)
        self._note(report)

    def _new_buckets(self, wanted: int) -> list[_Bucket]:
        return [_Bucket() for _ in range(min(1 << (wanted - 1).bit_length(), _MOST_PARTS))]

    def _read(self, pieces: Sequence[TypedPiece]) -> None:
        # Rows are only estimated, so a task has room for more than it is meant to get.
        most_rows = max(self._tasks.budget.held_bytes, 2 * self._task_bytes) // self._row_bytes
        parts = len(self._first_round)

        def go_on(report: SplitReport) -> None:
            self._count_read(report)
            for number, rows in report.left_over:
                count = math.ceil(rows / most_rows)
                for share in range(count):
                    task = functools.partial(self._tasks.read_share, pieces[number], share, count, parts)
                    self._split(task, [], self._first_round, self._count_read)
            if rest := pieces[report.pieces_seen :]:
                self._read(rest)

        self._split(
            functools.partial(self._tasks.read, pieces, most_rows, parts), [], self._first_round, go_on
        )

    def _note(self, report: SplitReport) -> None:
        self._sketches.append(report.sketch)
        self._marked |= report.marked
        self._rows_read += sum(contents.rows for contents in report.contents)

    def _count_read(self, report: SplitReport) -> None:
        self._note(report)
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
            _file(buckets, shards, report)
            shards.clear()
            then(report)

        self._session.when_ready(summary, file_shards)

    def _weight(self, bucket: _Bucket) -> float:
        """The memory that finishing a bucket takes, in the units of `_task_bytes`, which is half of it."""
        return bucket.nbytes + bucket.rows * self._result_bytes_per_row * RESULT_COPIES / 2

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
