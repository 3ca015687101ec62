from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ppbatch.engine.resources.scratch import ScratchFile
from tests import naive_monitor
from tests.engine.dask.clusters import Cluster
from tests.engine.monitoring.fleets import CASES, USUAL, fleet, monitor

LAGS = {None: 1, "1w": 7, "2d": 2, "2h": 2, "2mo": 2}
EXACT = ["status", "n", "n_dropped", "n_reference", "score", "p_value", "flagged"]


def naive(data, value, by, every, alpha, time, history=28, season=None, baseline=None, peers=None):
    readings = [
        ((*(row[key] for key in by or ()), name), row[time], row[name])
        for row in data.iter_rows(named=True)
        for name in value
    ]
    cohorts = {None: None, "all": lambda series: series[-1], "site": lambda series: (series[0], series[-1])}
    return naive_monitor.Fleet(readings, every, history, LAGS[season], baseline, cohorts[peers]).judged(alpha)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("shape", "options"), CASES)
def test_rows_follow_the_definition(shape, options, seed):
    data, options = fleet(seed, **shape), USUAL | options
    expected = naive(data, **options | {"value": list(options["value"])})
    found = monitor(data, **options)
    assert found.height == len(expected)
    assert (found["status"] == "ok").any()
    for row in found.iter_rows(named=True):
        series = (*(row[key] for key in options["by"] or ()), row.get("variable", "x"))
        right = expected[series, naive_monitor.instant(row["time"])]
        assert {name: row[name] for name in EXACT} == {name: right[name] for name in EXACT}, row
        assert (row["change"] is not None) == row["flagged"]
        assert row["resolution"] == pytest.approx(right["resolution"])
        percentiles = [row[f"percentile_{each}"] for each in naive_monitor.PERCENTILES]
        assert percentiles == (pytest.approx(list(right["percentiles"])) if row["n"] else [None] * 9)


def test_the_fleet_has_every_status():
    assert set(monitor(fleet())["status"]) == {"ok", "learning", "partial", "silent"}


@pytest.mark.parametrize(("shape", "options"), CASES)
def test_row_order_and_threads_do_not_matter(shape, options):
    data = fleet(**shape)
    shuffled = data.sample(fraction=1, shuffle=True, seed=1)
    assert monitor(shuffled, threads=3, **options).equals(monitor(data, threads=1, **options))


def many_sensors():
    data = fleet(step="6h", per_window=4)
    return pl.concat(
        data.with_columns(
            pl.col("site").fill_null("") + str(copy), pl.col("sensor") + 10 * copy
        ).with_columns(pl.col("x") + np.random.default_rng(copy).normal(size=data.height).round(1))
        for copy in range(100)
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"peers": "site"}, {"baseline": "2025-01-01..2025-01-20"}])
def test_spilling_changes_nothing(tmp_path, monkeypatch, options):
    data, last = many_sensors(), pl.col("time") >= datetime(2025, 1, 25)
    expected, files = monitor(data, **options), []

    def noted(scratch):
        files.append(ScratchFile(scratch))
        return files[-1]

    monkeypatch.setattr("ppbatch.engine.monitoring.ledger.ScratchFile", noted)
    for name, rows in {"a": ~last, "b": last}.items():
        output = tmp_path / f"{name}.parquet"
        monitor(data.filter(rows), past=tmp_path, output=output, memory_limit="12MB", threads=2, **options)
        assert_frame_equal(pl.read_parquet(output), expected.filter(rows), check_exact=True)
    assert len(files) == 2


@pytest.mark.slow
def test_dask_gives_the_same_rows(tmp_path):
    data, last = fleet(zone="Europe/Berlin"), pl.col("time").dt.month() == 2
    options = {"value": ["x", "y"], "peers": "site"}
    expected = monitor(data, **options)
    with Cluster(tmp_path) as cluster:
        cluster.add_workers(2)
        options |= {"engine": "dask", "scheduler": cluster.client}
        assert monitor(data, **options).equals(expected)
        assert monitor(data.filter(last), past=expected.filter(~last), **options).equals(
            expected.filter(last)
        )
