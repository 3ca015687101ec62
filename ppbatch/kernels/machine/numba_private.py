"""All that we use of numba beyond its documented interface. Check it before raising numba's upper bound."""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, cgutils, compiler, config, event
from numba.core.runtime import rtsys

_DIGEST_BYTES = 32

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


def watched_compiler(on_compile: Callable[[], None], on_pass: Callable[[], None]) -> type:
    """Return a `pipeline_class` that tells of each function, and of each pass over it or what it calls."""

    class Watched(compiler.Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            on_compile()
            # Listeners are global, but we hold numba's compiler lock: no other thread runs a pass meanwhile.
            with event.install_listener("numba:run_pass", _OnStart(on_pass)):
                return super().compile_extra(function)

    return Watched


class _OnStart(event.Listener):
    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def on_start(self, happening: Any) -> None:
        self._call()

    def on_end(self, happening: Any) -> None:
        pass


class _SharedCache(caching.FunctionCache):
    """What `cache=True` would use, made safe for runs that overlap or die, a full disk and damaged files."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _CodeFiles(self.cache_path, function, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which cached code has no need of.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _CodeFiles(caching.IndexDataCacheFile):
    """A file for each signature, which appears whole and is named by all that its code depends on.

    numba's index of numbered files needs locks, and points to old code if its writer dies halfway.
    """

    def __init__(self, folder: str, function: Callable[..., Any], stamp: str) -> None:
        self._folder, self._source = Path(folder), Path(function.__code__.co_filename)
        self._function, self._stamp = (
            function,
            _short_digest(stamp, numba.__version__, numba.config.BOUNDSCHECK),
        )

    def _path(self, key: Any) -> Path:
        function = self._function
        place = function.__qualname__, function.__code__.co_firstlineno
        variant = _short_digest(key, place, sys.implementation.cache_tag, config.BOUNDSCHECK)
        return self._folder / f"{self._source.stem}.{function.__name__}.{self._stamp}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() != content[:_DIGEST_BYTES]:
            return None
        stored_key, code = pickle.loads(content[_DIGEST_BYTES:])
        return code if stored_key == key else None  # Two types may print alike.

    def save(self, key: Any, code: Any) -> None:
        self._clear_outdated()
        payload = self._dump((key, code))
        with self._open_for_write(str(self._path(key))) as file:
            file.write(hashlib.sha256(payload).digest() + payload)

    def _clear_outdated(self) -> None:
        """Remove what other versions of this module left, and the code of modules that are gone."""
        for path in self._folder.glob("*.nb[ci]*"):
            source = self._source.with_name(f"{path.name.partition('.')[0]}.py")
            if self._stamp not in path.name if source == self._source else not source.exists():
                with contextlib.suppress(OSError):
                    path.unlink()


def _short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
