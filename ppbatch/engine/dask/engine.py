"""The engine for a dask cluster."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ppbatch import progress
from ppbatch.engine.dask.cluster import connect
from ppbatch.engine.dask.delivery import Delivery
from ppbatch.engine.dask.exchange import Exchange
from ppbatch.engine.dask.session import Future, Session
from ppbatch.engine.dask.shortcuts import Shortcuts
from ppbatch.engine.dask.tasks import Tasks
from ppbatch.engine.dask.worker import TaskBudget
from ppbatch.engine.requests import Request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.results.collector import Results
from ppbatch.errors import PPBatchError
from ppbatch.io.reader import partition_reader
from ppbatch.io.sources.partitions import (
    PartitionReader,
    first_outline,
    is_dask_frame,
    open_partitions,
)
from ppbatch.io.typed_rows import LimitFound, Source
from ppbatch.job import Job, Task


class DaskEngine:
    """`budget` is this process's. `in_process` says that the worker is this process too."""

    def __init__(
        self, session: Session, request: Request, budget: Budget, scratch: Scratch, in_process: bool
    ) -> None:
        self._session, self._request, self._in_process = session, request, in_process
        self._budget, self._scratch = budget, scratch
        workers = session.survey()
        self._threads = sum(worker.threads for worker in workers)
        setting = "memory_limit" if in_process else "the workers' --memory-limit"
        # Any task may run on any worker, so the smallest sets the size.
        budgets = [TaskBudget.within(worker.memory, worker.threads, setting) for worker in workers]
        least_memory = min(worker.memory for worker in workers)
        self._task_budget = replace(min(budgets, key=lambda each: each.limit), whole=least_memory)
        if not in_process and any(worker.polars_threads > worker.threads for worker in workers):
            progress.notify(
                "Some dask workers give polars more threads than they have themselves, which can slow them. "
                "Start them with POLARS_MAX_THREADS set to their --nthreads."
            )
        self._partitions: list[Future] = []

    def open(self) -> Source:
        """Open the input in batches that suit the workers."""
        if is_dask_frame(self._request.data):
            self._partitions = self._session.client.compute(self._request.data.to_delayed())
            outline = first_outline(self._partitions, self._outline)
            # The run does not read these pieces, but a report's plots do.
            return open_partitions(
                self._request.data, self._reader(self._budget), self._request.client, outline
            )
        source = self._request.open(self._task_budget.batch_rows, self._scratch)
        if source.local_only and not self._in_process:
            raise PPBatchError(
                "The dask workers cannot read this input, which only this process has. "
                "Save it where they can read it and name that file, or use the local engine."
            )
        return source

    def run(self, source: Source, job: Job, results: Results, bounded: bool) -> None:
        tasks = Tasks(job, source.key_schema, self._task_budget, self._budget if bounded else None)
        try:
            shortcuts = Shortcuts(self._session, tasks, self._threads, results, self._budget)
            if not is_dask_frame(self._request.data) and shortcuts.finish(source):
                return
            exchange = Exchange(self._session, tasks, Delivery(self._session, self._threads, results))
            if is_dask_frame(data := self._request.data):
                reader = replace(self._reader(self._task_budget), limits=source.limits)
                self._partitions = self._partitions or self._session.client.compute(data.to_delayed())
                exchange.read_partitions(
                    self._partitions, functools.partial(reader.pieces, source.key_schema)
                )
                if job.task is not Task.VOTE:  # After a vote they are read again.
                    self._partitions = []
            else:
                exchange.read_pieces(source.pieces, source.rows)
            exchange.finish()
        except LimitFound:
            self._session.start_anew()
            raise

    def _reader(self, budget: Budget) -> PartitionReader:
        request = self._request
        return partition_reader(request.value, request.by, request.inputs, budget.batch_rows, request.only)

    def _outline(self, is_last: bool, partition: Future) -> Source | None:
        task = functools.partial(_as_report, self._reader(self._task_budget).outline, is_last)
        source: Source | None = self._session.ask("open", task, [partition])
        return source


def _as_report(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[Any]]:
    return function(*arguments), []


@contextlib.contextmanager
def dask_engine(request: Request, budget: Budget, scratch: Scratch) -> Iterator[DaskEngine]:
    with connect(request.resources, budget, scratch) as (client, in_process), Session(client) as session:
        yield DaskEngine(session, request, budget, scratch, in_process)
