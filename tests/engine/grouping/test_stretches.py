"""Input in time order is grouped a stretch at a time, without temporary files, and late rows still count."""

import datetime as dt
import gc
import weakref

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppbatch
from ppbatch.engine.grouping import spill
from ppbatch.engine.grouping.buffers import Buffers
from tests.tables import assert_same, shuffled

SENSORS, A_DAY, DAYS = 25, 96, 30
# Batches of 1,000 rows, and room for a few days.
SMALL = {"memory_limit": "4MB", "threads": 2}


@pytest.fixture
def spills(monkeypatch):
    seen, original = [], spill.spill_batch
    monkeypatch.setattr(spill, "spill_batch", lambda *a, **k: (seen.append(1), original(*a, **k)))
    return seen


def telemetry(zone=None, start=dt.datetime(2026, 10, 15)):
    steps = np.repeat(np.arange(A_DAY * DAYS), SENSORS)
    times = pl.Series("at", np.datetime64(start, "us") + steps * np.timedelta64(15, "m"))
    return pl.DataFrame(
        {
            "sensor": [f"site/sensor-{number:06}" for number in range(SENSORS)] * (A_DAY * DAYS),
            "at": times if zone is None else times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone),
            "x": np.random.default_rng(0).normal(size=len(steps)).round(1),
        }
    )


def delayed(table, rows, delays):
    place = np.arange(table.height)
    place[rows] += delays
    return table[np.argsort(place, kind="stable")]


def assert_right(fits, table, every="1d"):
    expected = table.group_by("sensor", time=pl.col("at").dt.truncate(every)).agg(
        n=pl.len().cast(pl.Int64), loc=pl.when(pl.len() > 2, pl.col("x").n_unique() > 1).then(pl.mean("x"))
    )
    assert_same(fits["sensor", "time", "n", "loc"], expected.sort("sensor", "time"))


def fit(data, every="1d", **options):
    return ppbatch.fit(data, "x", "sensor", time="at", every=every, **SMALL | options)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("every", ["6h", "1d"])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.slow
def test_time_order_needs_no_temporary_files(zone, every, newest_first, spills):
    table = telemetry(zone).reverse() if newest_first else telemetry(zone)
    assert_right(fit(table, every), table, every)
    assert not spills


def test_shuffled_times_do_spill(spills):
    table = shuffled(telemetry())
    assert_right(fit(table), table)
    assert spills


@pytest.mark.parametrize("suffix", ["parquet", "csv", "ndjson"])
def test_late_early_and_timeless_rows_land_in_their_windows(suffix, tmp_path, spills):
    table = delayed(telemetry(), [3, 9000, 30_000, 71_000], [10**6, 5000, 20_000, -60_000])
    table = table.with_columns(pl.when(pl.int_range(pl.len()) % 20_000 != 77).then("at"))
    for number, part in enumerate(table.iter_slices(SENSORS * A_DAY)):
        getattr(part, f"write_{suffix}")(tmp_path / f"{number:02}.{suffix}")
    assert_right(fit(tmp_path), table)
    assert not spills


def test_a_date_among_the_keys_serves_as_the_window(spills):
    table = delayed(telemetry(), [5], [40_000]).with_columns(day=pl.col("at").dt.date())
    fits = ppbatch.fit(table, "x", ["sensor", "day"], **SMALL)
    assert_right(fits.with_columns(time=pl.col("day").cast(pl.Datetime("us"))), table)
    assert not spills


def test_epoch_times_conditions_flags_and_several_values(spills):
    table = delayed(telemetry(), [5, 6], [40_000, 3000])
    table = table.with_columns(pl.col("at").dt.epoch("s"), y=pl.col("x") * 2, gone=pl.col("x") > 1)
    options = {"time": "at", "every": "1d", "where": "x > -2", "censored": "gone"}
    streamed = ppbatch.fit(table, ["x", "y"], "sensor", **options, memory_limit="8MB", threads=2)
    assert not spills
    assert_same(streamed, ppbatch.fit(shuffled(table), ["x", "y"], "sensor", **options))


@pytest.mark.slow
@settings(derandomize=True, max_examples=8, deadline=None, database=None)
@given(st.integers(0, 300), st.sampled_from([100, 3000, 70_000]), st.sampled_from(["15m", "6h", "1w"]))
def test_any_delays_leave_the_answer(count, longest, every):
    random, table = np.random.default_rng(count), telemetry().head(30_000)
    rows = random.choice(table.height, count, replace=False)
    assert_right(fit(delayed(table, rows, random.integers(0, longest, count)), every), table, every)


def test_held_rows_are_freed_without_a_collection_of_garbage(monkeypatch):
    taken, take = [], Buffers.take
    monkeypatch.setattr(
        Buffers, "take", lambda *a: (buffer := take(*a), taken.append(weakref.ref(buffer)))[0]
    )
    gc.disable()
    try:
        fit(shuffled(telemetry()), memory_limit="1GB")
        assert taken
        assert all(buffer() is None for buffer in taken)
    finally:
        gc.enable()
