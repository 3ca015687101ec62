"""The one place that says how kernels are compiled."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from ppbatch import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would make isnan false. No parallel=True: it aborts when called from several threads.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It may write only to arguments named `out_*`.

    Other arrays are passed as read-only views, because numba would otherwise compile once for Arrow's
    read-only buffers and again for writable ones.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        compiled = numba.njit(**_OPTIONS)(function)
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


event.register("numba:compile", _CompileNotice())
