"""The shuffled fleet on the local engine, on one and two dask workers, and by dask's own `groupby().apply`.

Run as `python -m benchmarks.dask_cluster`. It prints a Markdown table.
"""

import argparse
import logging
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import pandas as pd
import polars as pl
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from benchmarks.workloads import DEFAULT_FOLDER, FLEET_GROUPS, fleet_file

APPLY_GROUPS = 10_000
LOOPBACK = "127.0.0.1"
# As docs/dask.md advises.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": "134217728", "MALLOC_MMAP_THRESHOLD_": "33554432"}


def timed(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median time of the calls after the first, and the answer."""
    answer, seconds = call(), []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), answer


def cluster_of(workers: int) -> Any:
    # This process has sized its own pool by now; the workers inherit the setting.
    os.environ["POLARS_MAX_THREADS"] = "1"
    os.environ.update(ALLOCATOR)
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


def fit(path: Path, **options: Any) -> pl.DataFrame:
    # These are the plotting positions of scipy.stats.probplot.
    return ppbatch.fit(path, "reading", "sensor", positions="filliben", **options)


def probplot(readings: Any) -> Any:
    scale, loc, ppcc = stats.probplot(readings["reading"])[1]
    return pd.Series({"ppcc": ppcc, "loc": loc, "scale": scale})


def groupby_apply(path: Path) -> pl.DataFrame:
    grouped = dd.read_parquet(path).repartition(npartitions=4).groupby("sensor")[["reading"]]
    fits = grouped.apply(probplot, meta=dict.fromkeys(["ppcc", "loc", "scale"], float)).compute()
    return pl.from_pandas(fits.reset_index()).sort("sensor")


def measure(folder: Path, groups: int, repeats: int) -> dict[str, float]:
    path, few = fleet_file(folder, "shuffled", groups), min(groups, APPLY_GROUPS)
    seconds = {}
    seconds["ppbatch, local engine"], expected = timed(lambda: fit(path), repeats)
    small = fleet_file(folder, "shuffled", few)
    with cluster_of(1) as cluster, Client(cluster) as client:
        for workers, name in (1, "one dask worker"), (2, "two dask workers"):
            cluster.scale(workers)
            client.wait_for_workers(workers)
            seconds[f"ppbatch, {name}"], fits = timed(lambda: fit(path, engine="dask"), repeats)
            assert_frame_equal(fits, expected, rel_tol=1e-12, abs_tol=1e-12)
        taken, fits = timed(lambda: groupby_apply(small), 1)
    assert_frame_equal(fits, fit(small).select(fits.columns), rel_tol=1e-9)
    note = f" (scaled up from {few:,} groups)" if few < groups else ""
    return seconds | {f"dask `groupby().apply(probplot)`, two workers{note}": taken * groups / few}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=FLEET_GROUPS)
    parser.add_argument("--folder", type=Path, default=DEFAULT_FOLDER)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    seconds = measure(arguments.folder, arguments.groups, arguments.repeats)
    local = next(iter(seconds.values()))
    print(f"| {arguments.groups:,} shuffled groups; one thread a worker | Time | Against local |")
    print("|---|---:|---:|")
    for name, taken in seconds.items():
        print(f"| {name} | {taken:.2f} s | {taken / local:.1f}x |")


if __name__ == "__main__":
    main()
