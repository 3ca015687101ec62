"""P-values: a quick seeded part of the calibration, the far tail, rounding, and the cache of tables."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from benchmarks import calibration
from benchmarks.calibration import WITH_SHAPE, WITHOUT_SHAPE, censored_p, complete_p, rejected
from ppbatch.stats.family_specs import resolve_families
from ppbatch.stats.null import store
from ppbatch.stats.null.simulation import grid_sizes, simulate_size
from tests.tables import assert_same, shuffled, table_of

NORMAL = WITHOUT_SHAPE["normal"]


@pytest.mark.parametrize("name", WITHOUT_SHAPE)
def test_true_samples_are_rejected_at_the_level(name):
    for n in (3, 13, 47):
        assert 0.046 < rejected(complete_p(name, WITHOUT_SHAPE[name], n, 50_000)) < 0.054, n


@pytest.mark.parametrize("name", WITH_SHAPE)
def test_the_level_with_a_searched_shape(name):
    for truth in WITH_SHAPE[name]:
        assert 0.025 < rejected(complete_p(name, truth, 47, 10_000)) < 0.065, truth.args


@pytest.mark.parametrize("scheme", calibration.CENSORING)
def test_the_level_with_censoring(scheme):
    assert 0.02 < rejected(censored_p("weibull", WITHOUT_SHAPE["weibull"], 47, 3000, scheme)) < 0.065


@pytest.mark.parametrize("ties", ["sequential", "average", "highest", "collapse"])
@pytest.mark.parametrize("step", [0.25, 0.5])
def test_the_level_with_rounding(step, ties):
    assert 0.03 < rejected(complete_p("normal", NORMAL, 220, 4000, step, ties=ties)) < 0.07


@pytest.mark.parametrize("name", ["lognormal", "weibull", "uniform", "exponential"])
def test_rounding_on_log_paper_and_at_the_edge_of_the_support(name):
    assert 0.03 < rejected(complete_p(name, WITHOUT_SHAPE[name], 220, 4000, 0.5)) < 0.07


def test_rounding_breaks_the_test_that_takes_readings_as_exact():
    assert rejected(complete_p("normal", NORMAL, 220, 200, 0.5, resolution=0)) > 0.9


@pytest.mark.slow
def test_the_level_at_simulated_positions_and_families():
    assert 0.045 < rejected(complete_p("normal", NORMAL, 13, 40_000, positions="kaplan_meier")) < 0.055
    assert 0.045 < rejected(complete_p("maxwell", stats.maxwell(), 13, 40_000)) < 0.055


@pytest.mark.slow
def test_the_far_tail_is_calibrated():
    assert rejected(complete_p("normal", NORMAL, 13, 1_500_000), 1e-4) == pytest.approx(1e-4, rel=0.4)


@pytest.mark.parametrize("dist", ["normal", "weibull", "uniform", "gev"])
@pytest.mark.parametrize("censored", [False, True])
def test_p_keeps_falling_with_r_and_is_never_zero(dist, censored):
    z = np.sort(NORMAL.rvs(105, random_state=0))
    table = table_of([z + gap * (np.arange(105) > 50) for gap in (15, 30, 60, 500)])
    table = table.with_columns(c=censored & (pl.int_range(pl.len()) % 105 % 5 == 2))
    p = ppbatch.fit(table, "x", "key", dist=dist, censored="c", p_values=True)["p_value"].to_numpy()
    # Each censored group has its own simulation, whose noise can swap close neighbours.
    assert (np.diff(p[[0, -1]] if censored else p) < 0).all()
    assert 0 < p[-1] < (1e-6 if dist in ("normal", "uniform") else 1e-3)


def test_the_critical_value_is_where_p_crosses_alpha():
    fits = ppbatch.fit(NORMAL.rvs((3000, 30), random_state=1), p_values=True)
    assert ((fits["ppcc"] < ppbatch.critical_value(30, 0.1)) == (fits["p_value"] < 0.1)).all()
    thresholds = [ppbatch.critical_value(30, dist=name) for name in ("exponential", "normal", "uniform")]
    assert thresholds == pytest.approx([0.939, 0.963, 0.971], abs=0.002)


@pytest.mark.parametrize("step", [1, 0.1, 0.25, 5 / 9, 20])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_step_is_inferred_and_leaves_the_line_alone(step, dtype):
    x = (np.round(stats.norm.rvs(60, 4, 150, random_state=2)) * step).astype(dtype)
    tested, plain = ppbatch.fit(x, p_values=True), ppbatch.fit(x)
    assert tested["resolution"][0] == pytest.approx(step, rel=1e-5)
    assert tested.select(plain.columns).equals(plain)


def test_a_spike_of_one_value_is_a_misfit_and_not_rounding():
    x = NORMAL.rvs(200, random_state=3)
    x[:80] = x[0]
    resolution, p = ppbatch.fit(x, p_values=True)["resolution", "p_value"].row(0)
    assert resolution == 0
    assert p < 1e-6


def test_a_step_too_coarse_leaves_the_group_untested(tmp_path):
    x = np.round(stats.norm.rvs(10, 0.6, (2, 2000), random_state=4))
    summary = ppbatch.screen(x, output=tmp_path / "verdicts.parquet")
    verdicts = pl.read_parquet(tmp_path / "verdicts.parquet")
    assert (summary.groups_untested, summary.groups_flagged) == (2, 0)
    assert verdicts["p_value", "q_value", "flagged", "plausible"].rows() == [(None, None, False, None)] * 2
    assert verdicts["ppcc"].null_count() == 0


def test_simulated_results_follow_the_seed_and_not_the_row_order():
    random = np.random.default_rng(5)
    table = table_of(list(NORMAL.rvs((30, 40), random_state=random).round())).with_columns(
        c=random.random(1200) < 0.1
    )
    first, again, reseeded = (
        ppbatch.fit(rows, "x", "key", censored="c", p_values=True, seed=seed)
        for rows, seed in ((table, 0), (shuffled(table), 0), (table, 1))
    )
    assert_same(again, first)
    assert (reseeded["p_value"] != first["p_value"]).mean() > 0.8


@pytest.mark.parametrize("name", ["normal", "gev", "weibull:1"])
@pytest.mark.slow
def test_the_shipped_tables_are_what_the_script_builds(name):
    standard = resolve_families(name)[0].tested
    (fresh,) = simulate_size([standard], store.SHIPPED_POSITIONS, 8, 0)
    with np.load(store.SHIPPED_FILE) as shipped:
        np.testing.assert_allclose(shipped[name][grid_sizes(standard).index(8)], fresh, atol=1e-4)
    assert store.SHIPPED_FILE.stat().st_size < 2_000_000


def start_simulation(cache):
    script = "import ppbatch; print(ppbatch.critical_value(5, positions='blom'))"
    environment = os.environ | {"PPBATCH_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes)


@pytest.mark.slow
def test_the_cache_survives_concurrent_runs_damage_and_an_unwritable_home(tmp_path):
    first, second = (run.communicate() for run in [start_simulation(tmp_path), start_simulation(tmp_path)])
    assert float(first[0]) == float(second[0]) == pytest.approx(0.880, abs=0.002)
    assert start_simulation(tmp_path).communicate() == (first[0], "")

    (table,) = tmp_path.glob("*/*")
    table.write_bytes(table.read_bytes()[:-4] + b"\0\0\0\0")
    for cache in (tmp_path, table / "under-a-file"):
        value, said = start_simulation(cache).communicate()
        assert value == first[0]
        assert "simulating" in said
