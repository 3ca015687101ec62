"""All that we use of numba beyond its documented interface. Check it before raising numba's upper bound."""

import contextlib
import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import caching, cgutils, event
from numba.core.runtime import rtsys

_CACHE_LOCK_SECONDS = 5

declare_function = cgutils.get_or_insert_function


def data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def jit(function: Callable[..., Any], *, from_python: bool, counts_references: bool, **options: Any) -> Any:
    """`numba.njit`, without the wrappers and the reference counting that a function has no use for."""
    if not counts_references:
        options["_nrt"] = False
    return numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=not from_python, **options)(function)


def keep_in_cache(compiled: Any, stamp: str) -> None:
    """Cache a function's code until `stamp` changes."""
    with contextlib.suppress(RuntimeError):  # Neither the install nor the user's cache folder is writable.
        compiled._cache = _SharedCache(compiled.py_func, stamp)


def listen(on_compile: Callable[[Callable[..., Any]], None], on_pass: Callable[[], None]) -> None:
    """Hear of each function that numba starts to compile, and of each pass over it."""
    event.register("numba:compile", _OnStart(lambda data: on_compile(data["dispatcher"].py_func)))
    event.register("numba:run_pass", _OnStart(lambda _: on_pass()))


class _OnStart(event.Listener):
    def __init__(self, call: Callable[[Any], None]) -> None:
        self._call = call

    def on_start(self, happening: Any) -> None:
        self._call(happening.data)

    def on_end(self, happening: Any) -> None:
        pass


class _SharedCache(caching.FunctionCache):
    """What `cache=True` would use, made safe for runs that overlap, a full disk and damaged files.

    numba writes an entry's index before its code, so unguarded readers could load another entry's code.
    """

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        # numba watches only a kernel's own file, and would keep old code after a change to one that it calls.
        self._cache_file._source_stamp = stamp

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
