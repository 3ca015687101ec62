"""The one place that says how kernels are compiled."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import caching, event
from numba.core.runtime import rtsys

from ppbatch import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would make isnan false. No parallel=True: it aborts when called from several threads.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_CACHE_LOCK_SECONDS = 5


@functools.cache
def _stamp_of_all_kernels() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


class _SharedCache(caching.FunctionCache):
    """What `cache=True` would use, made safe for runs that overlap, a full disk and damaged files.

    numba writes an entry's index before its code, so unguarded readers could load another entry's code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only a kernel's own file, and would keep old code after a change to one that it calls.
        self._cache_file._source_stamp = _stamp_of_all_kernels()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which cached code has no need of.
        rtsys.initialize(context)
        with contextlib.suppress(OSError), self._locked():
            try:
                return self._load_overload(signature, context)
            except (EOFError, pickle.UnpicklingError):
                self._forget()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError), self._locked():
            try:
                super().save_overload(signature, compiled)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._forget()

    def _forget(self) -> None:
        os.unlink(self._cache_file._index_path)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock

        lock = FileLock(os.path.join(self.cache_path, "kernels.lock"))
        # Some file systems have no locks, and another user may own the file. A timeout skips the cache.
        with contextlib.suppress(NotImplementedError, PermissionError):
            lock.acquire(_CACHE_LOCK_SECONDS)
        try:
            yield
        finally:
            lock.release()


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It may write only to arguments named `out_*`.

    Other arrays are passed as read-only views, because numba would otherwise compile once for Arrow's
    read-only buffers and again for writable ones.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
        compiled._cache = _SharedCache(function)
    is_input = [not name.startswith("out_") for name in inspect.signature(function).parameters]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return compiled(*(_read_only(arg) if read else arg for arg, read in zip(args, is_input, strict=True)))

    call.compiled = compiled  # type: ignore[attr-defined]
    return call  # type: ignore[return-value]


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `routine`, for a step of a hot loop, where a call and its reference counting would show."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function)


def _read_only(arg: Any) -> Any:
    if not isinstance(arg, np.ndarray):
        return arg
    view = np.ascontiguousarray(arg).view()
    view.flags.writeable = False
    return view


class _CompileNotice(event.Listener):
    """Says once why this run is slow. Loading from the cache raises no such event."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("ppbatch."):
            self.said = True
            progress.notify("ppbatch is compiling kernels for this machine; later runs reuse them.")

    def on_end(self, happening: Any) -> None:
        pass


class _StopBetweenPasses(event.Listener):
    """A first run compiles for many seconds, on threads that Ctrl-C does not reach."""

    def on_start(self, happening: Any) -> None:
        progress.checkpoint()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
event.register("numba:run_pass", _StopBetweenPasses())
