"""Screen each sensor's day of rounded readings, and list the days that need a look."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

import ppbatch

SENSORS, DAYS, PER_DAY = 1000, 3, 288


def telemetry() -> pl.DataFrame:
    """A reading every five minutes, to a tenth of a degree. Three sensors go wrong on the last day."""
    random = np.random.default_rng(0)
    readings = random.normal(random.uniform(18, 24, (SENSORS, 1)), 0.6, (SENSORS, DAYS * PER_DAY))
    readings[17, -PER_DAY // 2 :] += 4
    readings[256, -PER_DAY::70] += 7
    readings[640, -PER_DAY:] = 21.5
    times = pl.Series([datetime(2026, 3, 1) + timedelta(minutes=5 * step) for step in range(DAYS * PER_DAY)])
    return pl.DataFrame(
        {
            "sensor": np.repeat(np.arange(SENSORS), len(times)),
            "at": pl.concat([times] * SENSORS),
            "celsius": readings.round(1).ravel(),
        }
    )


def main() -> None:
    # Healthy sensors are known to be normal. Every further candidate would excuse some faults.
    verdicts = ppbatch.screen(telemetry(), "celsius", "sensor", time="at", every="1d", dist="normal")
    suspect = verdicts.filter(pl.col("flagged") | (pl.col("status") == "constant"))
    print(f"{(verdicts['p_value'] < 0.05).sum()} of {verdicts.height} sensor-days fail a plain 5% test.")
    print(suspect.select("sensor", "time", "status", "ppcc", "q_value", "resolution"))


if __name__ == "__main__":
    main()
