"""The one place that says how kernels are compiled."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ppbatch import progress
from ppbatch.kernels.machine import numba_private
from ppbatch.kernels.machine.stamps import stamp

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _say_once() -> None:
    progress.notify("ppbatch is compiling kernels for this machine; later runs reuse them.")


# No fastmath: it would make isnan false. No parallel=True: it aborts when called from several threads.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # A first run compiles for many seconds, on threads that Ctrl-C does not reach.
    "pipeline_class": numba_private.watched_compiler(on_compile=_say_once, on_pass=progress.checkpoint),
}


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It may write only to arguments named `out_*`.

    Other arrays are passed as read-only views, because numba would otherwise compile once for Arrow's
    read-only buffers and again for writable ones.
    """
    compiled = numba_private.jit(function, from_python=True, counts_references=True, **_OPTIONS)
    with contextlib.suppress(OSError):  # Without its source, nothing tells whether cached code is fresh.
        numba_private.keep_in_cache(compiled, stamp(Path(inspect.getfile(function))))
    is_input = [not name.startswith("out_") for name in inspect.signature(function).parameters]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return compiled(*(_read_only(arg) if read else arg for arg, read in zip(args, is_input, strict=True)))

    call.compiled = compiled  # type: ignore[attr-defined]
    return call  # type: ignore[return-value]


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return numba_private.jit(function, from_python=False, counts_references=True, **_OPTIONS)


def inlined(function: Function) -> Function:
    """Like `routine`, for a step of a hot loop, where a call and its reference counting would show."""
    return numba_private.jit(
        function, from_python=False, counts_references=False, forceinline=True, **_OPTIONS
    )


def _read_only(arg: Any) -> Any:
    if not isinstance(arg, np.ndarray):
        return arg
    view = np.ascontiguousarray(arg).view()
    view.flags.writeable = False
    return view
