"""All that we use of numba beyond its documented interface. Check it before raising numba's upper bound."""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import caching, cgutils, codegen, compiler, config, event, registry, types
from numba.core.runtime import rtsys

from ppbatch.kernels.machine.cache_folders import CacheFolders, choose_folders

_DIGEST_BYTES = 32

declare_function = cgutils.get_or_insert_function


def data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def jit(function: Callable[..., Any], *, from_python: bool, counts_references: bool, **options: Any) -> Any:
    """`numba.njit`, without the wrappers and the reference counting that a function has no use for."""
    if not counts_references:
        options["_nrt"] = False
    compiled = numba.njit(no_cfunc_wrapper=True, no_cpython_wrapper=not from_python, **options)(function)
    if not from_python and isinstance(compiled, registry.CPUDispatcher):
        # numba would compile it again for each constant that it is given, and for a counter's first value.
        typed = compiled.get_call_template
        compiled.get_call_template = lambda args, named: typed(tuple(map(types.unliteral, args)), named)
    return compiled


def keep_in_cache(compiled: Any, stamp: str) -> None:
    """Cache a function's code until `stamp` changes."""
    compiled._cache = _SharedCache(compiled.py_func, stamp)


def cached_file(compiled: Any, signature: Any) -> Path:
    """Where a later run finds this code. Raises the OSError that kept it from being stored."""
    if not isinstance(cache := compiled._cache, _SharedCache):
        raise OSError("the install has no source files")
    return cache._cache_file.holding(cache._index_key(signature, compiled.targetctx.codegen()))


def processor_name() -> str:
    """The model that code is compiled for."""
    return str(registry.cpu_target.target_context.codegen().magic_tuple()[1])


def watched_compiler(on_compile: Callable[[], None], on_pass: Callable[[], None]) -> type:
    """Return a `pipeline_class` that tells of each function, and of each pass over it or what it calls."""

    class Watched(compiler.Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            on_compile()
            kind = _LinkedLibrary if self.state.flags.no_cpython_wrapper else _Library
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            # Listeners are global, but we hold numba's compiler lock: no other thread runs a pass meanwhile.
            with event.install_listener("numba:run_pass", _OnStart(on_pass)):
                return super().compile_extra(function)

    return Watched


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba would build a pipeline of passes for each mere declaration too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _LinkedLibrary(_Library):
    """A routine runs only as the copy within a kernel, so it needs no machine code of its own."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _OnStart(event.Listener):
    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def on_start(self, happening: Any) -> None:
        self._call()

    def on_end(self, happening: Any) -> None:
        pass


class _SharedCache(caching.FunctionCache):
    """What `cache=True` would use, made safe for runs that overlap or die, a full disk and damaged files.

    numba's own neither reads a folder that it cannot write, nor starts without one that it can.
    """

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self._name, self._py_func, self._cache_path = repr(function), function, None
        self._impl = object.__new__(self._impl_class)
        self._cache_file = _CodeFiles(function, stamp)
        self.enable()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which cached code has no need of.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Such code holds addresses of this process.
            self._cache_file.save(self._index_key(signature, compiled.codegen), self._impl.reduce(compiled))


class _CodeFiles(caching.IndexDataCacheFile):
    """A file for each signature, which appears whole and is named by all that its code depends on.

    numba's index of numbered files needs locks, and points to old code if its writer dies halfway.
    """

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self._function, self._source = function, Path(function.__code__.co_filename)
        self._stamp = _short_digest(stamp, numba.__version__, numba.config.BOUNDSCHECK)
        self._failure = OSError("neither the install nor a cache folder can be written")

    def _folders(self) -> CacheFolders:
        kinds = [caching.UserProvidedCacheLocator] if config.CACHE_DIR else []
        kinds += [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        locators = (kind(self._function, str(self._source)) for kind in kinds)
        return choose_folders(*(Path(locator.get_cache_path()).absolute() for locator in locators))

    def _name(self, key: Any) -> str:
        function = self._function
        place = function.__qualname__, function.__code__.co_firstlineno
        variant = _short_digest(key, place, sys.implementation.cache_tag, config.BOUNDSCHECK)
        return f"{self._source.stem}.{function.__name__}.{self._stamp}.{variant}.nbc"

    def _stored(self, key: Any) -> Iterator[tuple[Path, Any]]:
        for folder in self._folders().read:
            try:
                content = (path := folder / self._name(key)).read_bytes()
            except OSError:
                continue
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                stored_key, code = pickle.loads(content[_DIGEST_BYTES:])
                if stored_key == key:  # Two types may print alike.
                    yield path, code

    def load(self, key: Any) -> Any:
        return next((code for _, code in self._stored(key)), None)

    def holding(self, key: Any) -> Path:
        for path, _ in self._stored(key):
            return path
        raise self._failure

    def save(self, key: Any, code: Any) -> None:
        if (folder := self._folders().written) is None:
            return
        payload = self._dump((key, code))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._clear_outdated(folder)
            with self._open_for_write(str(folder / self._name(key))) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
        except OSError as error:
            self._failure = OSError(f"{error.strerror} in {folder}")

    def _clear_outdated(self, folder: Path) -> None:
        """Remove what other versions of this module left, and the code of modules that are gone."""
        for path in folder.glob("*.nb[ci]*"):
            source = self._source.with_name(f"{path.name.partition('.')[0]}.py")
            if self._stamp not in path.name if source == self._source else not source.exists():
                with contextlib.suppress(OSError):
                    path.unlink()


def _short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
