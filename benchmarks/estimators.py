"""Likelihood and L-moments on the clustered fleet, beside the line and a loop over SciPy's `fit`."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks import measure
from benchmarks.measure import seconds, times
from benchmarks.workloads import fleet_file

_LOOPED_GROUPS, _RUNS = 40, 3


def _timed(path: Path, **options: Any) -> tuple[float, pl.DataFrame]:
    """The fastest run's seconds, and the first fits."""
    spans = []
    for _ in range(_RUNS):
        started = time.perf_counter()
        fits = ppbatch.fit(path, "reading", "sensor", **options).head(_LOOPED_GROUPS)
        spans.append(time.perf_counter() - started)
    return min(spans), fits


def _scipy_seconds(family: Any, samples: Any, flags: Any, ours: pl.DataFrame, **held: float) -> float:
    """Seconds per group. Raises if SciPy finds a greater likelihood where ppbatch reports a maximum."""
    data = [
        stats.CensoredData.right_censored(x, running) if running.any() else x
        for x, running in zip(samples, flags, strict=True)
    ]
    with warnings.catch_warnings(action="ignore"):
        family.fit(data[0], **held)
        started = time.perf_counter()
        fits = [family.fit(sample, **held) for sample in data]
        span = time.perf_counter() - started
    for x, running, theirs, row in zip(samples, flags, fits, ours.iter_rows(named=True), strict=True):
        reached = family.logpdf(x[~running], *theirs).sum() + family.logsf(x[running], *theirs).sum()
        # Beyond a shape of 1 the GEV's likelihood is unbounded.
        in_range = family is not stats.genextreme or abs(theirs[0]) < 1
        if row["status"] == "ok" and in_range and reached > row["log_likelihood"] + 1e-6:
            raise AssertionError(f"SciPy found a greater {row['dist']} likelihood.")
    return span / len(fits)


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    plain, censored = fleet_file(folder, "clustered", groups), fleet_file(folder, "censored", groups)
    samples, flags = measure.first_samples(censored, _LOOPED_GROUPS, ["reading", "censored"])
    complete = [np.zeros_like(running) for running in flags]
    normal, _ = _timed(plain)
    yield ["normal, line", seconds(normal), "", "", ""]
    for job, path, marks, family, held, options in (
        ("weibull", plain, complete, stats.weibull_min, {"floc": 0}, {}),
        ("weibull, 30% censored", censored, flags, stats.weibull_min, {"floc": 0}, {"censored": "censored"}),
        ("gev", plain, complete, stats.genextreme, {}, {}),
    ):
        dist = job.partition(",")[0]
        line, _ = _timed(path, dist=dist, **options)
        yield [f"{job}, line", seconds(line), times(line / normal), "", ""]
        if dist == "gev":
            span, _ = _timed(path, dist=dist, method="lmoments")
            yield [f"{job}, lmoments", seconds(span), times(span / normal), times(span / line), ""]
        span, fits = _timed(path, dist=dist, method="mle", **options)
        loop = groups * _scipy_seconds(family, samples, marks, fits, **held)
        yield [f"{job}, mle", seconds(span), times(span / normal), times(span / line), times(loop / span)]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    header = ["Job", "Time", "Relative to normal", "Relative to its line", "A loop over SciPy's `fit` takes"]
    measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
