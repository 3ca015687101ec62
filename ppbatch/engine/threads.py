"""Run tasks on threads, in order and with few in flight, and stop promptly when told to."""

import contextlib
import contextvars
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ppbatch import progress

Item = TypeVar("Item")
Result = TypeVar("Result")


def for_each(
    items: Iterable[Item],
    work: Callable[[Item], Result],
    threads: int,
    collect: Callable[[Result], None] = lambda _: None,
) -> None:
    """Call `work` on threads, and `collect` on this one in the items' order. No task outlives the call."""
    if threads == 1 and progress.stop_request.get() is not None:
        # Already inside a task, as on a dask worker: its thread is the one to use, and its stop to obey.
        for item in items:
            progress.checkpoint()
            collect(work(item))
        return
    stop, pending = threading.Event(), deque[Future[Result]]()
    with ThreadPoolExecutor(threads, thread_name_prefix="ppbatch") as pool:
        try:
            for item in items:
                context = contextvars.copy_context()
                context.run(progress.stop_request.set, stop)
                pending.append(pool.submit(context.run, work, item))
                # A few tasks wait in line, so that no thread idles behind a slow one.
                if len(pending) > threads + 1:
                    collect(pending.popleft().result())
                progress.checkpoint()
            while pending:
                collect(pending.popleft().result())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def cleaning_up_on_sigterm() -> Iterator[None]:
    """Unwind before SIGTERM ends the process, unless the program handles that signal itself."""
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
