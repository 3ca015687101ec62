"""Windows that are looked up by the quarter of an hour are those of each time by itself."""

import numpy as np
import polars as pl
import pytest

import ppbatch
from tests.tables import assert_same


@pytest.mark.parametrize("every", ["7m", "45m", "2h", "1d", "1w", "1mo"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2026-10-24"),
        ("Europe/Berlin", "2026-03-28"),
        ("Australia/Lord_Howe", "2026-04-03"),
        ("Asia/Kathmandu", "2026-01-30"),
        ("Africa/Monrovia", "1969-12-30"),
        (None, "1969-12-30"),
    ],
)
def test_windows_are_those_that_polars_gives(zone, day, every):
    random = np.random.default_rng(0)
    ticks = np.datetime64(day, "us") + random.integers(0, 3 * 86_400 * 10**6, 20_000).astype("m8[us]")
    times = pl.Series("at", ticks).scatter(5, None)
    times = times if zone is None else times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    table = pl.DataFrame({"at": times, "x": random.normal(size=len(times))})
    expected = table.group_by(time=pl.col("at").dt.truncate(every)).agg(n=pl.len().cast(pl.Int64))
    assert_same(ppbatch.fit(table, "x", time="at", every=every)["time", "n"], expected.sort("time"))
