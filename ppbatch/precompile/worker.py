"""One of the processes that share the rehearsals. numba compiles on only one thread of a process."""

import importlib
import json
import logging
import pkgutil
import time
from pathlib import Path
from typing import Any

from ppbatch import kernels
from ppbatch.errors import RunError
from ppbatch.kernels.machine.numba_private import cached_file
from ppbatch.precompile.rehearsals import REHEARSALS

_POLL_SECONDS = 0.05


def work(claims: Path) -> None:
    """Run the rehearsals that no other process has claimed, and print a line for each kernel used."""
    logging.getLogger("ppbatch").disabled = True
    for name, compiled in _kernels().items():
        _share(name, compiled, claims)
    for number, rehearse in enumerate(REHEARSALS):
        if _claim(claims / str(number)):
            try:
                rehearse()
            except RunError as error:
                raise SystemExit(str(error)) from None


def _kernels() -> dict[str, Any]:
    modules = pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    members = (member for found in modules for member in vars(importlib.import_module(found.name)).values())
    return {f"{one.__module__}.{one.__name__}": one.compiled for one in members if hasattr(one, "compiled")}


def _share(name: str, compiled: Any, claims: Path) -> None:
    """Wait for a process that is compiling the same kernel, and then load its code."""
    load_or_compile = compiled.compile

    def in_turn(signature: Any) -> Any:
        while not _claim(claims / name):
            time.sleep(_POLL_SECONDS)
        started = time.process_time()
        try:
            entry = load_or_compile(signature)
        finally:
            (claims / name).rmdir()
        try:
            file = cached_file(compiled, signature)
        except OSError as error:
            raise RunError(
                f"The compiled code cannot be kept: {error}. Set NUMBA_CACHE_DIR to a folder with room "
                "that you can write, here and in later runs."
            ) from error
        seconds = time.process_time() - started if compiled.stats.cache_misses[signature] else None
        print(json.dumps([name, str(file), seconds]), flush=True)
        return entry

    compiled.compile = in_turn


def _claim(path: Path) -> bool:
    try:
        path.mkdir()
    except FileExistsError:
        return False
    return True
