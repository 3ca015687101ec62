"""`ppbatch compile`, and its account of where the code went."""

import os
import time
from pathlib import Path

import ppbatch
from ppbatch.cli.progress_bar import showing_progress
from ppbatch.kernels.machine.numba_private import processor_name
from ppbatch.precompile.run import compile_kernels


def run_compile(timings: bool) -> None:
    started = time.monotonic()
    with showing_progress():
        codes = compile_kernels()
    seconds: dict[str, float] = {}
    for code in codes:
        if code.seconds is not None:
            seconds[code.kernel] = seconds.get(code.kernel, 0) + code.seconds
    if timings:
        for kernel in sorted(seconds, key=seconds.__getitem__, reverse=True):
            print(f"{seconds[kernel]:6.1f} s  {kernel}")
    kernels, span = len({code.kernel for code in codes}), time.monotonic() - started
    cached = "; the rest were cached" if len(seconds) < kernels else ""
    print(f"Compiled {len(seconds)} of {kernels} kernels in {span:.0f} s{cached}.")
    for place in sorted({_describe_place(Path(code.file)) for code in codes}):
        print(place)
    if os.environ.get("NUMBA_CPU_NAME"):
        print(f"It serves runs with NUMBA_CPU_NAME={processor_name()} and the same NUMBA_CPU_FEATURES.")
    else:
        print(
            f"It serves this model of processor ({processor_name()}); another compiles its own. For one "
            "image on many models, set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES as docs/scale.md describes."
        )


def _describe_place(file: Path) -> str:
    if file.parent.name == "__pycache__":
        return f"The code is in the install, {Path(ppbatch.__file__).parent}, for all its users."
    root, named = file.parents[1], os.environ.get("NUMBA_CACHE_DIR")
    if named and root == Path(named).absolute():
        return f"The code is in {root}, for runs with the same NUMBA_CACHE_DIR."
    refused = "neither NUMBA_CACHE_DIR nor the install can" if named else "the install cannot"
    return f"The code is in {root}, for this user alone, since {refused} be written."
