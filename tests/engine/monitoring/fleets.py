"""Small messy fleets, and the ways of monitoring them that the tests share."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import ppbatch

BERLIN = "Europe/Berlin"
JANUARY = datetime(2025, 1, 3), datetime(2025, 1, 17)
USUAL = {"value": "x", "by": ["site", "sensor"], "time": "time", "every": "1d", "alpha": 0.05}


def monitor(data, **options):
    return ppbatch.monitor(data, **USUAL | options)


def fleet(seed=0, start=datetime(2025, 1, 1), step="3h", per_window=8, windows=45, zone=None, dates=False):
    """Sensors 0 to 5 are: constant, once stuck, new, retired, patchy, and rounded with bad readings."""
    random, count = np.random.default_rng(seed), windows * per_window
    steps = pl.int_range(count) * int(step[:-1])
    unit = {"m": "minutes", "h": "hours", "d": "days"}[step[-1]]
    times = pl.select(pl.lit(start).dt.replace_time_zone(zone) + pl.duration(**{unit: steps})).to_series()
    window = np.arange(count) // per_window
    weather, skipped, frames = random.normal(0, 2, windows)[window], random.integers(10, windows, 2), []
    for sensor in range(9):
        x = 10 * sensor + weather + random.normal(0, 1, count)
        x += 12 * (random.random(windows) < 0.04)[window]
        event, kept = random.integers(windows // 2, windows - 2), ~np.isin(window, skipped)
        if sensor == 0:
            x[:] = 4.0
        elif sensor == 1:
            x[window == event] = 11.0
        elif sensor == 2:
            kept &= window >= event - 10
        elif sensor == 3:
            kept &= window < event
        elif sensor == 4:
            kept &= random.random(count) < random.choice([1, 0.25, 0], windows, p=[0.8, 0.12, 0.08])[window]
        elif sensor == 5:
            x = np.where((random.random(count) < 0.1) | (window == event), np.nan, x.round())
        keys = {"site": ["nörd", None][sensor % 2], "sensor": None if sensor == 8 else sensor}
        columns = {**keys, "time": times, "x": x, "y": random.gamma(2, 1, count)}
        frame = pl.DataFrame(columns, schema_overrides={"site": pl.String, "sensor": pl.Int64})
        frames.append(frame.filter(kept))
    data = pl.concat(frames).with_columns(pl.col("x").fill_nan(None))
    return data.with_columns(pl.col("time").dt.date()) if dates else data


def _hours(start):
    return {"start": start, "step": "15m", "per_window": 4, "zone": BERLIN}


def _case(name, shape, **options):
    return pytest.param(shape, options, id=name)


CASES = [
    _case("plain", {}),
    _case("short history", {}, history=7),
    _case("long history", {"windows": 55}, history=40),
    _case("no keys", {}, by=None),
    _case("two values", {}, value=["x", "y"], peers="all", history=9),
    _case("peers", {}, peers="site", history=12),
    _case("season", {"windows": 80}, season="1w", history=8),
    _case("baseline", {"windows": 60}, baseline=JANUARY),
    _case("all at once", {}, baseline=(JANUARY[0], datetime(2025, 1, 21)), season="2d", peers="site"),
    _case("spring days", {"start": datetime(2025, 3, 5), "zone": BERLIN}),
    _case("autumn days", {"start": datetime(2025, 10, 1), "zone": BERLIN}, season="2d"),
    _case("spring hours", _hours(datetime(2025, 3, 29)), every="1h", history=10),
    _case("autumn hours", _hours(datetime(2025, 10, 25)), every="1h", history=10),
    _case("autumn season", _hours(datetime(2025, 10, 25)), every="1h", season="2h"),
    _case("weeks", {"start": datetime(2025, 1, 6), "step": "1d", "per_window": 7, "dates": True}, every="1w"),
    _case("months", {"step": "4d", "dates": True}, every="1mo", season="2mo", history=9),
]
