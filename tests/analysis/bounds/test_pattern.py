"""Bounds around a censored line, against exact results, a plain simulation and their own coverage."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from benchmarks.coverage_pattern import CASES, SCHEMES, SEARCHED, WEIBULL, censored_groups, misses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*excludes some")]
LOTS = censored_groups(WEIBULL.truth, "random", 20, 6)
ONE = LOTS.filter(g=0).drop("g")


def bounds(data=ONE, by=None, **options):
    flag = {} if "left_censored" in options else {"censored": "hidden"}
    settings = {"dist": "weibull", "quantiles": 0.1, "confidence": 0.9} | flag | options
    return ppbatch.fit(data, "x", by, **settings).select(pl.col("^.*_(low|high)$"))


@pytest.mark.parametrize("regression", ["rrx", "rry"])
@pytest.mark.parametrize(("n", "failures"), [(30, 12), (900, 400)])
def test_a_test_stopped_at_a_failure_has_the_bounds_of_a_plain_simulation(regression, n, failures):
    random, q = np.random.default_rng(2), stats.norm.ppf((np.arange(1, failures + 1) - 0.3) / (n + 0.4))
    samples = np.sort(random.normal(size=(10_000, n)))[:, :failures]
    covariances = (samples - samples.mean(axis=1, keepdims=True)) @ q / failures
    slopes = covariances / q.var() if regression == "rrx" else samples.var(axis=1) / covariances
    intercepts = samples.mean(axis=1) - slopes * q.mean()
    scales = slopes[0] / slopes
    tenths = intercepts[0] + scales * (stats.norm.ppf(0.1) - intercepts)
    data = pl.DataFrame(
        {"x": samples[0][np.arange(n).clip(0, failures - 1)], "hidden": np.arange(n) >= failures}
    )
    found = bounds(data, dist="normal", regression=regression)
    for name, draws in ("scale", scales), ("quantile_0.1", tenths):
        ends = found.select(f"{name}_low", f"{name}_high").row(0)
        assert_allclose([np.mean(draws < end) for end in ends], [0.05, 0.95], atol=0.016)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["weibull", "exponential1"])
def test_each_side_misses_3_to_7_and_a_half_percent(name, scheme):
    shares = np.array(list(misses(CASES[name], scheme, 15, 2500).values()))
    assert 0.03 <= shares.min() <= shares.max() <= 0.075


@pytest.mark.parametrize(("name", "scheme"), [("gev", "two limits"), ("gamma2", "random")])
def test_a_searched_shape_misses_2_to_10_percent(name, scheme):
    shares = np.array(list(misses(SEARCHED[name], scheme, 20, 500).values()))
    assert 0.02 <= shares.min() <= shares.max() <= 0.1


@pytest.mark.parametrize(
    "dist", ["weibull", "normal", "weibull:2", "exponential1", "gev", "logpearson3", "gamma2"]
)
def test_quantiles_and_the_cdf_read_one_band(dist):
    ends = bounds(dist=dist, quantiles=0.3).select("quantile_0.3_low", "quantile_0.3_high").row(0)
    at_low, at_high = np.reshape(bounds(dist=dist, at=ends).select(pl.col("^cdf.*$")).row(0), (2, 2))
    assert_allclose([at_low[1], at_high[0]], 0.3, rtol=1e-8)
    assert at_low[0] < 0.3 < at_high[1]


@pytest.mark.parametrize("dist", ["weibull", "gev"])
def test_bounds_follow_the_seed_and_the_unit_but_not_the_neighbours(dist):
    crowd = pl.DataFrame(
        {"g": 9, "x": [*range(1, 9), 9], "hidden": [False] * 8 + [True], "k": [1] * 8 + [10**9]}
    )
    fleet = pl.concat([LOTS.with_columns(k=1), crowd], how="vertical_relaxed").sample(
        fraction=1, shuffle=True, seed=1
    )
    alone = bounds(dist=dist)
    assert_frame_equal(bounds(fleet, "g", dist=dist, count="k").head(1), alone, rel_tol=1e-12)
    in_minutes = bounds(ONE.with_columns(pl.col("x") * 60), dist=dist)
    assert_allclose(in_minutes["quantile_0.1_low"], 60 * alone["quantile_0.1_low"], rtol=1e-6)
    assert not bounds(dist=dist, seed=1).equals(alone)


def test_counts_stand_for_rows_and_the_rule_for_ties_plays_no_part():
    rounded = ONE.with_columns((pl.col("x") / 10).ceil())
    assert_frame_equal(
        bounds(rounded.group_by("x", "hidden").len(), count="len"), bounds(rounded), rel_tol=1e-12
    )
    assert_frame_equal(bounds(rounded, ties="highest"), bounds(rounded))


def test_units_that_left_before_any_hazard_change_nothing():
    early = pl.DataFrame({"x": [1e-9] * 5000, "hidden": True})
    assert_allclose(bounds(ONE.vstack(early)).to_numpy(), bounds().to_numpy(), rtol=0.12)
