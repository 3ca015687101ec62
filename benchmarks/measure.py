"""Timing, peak memory, agreement and tables: what the benchmarks share."""

import argparse
import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.workloads import DEFAULT_FOLDER, FLEET_GROUPS

# Every contender repeats until it has had this long, and at least twice: the first run warms it up.
_SECONDS_PER_CONTENDER, _MOST_RUNS = 6.0, 12


class Timing(NamedTuple):
    seconds: float
    peak_bytes: int
    result: Any


def arguments(description: str | None, groups: int = FLEET_GROUPS) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--groups", type=int, default=groups, help="the size of the fleet")
    parser.add_argument("--folder", type=Path, default=DEFAULT_FOLDER, help="where generated files are kept")
    return parser.parse_args()


def peak_bytes() -> int:
    """This process's peak resident memory. getrusage would include the parent's, from before exec."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def bytes_written() -> int:
    return int(re.findall(r"wchar: (\d+)", Path("/proc/self/io").read_text())[0])


def best_of(
    call: Callable[..., Any], *args: Any, allowed: float = _SECONDS_PER_CONTENDER, **keywords: Any
) -> Timing:
    """The fastest of several runs in this process."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < allowed and len(times) < _MOST_RUNS):
        result = None  # The last result would otherwise count toward this run's memory.
        started = time.perf_counter()
        result = call(*args, **keywords)
        times.append(time.perf_counter() - started)
    return Timing(min(times), peak_bytes(), result)


def in_own_process(call: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    """Keeps one contender's memory, and its allocator's state, from another's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(call, *args, **keywords).result()


def timed(call: Callable[..., Any], *args: Any, **keywords: Any) -> Timing:
    return in_own_process(best_of, call, *args, **keywords)


def first_samples(path: Path, groups: int, columns: Sequence[str] = ("reading",)) -> list[list[np.ndarray]]:
    """For each column, the arrays of a clustered file's first groups."""
    lists = (
        pl.scan_parquet(path).filter(pl.col("sensor") < groups).group_by("sensor").agg(columns).sort("sensor")
    )
    frame = lists.collect()
    return [[sample.to_numpy() for sample in frame[column]] for column in columns]


def check_agreement(ours: pl.DataFrame, theirs: pl.DataFrame, keys: Sequence[str]) -> None:
    """A peer gives NaN or any number for a constant group, so only fitted groups are compared."""
    theirs = theirs.sort(keys)
    if not ours.select(keys).equals(theirs.select(keys)):
        raise AssertionError("The peer found other groups.")
    fitted, columns = ours["status"] == "ok", ["ppcc", "loc", "scale"]
    np.testing.assert_allclose(ours.filter(fitted)[columns], theirs.filter(fitted)[columns], rtol=1e-9)


def times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.1f}x" if ratio >= 2 else f"{ratio:.2f}x"


def seconds(span: float) -> str:
    return f"{span:,.0f} s" if span >= 100 else f"{span:.1f} s" if span >= 10 else f"{span:.2f} s"


def print_machine() -> None:
    model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "polars", "scipy", "duckdb")
    )
    print(f"{model[0]}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; {packages}\n", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
