"""Share a process with its program: borrow its signals, and refuse a fork in which polars would hang."""

# Libraries import this one late, which Python forbids once the main thread has ended.
import concurrent.futures.thread  # noqa: F401
import contextlib
import ctypes
import functools
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ppbatch.errors import PPBatchError

_FORKED_WITHOUT_EXEC = 0x40
_THREAD_START_SECONDS = 1.0

# Room for any system's struct sigaction, which starts with the handler's address.
_Action = ctypes.c_size_t * 64
_processes_with_runs: set[int] = set()


class Terminated(BaseException):
    """SIGTERM, on its way up through the code that cleans up."""


@contextlib.contextmanager
def running() -> Iterator[None]:
    """Surround any work with polars."""
    claim_process()
    with handling_signals():
        yield


def claim_process() -> None:
    """Note that polars' threads are about to start. A fork copies their queues, but not them."""
    refuse_stale_fork()
    _processes_with_runs.add(os.getpid())


def refuse_stale_fork() -> None:
    if os.getpid() not in _processes_with_runs and (_processes_with_runs or _lost_polars_threads()):
        raise PPBatchError(
            "This process was forked after its parent had used ppbatch or polars, and would hang. "
            'Start it with spawn, as in multiprocessing.get_context("spawn").Pool().'
        )


def _lost_polars_threads() -> bool:
    """Whether the parent's own queries had started polars' pool. Only Linux tells."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except OSError:
        return False
    if not flags & _FORKED_WITHOUT_EXEC:
        return False
    import polars as pl

    pl.thread_pool_size()  # Starts the pool, unless polars believes that it runs.
    deadline = time.monotonic() + _THREAD_START_SECONDS
    while time.monotonic() < deadline:
        for name in Path("/proc/self/task").glob("*/comm"):
            with contextlib.suppress(OSError):
                if name.read_bytes() == b"polars-0\n":
                    return False
        time.sleep(_THREAD_START_SECONDS / 100)
    return True


@contextlib.contextmanager
def handling_signals() -> Iterator[None]:
    """Let Ctrl-C end a wait, and unwind before SIGTERM ends the process. Only the main thread hears them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with _interruptible(), _unwinding_on_sigterm():
        yield


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """polars has the system resume a read or a wait after Ctrl-C, so Python would never hear of it."""
    found, handler = _sigaction(signal.SIGINT), signal.getsignal(signal.SIGINT)
    if hasattr(signal, "siginterrupt"):
        signal.siginterrupt(signal.SIGINT, True)
    try:
        yield
    finally:
        if _sigaction(signal.SIGINT)[0] == found[0] and signal.getsignal(signal.SIGINT) is handler:
            _sigaction(signal.SIGINT, found)


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    found, owner, terminated = _sigaction(signal.SIGTERM), os.getpid(), False
    if found[0] or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield  # The program handles the signal itself.
        return

    def unwind(*_: Any) -> None:
        nonlocal terminated
        if os.getpid() != owner:
            _die_of_sigterm()
        if not terminated:
            terminated = True
            raise Terminated

    try:
        signal.signal(signal.SIGTERM, unwind)
        yield
    finally:
        # A library may have wrapped the exception, so the handler's own trace is what counts.
        if terminated:
            _die_of_sigterm()
        if signal.getsignal(signal.SIGTERM) is unwind:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            _sigaction(signal.SIGTERM, found)


def _die_of_sigterm() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)
    # Process 1 of a container is immune to signals that it does not handle.
    os._exit(128 + signal.SIGTERM)


def _sigaction(number: int, new: Any = None) -> Any:
    """Python shows neither a signal's flags nor a handler that native code has set."""
    old = _Action()
    if os.name == "posix":
        c_library().sigaction(number, new, old)
    return old


@functools.cache
def c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)
