"""What surrounds a task on a dask worker: its memory, its notices, and the request to stop."""

import bisect
import pickle
import threading
import weakref
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from ppbatch import progress
from ppbatch.engine.resources.budget import Budget, available_memory
from ppbatch.errors import PPBatchError, RunError, reason

# A task returns a report for the client, and outputs made of plain containers, arrays and bytes.
Task = Callable[..., tuple[Any, list[Any]]]

# The rest of a worker's memory is for the rows that wait there.
_TASKS_SHARE = 0.6

_stop_requests = weakref.WeakValueDictionary[str, threading.Event]()
_stop_requests_lock = threading.Lock()


class Capacity(NamedTuple):
    threads: int
    memory: int
    polars_threads: int


def survey(worker: Any) -> Capacity:
    memory = worker.memory_manager.memory_limit or available_memory() // 2
    return Capacity(worker.state.nthreads, memory, pl.thread_pool_size())


@dataclass(frozen=True)
class TaskBudget(Budget):
    """One task's part of the `whole` memory of a worker. `setting` is how a user raises that."""

    whole: int = 0
    setting: str = ""

    @classmethod
    def within(cls, whole: int, threads: int, setting: str) -> "TaskBudget":
        return cls(threads=1, limit=int(whole * _TASKS_SHARE / threads), whole=whole, setting=setting)

    @property
    def group_bytes(self) -> int:
        return _room_for_group(self.whole)

    def refuse_group(self, group: str, points: int, needed: int) -> PPBatchError:
        megabytes = bisect.bisect(range(0, 2**62, 10**6), needed, key=_room_for_group)
        return PPBatchError(
            f"{group} has {points:,} values and needs a dask worker with {megabytes}MB, but the limit is "
            f"{self.whole / 1e6:.0f}MB. Raise {self.setting}, or split the group with by or every."
        )


def _room_for_group(whole: int) -> int:
    """A worker analyses one large group at a time, so that group may use the memory of all its tasks."""
    return Budget(threads=1, limit=int(whole * _TASKS_SHARE)).group_bytes


@dataclass(frozen=True)
class Call:
    run: str
    task: Task

    def __call__(self, *inputs: Any) -> list[Any]:
        with _stop_requests_lock:
            stop = _stop_requests.setdefault(self.run, threading.Event())
        context, notices = copy_context(), list[str]()
        context.run(progress.stop_request.set, stop)
        context.run(progress.kept_notices.set, notices)
        try:
            report, outputs = context.run(self.task, *inputs)
        except (progress.Stopped, pl.exceptions.PanicException) as error:
            # Neither is an Exception, and a panic cannot be pickled.
            raise RunError(f"A dask task was cut short: {reason(error)}.") from error
        return [pickle.dumps((report, notices)), *outputs]


@dataclass(frozen=True)
class Stop:
    """Ends a run's tasks at their next checkpoint."""

    run: str

    def __call__(self, _worker: Any) -> None:
        if (stop := _stop_requests.get(self.run)) is not None:
            stop.set()
