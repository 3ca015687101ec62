"""Finish input that is clustered or in time order where it is read, without exchanging its rows."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ppbatch.bundles import shares
from ppbatch.engine.dask.delivery import Delivery
from ppbatch.engine.dask.exchange import Exchange
from ppbatch.engine.dask.session import Future, Session
from ppbatch.engine.dask.tasks import RESULT_COPIES, FinishReport, Tasks
from ppbatch.engine.grouping.clustered import NotClustered, SeenKeys
from ppbatch.engine.grouping.shuffled import LEAST_BYTES_PER_ROW
from ppbatch.engine.grouping.stretches import Spans, find_stretches
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.results.collector import Results
from ppbatch.io.typed_rows import Source

# The first batch only suggests how large the results are, so a task is planned to fill this share.
_PLANNED_FILL = 0.4
# Keeps the loss small if a worker dies, or a key returns.
_MOST_ROWS_IN_TASK = 1 << 25
_PARTS_OF_ENDS = 2


class Shortcuts:
    """`threads` counts those of all workers, and `budget` is the client's."""

    def __init__(
        self, session: Session, tasks: Tasks, threads: int, results: Results, budget: Budget
    ) -> None:
        self._session, self._tasks, self._threads = session, tasks, threads
        self._results, self._budget = results, budget
        self._delivery = Delivery(session, threads, results)

    def finish(self, source: Source) -> bool:
        """False if the rows must be exchanged after all. No results are left then."""
        if len(source.pieces) < max(self._threads, 2):
            return False
        glimpse = self._session.ask("glimpse", functools.partial(self._tasks.glimpse, source.pieces[0]), [])
        result_bytes = RESULT_COPIES * self._tasks.result_bytes(1, glimpse.groups_per_row)
        if glimpse.is_clustered:
            try:
                self._stream(source, result_bytes)
            except NotClustered:
                self._session.start_anew()
                self._results.clear()
                self._delivery = Delivery(self._session, self._threads, self._results)
            else:
                return True
        return self._finish_stretches(source, result_bytes)

    def _stream(self, source: Source, result_bytes: float) -> None:
        """Only the groups at each task's ends are exchanged. No other key may come twice."""
        most_rows = min(_PLANNED_FILL * self._tasks.budget.held_bytes / result_bytes, _MOST_ROWS_IN_TASK)
        count = len(source.pieces) if source.rows is None else math.ceil(source.rows / most_rows)
        exchange = Exchange(self._session, self._tasks, self._delivery)
        seen, ends = SeenKeys(self._budget.held_bytes // 2), set[int]()

        def read(report: FinishReport, outputs: Future) -> None:
            assert report.excerpt is not None
            inner, outer, split = report.excerpt
            if len(inner):
                seen.add(inner.copy())
            ends.update(outer.tolist())
            first = report.pages + 1
            exchange.take(split, self._session.pick(outputs, range(first, first + _PARTS_OF_ENDS)))

        self._delivery.add(
            (functools.partial(self._tasks.finish_excerpt, share, _PARTS_OF_ENDS), [])
            for share in shares(source.pieces, max(count, self._delivery.fewest_tasks))
        )
        self._delivery.run(source.rows, read)
        if ends:
            seen.add(np.fromiter(ends, np.uint64))
        seen.check()
        exchange.finish()

    def _finish_stretches(self, source: Source, result_bytes: float) -> bool:
        budget = self._tasks.budget
        stretches = find_stretches(source, budget, self._survey, result_bytes)
        if stretches is None or 2 * len(stretches) < self._threads:
            return False
        if max(each.rows for each in stretches) * (LEAST_BYTES_PER_ROW + result_bytes) > budget.held_bytes:
            return False
        self._delivery.add((functools.partial(self._tasks.finish_pieces, *each), []) for each in stretches)
        self._delivery.run(sum(each.rows for each in stretches))
        return True

    def _survey(self, calls: Sequence[Callable[[], Spans]]) -> list[Spans]:
        tasks = (functools.partial(_call_each, share) for share in shares(calls, self._delivery.fewest_tasks))
        outputs = [self._session.submit("survey", task, [], priority=2) for task in tasks]
        reports = [self._session.pick(each, [0])[0] for each in outputs]
        return [spans for report in reports for spans in self._session.report(report)]


def _call_each(calls: Sequence[Callable[[], Spans]]) -> tuple[list[Spans], list[Any]]:
    return [call() for call in calls], []
