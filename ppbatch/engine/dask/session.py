"""Run ppbatch's functions on dask workers, wait for them, and turn what goes wrong into one line."""

import asyncio
import concurrent.futures
import itertools
import operator
import pickle
import queue
import secrets
import time
import warnings
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import distributed
import polars as pl
from distributed.protocol.pickle import dumps

from ppbatch import progress
from ppbatch.engine.dask.cluster import SETTINGS_LOCK, patience
from ppbatch.engine.dask.worker import Call, Capacity, Stop, Task, survey
from ppbatch.errors import PPBatchError, RunError, reason
from ppbatch.version import __version__

Future = Any
Handler = Callable[[Future], None]

_WATCH_SECONDS = 0.5
_STOPPING_SECONDS = 0.5
# A pick is instant and frees its task's output, so it goes ahead of all else.
_PICK_PRIORITY = 1000


def _portable_entry() -> Callable[..., Any]:
    """Every task's function. Being nested, it is pickled whole, and so runs where ppbatch is missing."""

    def enter(versions: dict[str, str], sealed: bytes, *inputs: Any, dask_worker: Any = None) -> Any:
        import importlib
        import os
        import pickle
        import sys

        import distributed

        worker = dask_worker or distributed.get_worker()
        # These pools are sized on import. Unless told, they take every core, whatever the worker's share.
        # Afterwards the settings would only leak into child processes, which may be the user's own.
        if "polars" not in sys.modules:
            os.environ.setdefault("POLARS_MAX_THREADS", str(worker.state.nthreads))
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        for name, wanted in versions.items():
            try:
                found = f"{name} {getattr(importlib.import_module(name), '__version__', 'of no version')}"
            except ImportError as error:
                found = f"no {name}" if error.name == name else f"a broken {name} ({error})"
            if found != f"{name} {wanted}":
                raise ImportError(
                    f"The dask worker {worker.address} has {found}, but this run needs {name} {wanted}. "
                    "Install that version on every worker, and restart them.",
                    name="ppbatch versions",
                )
        return pickle.loads(sealed)(*inputs if dask_worker is None else [worker])

    return enter


class Session:
    """One run's use of a client. Tasks travel sealed, so the scheduler needs no ppbatch."""

    def __init__(self, client: Any) -> None:
        self.client, self._address, self._run = client, client.scheduler.address, secrets.token_hex(8)
        self._enter, self._versions = _portable_entry(), {"ppbatch": __version__, "polars": pl.__version__}
        self._numbers, self._futures = itertools.count(), weakref.WeakSet[Future]()
        self._ready, self._awaited = queue.SimpleQueue[tuple[Handler, Future]](), 0
        self._said: set[str] = set()
        self._last_able = time.monotonic()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for future in list(self._futures):
            future.release()
        if failure is not None and self.client.status == "running":
            # Dask cannot interrupt a task that has started.
            stopping = self._on_loop(self._everywhere(Stop(self._run)))
            concurrent.futures.wait([stopping], _STOPPING_SECONDS)
            stopping.cancel()

    def start_anew(self) -> None:
        """Give up the tasks so far."""
        self.__exit__(progress.Stopped)
        self._run, self._futures = secrets.token_hex(8), weakref.WeakSet()
        self._ready, self._awaited = queue.SimpleQueue(), 0

    def survey(self) -> list[Capacity]:
        """Ask every worker what it has to offer, and refuse a cluster that cannot do the work."""
        try:
            # A waiting task is what makes an adaptive cluster start its first worker.
            demand = None if self._workers() else self.client.submit(int, key=self._key("start"))
            while not (answers := self._wait(self._everywhere(survey))):
                time.sleep(_WATCH_SECONDS)
                self._watch()
            del demand
            for answer in answers.values():
                if isinstance(answer, BaseException):
                    raise self._explain(answer) from answer
        except RunError as error:
            raise PPBatchError(*error.args) from error
        return list(answers.values())

    def submit(self, name: str, task: Task, inputs: Sequence[Future], priority: int) -> Future:
        """The future holds a list: a report for `report` to read, then the task's outputs."""
        try:
            sealed = dumps(Call(self._run, task))
        except Exception as error:
            raise PPBatchError(
                f"Cannot send the job to dask workers: {reason(error)}. "
                "Give data, by, where and dist that can be pickled, or use the local engine."
            ) from error
        with SETTINGS_LOCK, warnings.catch_warnings():
            # A table in this process has to travel, and only the graph can send it again to a new worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self.client.submit(
                self._enter, self._versions, sealed, *inputs, key=self._key(name), priority=priority
            )
        self._futures.add(future)
        return future

    def pick(self, outputs: Future, places: Sequence[int]) -> list[Future]:
        """Make futures of single items, so that each travels alone."""
        keys = [self._key("pick") for _ in places]
        picks = self.client.map(
            operator.getitem, [outputs] * len(keys), list(places), key=keys, priority=_PICK_PRIORITY
        )
        self._futures.update(picks)
        return list(picks)

    def when_ready(self, future: Future, handle: Handler) -> None:
        """Have `drain` call `handle`, on its own thread."""
        self._awaited += 1
        ready = self._ready  # A task that was given up must not reach the queue of a new start.
        future.add_done_callback(lambda done: ready.put((handle, done)))

    def drain(self) -> None:
        """Handle futures as they finish, those that the handlers add included."""
        while self._awaited:
            try:
                handle, future = self._ready.get(timeout=_WATCH_SECONDS)
            except queue.Empty:
                self._watch()
            else:
                self._awaited -= 1
                handle(future)

    def fetch(self, future: Future) -> Any:
        return self._wait(lambda: self.client.gather(future, asynchronous=True))

    def report(self, future: Future) -> Any:
        """Read a task's report, and pass on what it had to tell the user."""
        report, notices = pickle.loads(self.fetch(future))
        for notice in notices:
            if notice not in self._said:
                self._said.add(notice)
                progress.notify(notice)
        return report

    def ask(self, name: str, task: Task, inputs: Sequence[Future]) -> Any:
        """Run one task for its report."""
        return self.report(*self.pick(self.submit(name, task, inputs, priority=2), [0]))

    def _key(self, name: str) -> tuple[str, int]:
        # Dask would ignore where the inputs are if many tasks shared the key's first part.
        return f"ppbatch-{name}-{self._run}{next(self._numbers):016x}", 0

    def _everywhere(self, function: Callable[[Any], Any]) -> Callable[[], Any]:
        """Return a call that hands every worker to `function`, without waiting for its tasks."""
        sealed = pickle.dumps(function)
        return lambda: self.client.run(self._enter, self._versions, sealed, on_error="return")

    def _on_loop(self, start: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        async def outcome() -> tuple[Any, BaseException | None]:
            try:
                return await start(), None
            except (Exception, asyncio.CancelledError) as error:
                return None, error

        return asyncio.run_coroutine_threadsafe(outcome(), self.client.loop.asyncio_loop)

    def _wait(self, start: Callable[[], Any]) -> Any:
        """Dask's blocking calls would wait for ever on a cluster that has lost its workers."""
        self._check_connection()
        pending = self._on_loop(start)
        try:
            while not concurrent.futures.wait([pending], _WATCH_SECONDS).done:
                self._watch()
        except BaseException:
            pending.cancel()
            raise
        value, error = pending.result()
        if error is not None:
            raise self._explain(error)
        return value

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise RunError(f"Lost the dask scheduler at {self._address}. Restart it, and run again.")

    def _workers(self) -> list[dict[str, Any]]:
        self._check_connection()
        return list(self.client.scheduler_info().get("workers", {}).values())

    def _watch(self) -> None:
        workers, now = self._workers(), time.monotonic()
        if any(map(_is_able, workers)):
            self._last_able = now
        elif now - self._last_able > patience():
            if workers:
                raise RunError(
                    f"Every worker of {self._address} has paused for lack of memory. "
                    "Give them more memory or more disk to spill to, or add workers."
                )
            raise RunError(
                f"The dask scheduler at {self._address} has had no workers for {patience():g} s. "
                f"Start some with: dask worker {self._address}"
            )

    def _explain(self, error: BaseException) -> BaseException:
        self._check_connection()
        if isinstance(error, PPBatchError):
            return error
        if isinstance(error, ImportError) and error.name == "ppbatch versions":
            message = str(error)
        elif isinstance(error, distributed.KilledWorker | MemoryError):
            message = "Dask workers died or ran out of memory. Give them more memory for each thread."
        elif isinstance(error, concurrent.futures.CancelledError | asyncio.CancelledError):
            message = (
                f"The dask scheduler at {self._address} dropped the run's tasks. Check it, and run again."
            )
        else:
            message = (
                f"The dask run failed with {type(error).__name__}: {reason(error)}. See the workers' logs."
            )
        explained = RunError(message)
        explained.__cause__ = error
        return explained


def _is_able(worker: dict[str, Any]) -> bool:
    """A paused worker may yet recover while it finishes a task."""
    return worker["status"] != "paused" or bool(worker["metrics"].get("task_counts", {}).get("executing"))
