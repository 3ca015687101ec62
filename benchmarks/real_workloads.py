"""Data as users have it: censored, rounded, keyed by names and in time order, and very small or large."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ppbatch
from benchmarks import measure, peers
from benchmarks.measure import seconds, timed, times
from benchmarks.workloads import fleet_file, readings, telemetry_folder

WINDOWS: dict[str, Any] = {"time": "time", "every": "1d"}
_CENSORED: dict[str, Any] = {"censored": "censored"}
# The censored screen runs on this fraction of the fleet, as does the fit beside it.
_FRACTION = 10
_CALLS = 500


def _run(function: str, data: Any, by: str | None = "sensor", **options: Any) -> int:
    return len(getattr(ppbatch, function)(data, "reading", by, **options))


def _in_memory(function: str, path: Path, by: str | None = "sensor") -> float:
    """Seconds for each row."""
    frame = pl.read_parquet(path).rechunk()
    return measure.best_of(_run, function, frame, by).seconds / frame.height


def _one_call(call: Callable[[np.ndarray], Any]) -> float:
    samples = readings(50 * _CALLS).reshape(-1, 50)
    return measure.best_of(lambda: [call(sample) for sample in samples]).seconds / _CALLS


def _telemetry_fits(folder: Path) -> pl.DataFrame:
    return ppbatch.fit(folder, "reading", "sensor", **WINDOWS)


def _comparisons(folder: Path, groups: int) -> Iterator[list[str]]:
    from scipy.stats import probplot

    def row(
        job: str, base: str, ours: float, theirs: float, unit: Callable[[float], str] = seconds
    ) -> list[str]:
        return [job, unit(ours), base, unit(theirs), times(ours / theirs)]

    def span(*arguments: Any, **options: Any) -> float:
        return timed(_run, *arguments, **options).seconds

    censored, fewer = (fleet_file(folder, "censored", size) for size in (groups, max(groups // _FRACTION, 1)))
    plain, tested = (span("fit", censored, dist="weibull", p_values=on, **_CENSORED) for on in (False, True))
    yield row("Censored Weibull with p-values", "the same without", tested, plain)
    plain = span("fit", fewer, dist="weibull", **_CENSORED)
    yield row(
        "Censored screen, a tenth of the fleet", "its Weibull fit", span("screen", fewer, **_CENSORED), plain
    )

    telemetry = telemetry_folder(folder, max(groups // 50, 10))
    # The two are close, so they take turns in case the host's speed drifts.
    turns = [
        [timed(call, telemetry) for call in (_telemetry_fits, peers.duckdb_daily_moments)] for _ in range(2)
    ]
    ours, theirs = (min(own, key=lambda timing: timing.seconds) for own in zip(*turns, strict=True))
    moments = theirs.result.sort("sensor", "time")
    np.testing.assert_allclose(ours.result["loc"], moments["mean"], rtol=1e-9)
    yield row("Telemetry, normal fit", "DuckDB's mean and deviation", ours.seconds, theirs.seconds)
    yield row("Telemetry, screen", "its normal fit", span("screen", telemetry, **WINDOWS), ours.seconds)

    fleet = fleet_file(folder, "clustered", groups)
    exact = span("screen", fleet)
    yield row(
        "Screen of whole numbers", "exact values", span("screen", fleet_file(folder, "whole", groups)), exact
    )
    yield row(
        "Screen of exact values",
        "polars' mean and deviation",
        exact,
        timed(peers.polars_moments, fleet).seconds,
    )

    calls = _one_call(ppbatch.fit), _one_call(probplot)
    yield row("One call on an array of 50", "`scipy.stats.probplot`", *calls, lambda s: f"{s * 1e3:.2f} ms")
    per_row = measure.in_own_process(_in_memory, "fit", fleet)
    for job, *arguments in [
        ("One group of 10 million, in memory", "fit", fleet_file(folder, "one_group", groups), None),
        ("`points` of the fleet, in memory", "points", fleet),
    ]:
        own = measure.in_own_process(_in_memory, *arguments)
        yield row(str(job), "the fleet's fit", own, per_row, lambda s: f"{s * 1e9:.1f} ns a row")


def _to_file(data: list[Path], output: Path) -> tuple[float, int, int]:
    """Seconds a row, peak memory, and the bytes written besides the result."""
    ppbatch.fit(data[:1], "reading", "sensor", **WINDOWS)
    before, started = measure.bytes_written(), time.perf_counter()
    summary = ppbatch.fit(data, "reading", "sensor", **WINDOWS, output=output)
    span, spilled = time.perf_counter() - started, measure.bytes_written() - before - output.stat().st_size
    return span / summary.rows_read, measure.peak_bytes(), spilled


def _longer(folder: Path, groups: int) -> Iterator[list[str]]:
    days = sorted(telemetry_folder(folder, max(groups // 50, 10), 90).iterdir())
    pl.read_parquet(days[0], n_rows=1).write_parquet(late := folder / "late.parquet")
    for title, data in {"9": days[:9], "90": days, "90, and a row 90 days late": [*days, late]}.items():
        per_row, peak, spilled = measure.in_own_process(_to_file, data, folder / "fits.parquet")
        yield [title, f"{per_row * 1e9:.1f} ns", f"{peak / 1e6:,.0f} MB", f"{spilled / 1e6:,.0f} MB"]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    measure.print_table(
        ["Job", "Time", "Beside", "Its time", "Ratio"], _comparisons(given.folder, given.groups)
    )
    header = ["Days of telemetry", "Time per row", "Peak memory", "Temporary files"]
    measure.print_table(header, _longer(given.folder, given.groups))


if __name__ == "__main__":
    main()
