"""What `monitor` costs beside `fit`, and what one night costs as its past grows."""

import datetime
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ppbatch
from benchmarks import measure, workloads
from benchmarks.measure import seconds, times

WINDOWS: dict[str, Any] = {"value": "reading", "by": "sensor", "time": "time", "every": "1d"}
_READINGS_A_NIGHT, _NIGHTS_RUN = 24, 9


def _run(function: str, data: Path, **options: Any) -> None:
    getattr(ppbatch, function)(data, **WINDOWS, **options)


def _past(folder: Path, series: int, nights: int) -> Path:
    """Results for so many nights before the last of the data.

    Nine nights are run. Older ones are the last of those again, with other dates and shuffled among the
    series, since running a year would take longer than all other benchmarks.
    """
    days = sorted(workloads.telemetry_folder(folder, series, _NIGHTS_RUN + 1, _READINGS_A_NIGHT).iterdir())
    kept = folder / f"nights-{series}"
    for back, day in zip(range(_NIGHTS_RUN, 0, -1), days, strict=False):
        if not (kept / f"{back:03}.parquet").exists():
            _run("monitor", day, past=kept, output=kept / f"{back:03}.parquet")
    for back in range(_NIGHTS_RUN + 1, nights + 1):
        if not (path := kept / f"{back:03}.parquet").exists():
            last = pl.read_parquet(kept / "001.parquet")
            moved = last.drop("sensor")[np.random.default_rng(back).permutation(series)]
            older = (
                last.select("sensor")
                .hstack(moved)
                .with_columns(pl.col("time") - datetime.timedelta(back - 1))
            )
            record = {"ppbatch": pl.read_parquet_metadata(kept / "001.parquet")["ppbatch"]}
            older.write_parquet(path, compression="snappy", row_group_size=2**18, metadata=record)
    chosen = folder / "past"
    shutil.rmtree(chosen, ignore_errors=True)
    chosen.mkdir()
    for back in range(1, nights + 1):
        (chosen / f"{back:03}.parquet").symlink_to(kept / f"{back:03}.parquet")
    return days[-1]


def _one_night(tonight: Path, folder: Path) -> tuple[float, int]:
    started = time.perf_counter()
    _run("monitor", tonight, past=folder / "past", output=folder / "tonight.parquet", memory_limit="2GB")
    return time.perf_counter() - started, measure.peak_bytes()


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    telemetry = workloads.telemetry_folder(given.folder, max(given.groups // 50, 10))
    fit, monitor = (measure.timed(_run, function, telemetry).seconds for function in ("fit", "monitor"))
    measure.print_table(
        ["Telemetry", "fit", "monitor", "Ratio"], [["", seconds(fit), seconds(monitor), times(monitor / fit)]]
    )

    def night(nights: int) -> list[str]:
        tonight = _past(given.folder, given.groups, nights)
        span, peak = min(measure.in_own_process(_one_night, tonight, given.folder) for _ in range(2))
        return [str(nights), seconds(span), f"{peak / 1e6:,.0f} MB"]

    measure.print_table(
        [f"Nights of past, {given.groups:,} series", "Time", "Peak memory"], map(night, (28, 84))
    )


if __name__ == "__main__":
    main()
