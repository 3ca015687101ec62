"""Start a worker for each core, and gather what they compiled."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ppbatch import progress
from ppbatch.engine.resources.budget import available_memory, usable_cores
from ppbatch.errors import RunError
from ppbatch.precompile.rehearsals import REHEARSALS

_BYTES_PER_WORKER = 700 << 20
_POLL_SECONDS = 0.1
# With our own search path, so that it compiles this install whatever the working folder holds.
_WORKER = (
    "import gc, sys; sys.path[:] = sys.argv[2:]; gc.set_threshold(50_000); from pathlib import Path; "
    "from ppbatch.precompile.worker import work; work(Path(sys.argv[1])); gc.freeze()"
)


class Code(NamedTuple):
    """A kernel's code for one signature. `seconds` is the compiler's CPU time, or None if it was cached."""

    kernel: str
    file: str
    seconds: float | None


def compile_kernels() -> list[Code]:
    count = max(min(usable_cores(), available_memory() // _BYTES_PER_WORKER, len(REHEARSALS)), 1)
    with tempfile.TemporaryDirectory(prefix="ppbatch-compile-") as name, contextlib.ExitStack() as running:
        folder = Path(name)
        workers = [running.enter_context(_worker(folder, number)) for number in range(count)]
        while True:
            codes = [worker.poll() for worker in workers]
            for number, code in enumerate(codes):
                if code:
                    raise _failure(code, folder / f"{number}.errors")
            if None not in codes:
                break
            started = sum((folder / str(number)).exists() for number in range(len(REHEARSALS)))
            progress.advance("Compiling", max(started - codes.count(None), 0), len(REHEARSALS))
            time.sleep(_POLL_SECONDS)
        lines = [line for path in folder.glob("*.used") for line in path.read_text().splitlines()]
    used = sorted((Code(*json.loads(line)) for line in lines), key=lambda code: code.seconds is not None)
    return sorted({code.file: code for code in used}.values())


@contextlib.contextmanager
def _worker(folder: Path, number: int) -> Iterator[subprocess.Popen[bytes]]:
    # Tables in the user's cache would keep the kernels that simulate them from being called.
    environment = os.environ | {"PPBATCH_CACHE_DIR": str(folder)}
    line = [sys.executable, "-c", _WORKER, str(folder), *sys.path]
    with open(folder / f"{number}.used", "wb") as used, open(folder / f"{number}.errors", "wb") as errors:
        process = subprocess.Popen(line, env=environment, stdout=used, stderr=errors)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _failure(code: int, errors: Path) -> RunError:
    said = errors.read_text(errors="replace").strip().splitlines()
    if code > 0 and said:
        return RunError(f"Compiling failed. {said[-1]}")
    return RunError(
        f"A compiling process died with status {code}. Memory may have run out, or NUMBA_CPU_NAME may name "
        "a processor that this one cannot stand in for. Run it again: what was compiled is kept."
    )
