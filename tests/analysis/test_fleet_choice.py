"""`select="fleet"`: one family for all groups."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from benchmarks.calibration import planted_faults
from benchmarks.calibration_choice import TRUTHS, fleet_family


def lives(groups=150, n=200):
    x = stats.weibull_min(1.5, scale=10).rvs((groups, n), random_state=3)
    x[:5, : n // 2] += 400
    return pl.DataFrame({"unit": np.repeat([f"u{g}" for g in range(groups)], n), "x": x.ravel()})


@pytest.mark.parametrize("name", TRUTHS)
def test_the_true_family_is_named_though_three_in_ten_are_faulty(name):
    assert fleet_family(TRUTHS[name], 200, 400, 0.3, seed=11) == name


@pytest.mark.slow
def test_planted_faults_are_found():
    found, false = planted_faults(3000, 150, None, select="fleet")
    assert found > 0.95
    assert false < 0.1


def test_it_is_the_screen_of_the_family_named_in_any_order(tmp_path):
    table, path = lives(), tmp_path / "out.parquet"
    expected = ppbatch.screen(table, "x", "unit", dist="weibull")
    assert expected["flagged"].sum() >= 5
    shuffled = table.sample(fraction=1, shuffle=True, seed=1)
    for data, resources in ((table, {"threads": 1}), (shuffled, {"threads": 2, "memory_limit": "16MB"})):
        summary = ppbatch.screen(data, "x", "unit", select="fleet", output=path, **resources)
        assert (summary.fleet_dist, summary.groups, summary.rows_read) == ("weibull", 150, 30_000)
        assert_frame_equal(pl.read_parquet(path), expected)
    assert ppbatch.screen(table, "x", "unit", output=path).fleet_dist is None


def test_a_fleet_without_a_fit_has_no_family(tmp_path):
    for data in (np.ones((3, 9)), lives().clear()["x"]):
        assert ppbatch.screen(data, select="fleet", output=tmp_path / "out.csv").fleet_dist is None


def test_where_all_are_rejected_the_straightest_wins_and_not_the_few_that_pass():
    random = np.random.default_rng(2)
    x = random.standard_t(3, (40, 3000))
    x[:2] = random.random((2, 3000))
    found = ppbatch.screen(x, dist=["uniform", "normal", "logistic"], select="fleet")
    assert set(found["dist"]) == {"logistic"}


def test_the_report_names_the_family(tmp_path):
    ppbatch.report(
        lives(2, 800).filter(pl.col("x") < 400),
        "x",
        "unit",
        dist=["normal", "weibull"],
        select="fleet",
        output=tmp_path / "r.html",
    )
    assert '<b id="fleet-dist">weibull</b>' in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_piped_input(tmp_path):
    arguments = ["screen", "-", "--value", "x", "--by", "unit", "--select", "fleet", "--summary"]
    command = [sys.executable, "-m", "ppbatch", *arguments, tmp_path / "s.json"]
    done = subprocess.run(command, input=lives().write_csv(), capture_output=True, text=True)
    assert "The fleet's family is weibull" in done.stderr
    assert done.stdout.count("\n") == 151
    assert json.loads((tmp_path / "s.json").read_text())["fleet_dist"] == "weibull"


@pytest.mark.slow
def test_dask_frames_are_read_twice():
    frames = pytest.importorskip("dask.dataframe")
    table = lives().sample(fraction=1, shuffle=True, seed=1)
    expected = ppbatch.screen(table, "x", "unit", dist="weibull")
    for data in (table, frames.from_pandas(table.to_pandas(), npartitions=3)):
        assert_frame_equal(ppbatch.screen(data, "x", "unit", select="fleet", engine="dask"), expected)
