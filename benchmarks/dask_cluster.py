"""Two dask workers beside the local engine, and beside dask's own `groupby().apply`."""

import functools
import logging
import os
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import pandas as pd
import polars as pl
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from benchmarks import measure
from benchmarks.measure import seconds, times
from benchmarks.workloads import fleet_file, telemetry_folder

APPLY_GROUPS = 10_000
LOOPBACK = "127.0.0.1"
# As docs/dask.md advises.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": "134217728", "MALLOC_MMAP_THRESHOLD_": "33554432"}


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median time of the calls after the first, and the answer."""
    answer, spans = call(), []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        spans.append(time.perf_counter() - started)
    return statistics.median(spans), answer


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


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    telemetry = telemetry_folder(folder, max(groups // 50, 10))
    jobs = {
        "The fleet, clustered": functools.partial(fit, fleet_file(folder, "clustered", groups)),
        "Telemetry in time order": functools.partial(fit, telemetry, time="time", every="1d"),
        "The fleet, shuffled": functools.partial(fit, fleet_file(folder, "shuffled", groups)),
    }
    local = {title: timed(job) for title, job in jobs.items()}
    small = fleet_file(folder, "shuffled", few := min(groups, APPLY_GROUPS))
    with cluster_of(2) as cluster, Client(cluster):
        for title, (base, expected) in local.items():
            span, fits = timed(functools.partial(jobs[title], engine="dask"))
            assert_frame_equal(fits, expected, rel_tol=1e-12, abs_tol=1e-12)
            yield [title, seconds(base), seconds(span), times(span / base)]
        span, fits = timed(lambda: groupby_apply(small), 1)
    assert_frame_equal(fits, fit(small).select(fits.columns), rel_tol=1e-9)
    span *= groups / few
    yield [
        "Shuffled, by `groupby().apply(probplot)`",
        "",
        seconds(span),
        times(span / base),
    ]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    measure.print_table(["Job", "Local", "Two dask workers", "Ratio"], _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
