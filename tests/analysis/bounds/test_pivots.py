"""Bounds for complete samples, against exact theory and against samples of known truth."""

import json
import logging

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from scipy import stats

import ppbatch
from ppbatch.analysis.bounds import pivot_tables

pytestmark = pytest.mark.slow
TAILS = np.array([0.05, 0.95])


def ends(row, name):
    return np.array([row[f"{name}_low"], row[f"{name}_high"]])


def fitted(values, **options):
    return ppbatch.fit(values, **{"confidence": 0.9} | options).row(0, named=True)


@pytest.mark.parametrize(
    ("n", "confidence"), [(2, 0.9), (5, 0.9), (5, 0.5), (22, 0.9), (22, 0.99), (20_000, 0.9)]
)
def test_the_normal_has_the_bounds_of_t_and_chi_square(n, confidence):
    x = np.random.default_rng(n).normal(30, 4, n)
    at = round(x.mean() + x.std())
    row = fitted(x, method="mle", quantiles=0.01, at=at, confidence=confidence, min_points=2)
    tail, error = (1 - confidence) / 2, x.std(ddof=1) / np.sqrt(n)
    # Each bound's exact level, within four standard errors of the simulation.
    right = pytest.approx([tail, 1 - tail], abs=4 * np.sqrt(tail * (1 - tail) / 60_000))
    assert stats.t.cdf((ends(row, "loc") - x.mean()) / error, n - 1) == right
    assert stats.chi2.sf(n * x.var() / ends(row, "scale") ** 2, n - 1) == right
    shift = stats.norm.ppf(0.01) * np.sqrt(n)
    assert stats.nct.cdf((ends(row, "quantile_0.01") - x.mean()) / error, n - 1, shift) == right
    shifts = stats.norm.ppf(ends(row, f"cdf_{at}")) * np.sqrt(n)
    assert stats.nct.sf((at - x.mean()) / error, n - 1, shifts) == right


@pytest.mark.parametrize("n", [1, 4, 17])
@pytest.mark.parametrize(("dist", "power"), [("exponential1", 1), ("weibull:2.5", 2.5)])
def test_one_parameter_has_the_bounds_of_chi_square(dist, power, n):
    x = 70 * np.random.default_rng(n).weibull(power, n)
    row = fitted(x, dist=dist, method="mle", at=50)
    scales = ends(row, "scale")
    assert stats.chi2.sf(2 * np.sum(x**power) / scales**power, 2 * n) == pytest.approx(TAILS, abs=0.0035)
    assert ends(row, "cdf_50") == pytest.approx(stats.weibull_min.cdf(50, power, 0, scales[::-1]), rel=1e-6)
    assert [*ends(row, "shape"), *ends(row, "loc")] == [None] * 4


def test_a_quantile_next_to_the_origin_keeps_its_bounds():
    row = fitted([1e-9, 1e-4, 0.02, 3], dist="gamma2:0.05", quantiles=0.0001)
    ratios = ends(row, "quantile_0.0001") / stats.gamma.ppf(0.0001, 0.05)
    assert ratios == pytest.approx(ends(row, "scale"), rel=1e-9)


def test_an_edge_closes_in_as_one_over_n():
    x = 3 + np.random.default_rng(0).exponential(2, n := 50_000)
    row = fitted(x, dist="exponential", method="mle")
    ratio = (n - 1) * (x.min() - ends(row, "loc")) / (x.mean() - x.min())
    assert stats.f.sf(ratio, 2, 2 * n - 2) == pytest.approx(TAILS, abs=0.005)


@pytest.mark.parametrize(
    ("dist", "truth", "options"),
    [
        ("weibull", stats.weibull_min(2, 0, 9), {}),
        ("lognormal", stats.lognorm(0.7, 0, 9), {"regression": "rry", "positions": "hazen"}),
        ("gev:-0.2", stats.genextreme(-0.2, 5, 9), {"method": "lmoments"}),
        ("gamma2:3", stats.gamma(3, 0, 9), {}),
        ("frechet:3", stats.invweibull(3, 0, 9), {}),
        ("beta:2:5", stats.beta(2, 5, 5, 9), {}),
        ("uniform", stats.uniform(5, 9), {"method": "mle"}),
    ],
)
def test_each_side_misses_one_time_in_twenty(dist, truth, options):
    samples, at = truth.rvs((40_000, 5), random_state=1), round(truth.ppf(0.7))
    fits = ppbatch.fit(samples, dist=dist, quantiles=0.02, at=at, confidence=0.9, **options)
    true = {"scale": 9, "quantile_0.02": truth.ppf(0.02), f"cdf_{at}": truth.cdf(at)}
    true |= {"shape": truth.args[0]} if dist in {"weibull", "lognormal"} else {}
    true |= {"loc": 5} if truth.args[-2] else {}
    for name, value in true.items():
        misses = (fits[f"{name}_low"] > value).mean(), (fits[f"{name}_high"] < value).mean()
        assert misses == pytest.approx((0.05, 0.05), abs=0.005), name


def test_the_line_of_a_large_sample_keeps_its_bias_out_of_the_bounds():
    samples = np.random.default_rng(4).exponential(9, (40_000, 362))
    fits = ppbatch.fit(samples, dist="exponential", confidence=0.9)
    for name, value in (("loc", 0), ("scale", 9)):
        misses = (fits[f"{name}_low"] > value).mean(), (fits[f"{name}_high"] < value).mean()
        assert misses == pytest.approx((0.05, 0.05), abs=0.005), name


@pytest.mark.parametrize("dist", ["weibull", "logpearson3:0.5", "exponential"])
@pytest.mark.parametrize("zeros", [0, 2])
def test_quantiles_and_the_cdf_read_one_band(dist, zeros):
    x, options = np.r_[np.zeros(zeros), 2, 3, 7, 8, 12], {"dist": dist, "zeros": "mass" if zeros else "value"}
    low, high = ends(fitted(x, quantiles=0.8, **options), "quantile_0.8")
    row = ppbatch.fit(x, at=[low, high], confidence=0.9, **options).row(0)
    assert (row[-4], row[-2]) == pytest.approx((0.8, 0.8), rel=1e-9)


def test_the_cdf_is_certain_beyond_the_support():
    row = fitted([2, 3, 7, 8, 12], dist="weibull", at=[-1, 0, 1e12])
    assert [*ends(row, "cdf_-1"), *ends(row, "cdf_0"), *ends(row, "cdf_1000000000000")] == [0, 0, 0, 0, 1, 1]


def test_the_share_of_zeros_counts_in_a_mixtures_bounds():
    random, truth = np.random.default_rng(2), stats.weibull_min(8, 0, 9)
    samples = truth.rvs((4000, 9), random_state=random) * (random.random((4000, 9)) > 0.3)
    options = {"dist": "weibull", "zeros": "mass", "quantiles": [0.2, 0.35, 0.9], "at": [0, 7]}
    fits = ppbatch.fit(samples, confidence=0.9, **options)
    true = {f"quantile_{p}": truth.ppf(max(p - 0.3, 0) / 0.7) for p in options["quantiles"]}
    for name, value in (true | {"cdf_7": 0.3 + 0.7 * truth.cdf(7)}).items():
        assert (fits[f"{name}_low"] > value).mean() < 0.055
        assert (fits[f"{name}_high"] < value).mean() < 0.055
    exact = stats.binomtest(int((samples[0] == 0).sum()), 9).proportion_ci(0.9)
    assert ends(fits.row(0, named=True), "cdf_0") == pytest.approx(exact)


def test_counts_and_tie_rules_leave_the_bounds_alone():
    counted = pl.DataFrame({"x": [2.0, 3, 7, 9], "units": [1, 3, 1, 2]})
    options = {"dist": "weibull", "quantiles": 0.1}
    right = ends(fitted([2, 3, 3, 3, 7, 9, 9], **options), "quantile_0.1")
    for ties in ("sequential", "average", "highest", "collapse"):
        row = fitted(counted, value="x", count="units", ties=ties, **options)
        assert ends(row, "quantile_0.1") == pytest.approx(right, rel=1e-12)


def test_every_way_in_gives_a_group_the_same_bounds(command, tmp_path):
    sizes = [5, 11, 1, 13]
    data = pl.DataFrame({"g": np.repeat(range(4), sizes), "x": np.random.default_rng(3).weibull(2, 30)})
    options = {"dist": "weibull", "quantiles": 0.1, "at": 1, "confidence": 0.8}
    together = ppbatch.fit(data, "x", "g", **options).select(names := "^.*_(low|high)$")
    alone = [ppbatch.fit(own["x"], **options) for own in data.partition_by("g")]
    lists = data.group_by("g", maintain_order=True).agg("x")
    data.write_parquet(tmp_path / "in.parquet")
    flags = "--value x --by g --dist weibull --quantiles 0.1 --at 1 --confidence 0.8 -o out.parquet"
    assert command("fit", "in.parquet", *flags.split()).returncode == 0
    for other in (
        pl.concat(alone),
        ppbatch.screen(data, "x", "g", **options),
        lists.select(ppbatch.fit_expr("x", **options)).unnest("x"),
        pl.read_parquet(tmp_path / "out.parquet"),
    ):
        np.testing.assert_allclose(other.select(names), together, rtol=1e-12)
    stored = json.loads(pq.read_metadata(tmp_path / "out.parquet").metadata[b"ppbatch"])["options"]
    assert (stored["at"], stored["confidence"], stored["seed"]) == ([1], 0.8, 0)
    ppbatch.report(data, "x", "g", output=tmp_path / "page.html", **options)
    assert all(name in (tmp_path / "page.html").read_text() for name in ("shape_low", "cdf_1_high"))


def test_a_table_is_announced_once_stored_and_seeded(caplog):
    x = [2, 3, 7, 8]
    with caplog.at_level(logging.WARNING, "ppbatch"):
        first = fitted(x, seed=41)
        pivot_tables._cached_table.cache_clear()
        assert fitted(x, seed=41) == first
        fitted(x, seed=41, confidence=0.5)
    assert caplog.text.count("simulating tables for confidence bounds") == 1
    assert fitted(x, seed=42)["loc_low"] != first["loc_low"]
