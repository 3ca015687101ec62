"""A nightly job: each night reads only its own rows, and takes the history from the earlier results."""

import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import ppbatch

SENSORS, PER_DAY, FIRST_DAY = 50, 96, date(2026, 3, 1)
HISTORY_DAYS, NIGHTS = 28, 3


def readings_of(day: int) -> pl.DataFrame:
    """Rounded readings with a daily cycle. On the last day one sensor runs hot, and one stops reporting."""
    steps = np.arange(PER_DAY)
    celsius = np.random.default_rng(day).normal(
        20 + np.sin(2 * np.pi * steps / PER_DAY), 0.4, (SENSORS, PER_DAY)
    )
    if day == HISTORY_DAYS + NIGHTS - 1:
        celsius[17] += 2
        celsius[31] = np.nan
    midnight = datetime.combine(FIRST_DAY + timedelta(days=day), datetime.min.time())
    readings = {
        "sensor": np.repeat([f"s-{number}" for number in range(SENSORS)], PER_DAY),
        "at": np.tile(np.datetime64(midnight) + steps * np.timedelta64(15, "m"), SENSORS),
        "celsius": celsius.round(1).ravel(),
    }
    return pl.DataFrame(readings).drop_nans("celsius")


def run_night(readings: pl.DataFrame, results: Path, name: str) -> pl.DataFrame:
    output = results / f"{name}.parquet"
    ppbatch.monitor(readings, "celsius", "sensor", time="at", every="1d", past=results, output=output)
    return pl.read_parquet(output, glob=False).filter("flagged")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results")
        # The first run takes all the readings that there are, so that no night is spent learning.
        run_night(pl.concat(map(readings_of, range(HISTORY_DAYS))), results, "start")
        for day in range(HISTORY_DAYS, HISTORY_DAYS + NIGHTS):
            name = str(FIRST_DAY + timedelta(days=day))
            flagged = run_night(readings_of(day), results, name)
            print(
                name, [f"{sensor} {change}" for sensor, change in flagged.select("sensor", "change").rows()]
            )


if __name__ == "__main__":
    main()
