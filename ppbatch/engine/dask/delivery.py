"""Run the tasks that finish groups, and bring their result rows to the client a page at a time."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from ppbatch import progress
from ppbatch.analysis.analyse import Rows
from ppbatch.analysis.tally import Tally
from ppbatch.engine.dask.session import Future, Session
from ppbatch.engine.dask.tasks import FinishReport
from ppbatch.engine.dask.worker import Task
from ppbatch.engine.grouping.clustered import NotClustered
from ppbatch.engine.resources.scratch import decode
from ppbatch.engine.results.collector import Results

_TASKS_PER_THREAD = 2

Reader = Callable[[FinishReport, Future], None]


class Delivery:
    """`threads` counts those of all workers."""

    def __init__(self, session: Session, threads: int, results: Results) -> None:
        self._session, self._results = session, results
        self.fewest_tasks = _TASKS_PER_THREAD * threads
        self._waiting, self._started = deque[tuple[Task, Sequence[Future]]](), 0

    def add(self, tasks: Iterable[tuple[Task, Sequence[Future]]]) -> None:
        self._waiting.extend(tasks)

    def run(self, rows: int | None, read: Reader = lambda *_: None) -> None:
        """Finish about so many more rows. `read` sees each task's report and outputs."""
        self._read, self._total = read, None if rows is None else self._results.tally.rows + rows
        # Workers stay only a little ahead of the client, or result rows would pile up on them.
        for _ in range(self.fewest_tasks * 2):
            self._start_next()
        self._session.drain()

    def _start_next(self) -> None:
        if self._waiting:
            self._started += 1
            outputs = self._session.submit("finish", *self._waiting.popleft(), priority=0)
            (summary,) = self._session.pick(outputs, [0])
            self._session.when_ready(
                summary, functools.partial(self._ask_for_pages, self._started, [outputs])
            )

    def _ask_for_pages(self, place: int, outputs: list[Future], summary: Future) -> None:
        if (report := self._session.report(summary)) is None:
            raise NotClustered
        self._read(report, outputs[0])
        missing = set(range(1, report.pages + 1))

        def collect(page: int, ready: Future) -> None:
            missing.remove(page)
            rows = Rows(decode(self._session.fetch(ready)), Tally() if missing else report.tally)
            ready.release()
            self._results.add((place, page), rows)
            if not missing:
                progress.advance("Fitting", self._results.tally.rows, self._total)
                self._start_next()

        for page, future in enumerate(self._session.pick(outputs.pop(), sorted(missing)), start=1):
            self._session.when_ready(future, functools.partial(collect, page))
        if not missing:
            self._start_next()
