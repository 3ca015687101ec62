"""Run tasks on threads, in order and with few in flight, and stop promptly when told to."""

import contextlib
import contextvars
import itertools
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from ppbatch import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

# How long tasks get to stop after a signal.
GRACE_SECONDS = 1.0
_WAKING_SECONDS = 0.1


def for_each(
    items: Iterable[Item],
    work: Callable[[Item], Result],
    threads: int,
    collect: Callable[[Result], None] = lambda _: None,
) -> None:
    """Call `work` on threads, and `collect` on this one in the items' order.

    No task outlives the call, except after a signal: one that is slow to reach a checkpoint is left behind.
    """
    if threads == 1 and progress.stop_request.get() is not None:
        # Already inside a task, as on a dask worker: its thread is the one to use, and its stop to obey.
        for item in items:
            progress.checkpoint()
            collect(work(item))
        return
    stop, pending, grace = threading.Event(), deque[Future[Result]](), None
    pool = ThreadPoolExecutor(threads, thread_name_prefix="ppbatch")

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
            if len(pending) > threads + 1:
                collect_first()
            progress.checkpoint()
        while pending:
            collect_first()
    except (KeyboardInterrupt, _Terminated):
        grace = GRACE_SECONDS
        raise
    finally:
        stop.set()
        wait([task for task in pending if not task.cancel()], grace)
        pool.shutdown(wait=grace is None)


@contextlib.contextmanager
def made_ahead(items: Iterator[Item], threads: int) -> Iterator[Iterator[Item]]:
    """Give the same items. If there is a second thread, it makes each while the one before is in use."""
    context = contextvars.copy_context()

    def make() -> list[Item]:
        return list(itertools.islice(items, 1))

    def ahead() -> Iterator[Item]:
        made = make()
        while made:
            coming = pool.submit(context.run, make)
            yield made.pop()
            made = coming.result()

    with ThreadPoolExecutor(1, thread_name_prefix="ppbatch") as pool:
        yield ahead() if threads > 1 else items


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def cleaning_up_on_sigterm() -> Iterator[None]:
    """Unwind before SIGTERM ends the process, unless the program handles that signal itself."""
    if hasattr(signal, "siginterrupt"):
        # polars has the system resume a read or a wait after Ctrl-C, so Python would never hear of it.
        signal.siginterrupt(signal.SIGINT, True)
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    ):
        yield
        return

    def unwind(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        # A library may have wrapped the exception, so the handler's own trace is what counts.
        terminated = signal.signal(signal.SIGTERM, signal.SIG_DFL) == signal.SIG_IGN
        if terminated:
            signal.raise_signal(signal.SIGTERM)
