"""Run tasks on threads, in order and with few in flight, and stop promptly when told to."""

import contextlib
import contextvars
import functools
import itertools
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from typing import Any, TypeVar

from ppbatch import progress
from ppbatch.engine.resources.process import Terminated

Item = TypeVar("Item")
Result = TypeVar("Result")

# How long tasks get to stop after a signal.
GRACE_SECONDS = 1.0
_WAKING_SECONDS = 0.1
_NEVER = threading.Event()


class _Pool(Executor):
    """The standard library's pool refuses work once the main thread has ended, though others go on."""

    def __init__(self, size: int) -> None:
        self._size, self._threads = size, list[threading.Thread]()
        self._tasks = queue.SimpleQueue[Callable[[], None] | None]()

    def submit(self, work: Callable[..., Result], /, *args: Any, **keywords: Any) -> Future[Result]:
        future = Future[Result]()
        self._tasks.put(functools.partial(_settle, future, functools.partial(work, *args, **keywords)))
        if len(self._threads) < self._size:
            thread = threading.Thread(target=self._serve, name=f"ppbatch_{len(self._threads)}")
            thread.start()
            self._threads.append(thread)
        return future

    def _serve(self) -> None:
        while (task := self._tasks.get()) is not None:
            task()
            del task  # An idle thread must not keep a result alive.
        self._tasks.put(None)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._tasks.put(None)
        for thread in self._threads if wait else ():
            thread.join()


def _settle(future: Future[Result], work: Callable[[], Result]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def for_each(
    items: Iterable[Item],
    work: Callable[[Item], Result],
    threads: int,
    collect: Callable[[Result], None] = lambda _: None,
    *,
    first_alone: bool = False,
) -> None:
    """Call `work` on threads, and `collect` on this one in the items' order.

    No task outlives the call, except after a signal: one that is slow to reach a checkpoint is left behind.
    With `first_alone`, no other starts until the first has succeeded.
    """
    if threads == 1 and progress.stop_request.get() is not None:
        # Already inside a task, as on a dask worker: its thread is the one to use, and its stop to obey.
        for item in items:
            progress.checkpoint()
            collect(work(item))
        return
    stop, pending, grace = threading.Event(), deque[Future[Result]](), None
    pool = _Pool(threads)

    def collect_first() -> None:
        # A signal that another thread received wakes no wait of this one.
        while not wait([pending[0]], _WAKING_SECONDS).done:
            progress.checkpoint()
        collect(pending.popleft().result())

    try:
        for item in items:
            context = contextvars.copy_context()
            context.run(progress.stop_request.set, stop)
            pending.append(pool.submit(context.run, work, item))
            # A few tasks wait in line, so that no thread idles behind a slow one.
            if len(pending) > threads + 1 or first_alone:
                collect_first()
            first_alone = False
            progress.checkpoint()
        while pending:
            collect_first()
    except (KeyboardInterrupt, Terminated):
        grace = GRACE_SECONDS
        raise
    finally:
        stop.set()
        started = [task for task in pending if not task.cancel()]
        # First, so that the threads end even if a second signal cuts the wait short.
        pool.shutdown(wait=grace is None)
        wait(started, grace)


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar[Item], value: Item) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def on_this_thread() -> contextlib.AbstractContextManager[None]:
    """Make `for_each` with one thread use the caller's, for work too short to need stopping."""
    return setting(progress.stop_request, progress.stop_request.get() or _NEVER)


@contextlib.contextmanager
def made_ahead(items: Iterator[Item], threads: int) -> Iterator[Iterator[Item]]:
    """Give the same items. If there is a second thread, it makes each while the one before is in use."""
    if threads == 1:
        yield items
        return
    context = contextvars.copy_context()

    def make() -> list[Item]:
        return list(itertools.islice(items, 1))

    def ahead() -> Iterator[Item]:
        made = make()
        while made:
            coming = pool.submit(context.run, make)
            yield made.pop()
            made = coming.result()

    with _Pool(1) as pool:
        yield ahead()
