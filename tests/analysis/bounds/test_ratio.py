"""Likelihood-ratio bounds against a naive SciPy profile, exact results and simulation."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import ppbatch

pytestmark = pytest.mark.slow  # The solver takes many seconds to compile.

ROOT = stats.norm.ppf(0.95)
SMOOTH = ["weibull", "frechet", "lognormal", "loglogistic", "normal", "logistic", "gumbel_max", "gumbel_min"]
ALL = [*SMOOTH, "laplace", "cauchy", "gamma2", "gev", "exponential1", "weibull:2", "frechet:2", "lognormal:1"]


def lives(size, side="censored", seed=3):
    x, limits = 10 * np.random.default_rng(seed).weibull(2, (2, size))
    limits *= 1.5 if side == "censored" else 0.5
    hidden = x > limits if side == "censored" else x < limits
    return np.where(hidden, limits, x), hidden


def fit(x, hidden, dist, side="censored", **options):
    options = {"method": "mle", "confidence": 0.9, side: "hidden"} | options
    return ppbatch.fit(pl.DataFrame({"x": x, "hidden": hidden}), "x", dist=dist, **options).row(0, named=True)


def ends(row, name):
    return [row[f"{name}_low"], row[f"{name}_high"]]


def height(law, given, x, hidden):
    with np.errstate(all="ignore"):
        return max(-1e12, law.logpdf(x[~hidden], *given).sum() + law.logsf(x[hidden], *given).sum())


@pytest.mark.parametrize(("dist", "law", "shape"), [
    ("exponential1", stats.expon, []), ("weibull:2", stats.weibull_min, [2]),
    ("lognormal:1", stats.lognorm, [1]), ("frechet:2", stats.invweibull, [2]),
])  # fmt: skip
def test_one_parameter_has_the_plain_likelihood_ratio(dist, law, shape):
    x, hidden = lives(12)
    row = fit(x, hidden, dist)
    drops = [row["log_likelihood"] - height(law, [*shape, 0, end], x, hidden) for end in ends(row, "scale")]
    assert drops == pytest.approx([ROOT**2 / 2] * 2, rel=1e-5)


@pytest.mark.parametrize(("dist", "law"), [
    ("weibull", stats.weibull_min), ("lognormal", stats.lognorm), ("gamma2", stats.gamma),
    ("gev", stats.genextreme),
])  # fmt: skip
def test_large_samples_approach_a_naive_profile(dist, law):
    x, hidden = lives(2000)
    row = fit(x, hidden, dist, quantiles=[0.1])

    def through(end, free):
        if dist == "gev":
            return [free[0], end - free[1] * law.ppf(0.1, free[0]), free[1]]
        return [free[0], 0, end / law.ppf(0.1, free[0])]

    start, roots = [row["shape"], row["scale"]][: 1 + (dist == "gev")], []
    for end in ends(row, "quantile_0.1"):
        best = optimize.minimize(
            lambda free, end=end: -height(law, through(end, free), x, hidden), start, method="Nelder-Mead"
        )
        roots.append(np.sqrt(2 * (row["log_likelihood"] + best.fun)))
    # The correction shifts both ends alike.
    assert roots == pytest.approx([ROOT, ROOT], abs=0.06)
    assert np.mean(roots) == pytest.approx(ROOT, abs=0.003)


def test_with_next_to_no_censoring_the_bounds_are_the_exact_normal_ones():
    x = np.random.default_rng(1).normal(size=15)
    row = fit(np.r_[x, -100], np.arange(16) == 15, "normal")
    mean, squares = x.mean(), 15 * x.var()
    assert ends(row, "loc") == pytest.approx(stats.t.interval(0.9, 14, mean, stats.sem(x)), abs=0.005)
    assert ends(row, "scale") == pytest.approx(np.sqrt(squares / stats.chi2.ppf([0.95, 0.05], 14)), rel=0.005)


@pytest.mark.parametrize("side", ["censored", "left_censored"])
@pytest.mark.parametrize("dist", ALL)
def test_quantiles_and_the_cdf_read_one_band(dist, side):
    x, hidden = lives(60, side)
    row = fit(x, hidden, dist, side, quantiles=[0.2])
    for name in ("scale", "quantile_0.2"):
        assert row[f"{name}_low"] < row[name] < row[f"{name}_high"]
    again = fit(x, hidden, dist, side, at=ends(row, "quantile_0.2"))
    at_low, at_high = (name for name in again if name.startswith("cdf_") and name[-1].isdigit())
    assert [again[f"{at_low}_high"], again[f"{at_high}_low"]] == pytest.approx([0.2, 0.2], abs=1e-4)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "gumbel_max"])
def test_each_side_misses_about_one_time_in_twenty(dist):
    law = {"weibull": stats.weibull_min(2), "lognormal": stats.lognorm(2), "gumbel_max": stats.gumbel_r()}[
        dist
    ]
    p = np.random.default_rng(5).random((6000, 30))
    limits = np.sort(p)[:, [14]]
    columns = {"x": law.ppf(np.minimum(p, limits)).ravel(), "hidden": (p > limits).ravel()}
    table = pl.DataFrame(columns | {"g": np.arange(p.size) // 30})
    fits = ppbatch.fit(
        table, "x", "g", censored="hidden", dist=dist, method="mle", confidence=0.9, quantiles=[0.9]
    )
    assert 0.035 < (fits["quantile_0.9_low"] > law.ppf(0.9)).mean() < 0.065
    assert 0.035 < (fits["quantile_0.9_high"] < law.ppf(0.9)).mean() < 0.065


@pytest.mark.parametrize("dist", ["exponential", "uniform", "pareto", "halfnormal", "rayleigh"])
def test_a_family_with_an_edge_has_no_bounds(dist):
    row = fit(*lives(40), dist)
    assert row["scale"] > 0
    assert ends(row, "scale") == [None, None]


@pytest.mark.parametrize("method", ["line", "mle"])
def test_a_test_without_failure_proves_a_least_life(method):
    options = {"method": method, "confidence": 1 - 2 / np.e, "quantiles": [0.1], "at": [1000]}
    row = fit([1000.0, 1000, 1500, 1500], [True] * 4, "weibull:2", **options)
    least = np.sqrt(6.5e6)
    assert row["scale"] is None
    assert ends(row, "scale") == pytest.approx([least, np.inf])
    assert ends(row, "quantile_0.1") == pytest.approx([stats.weibull_min.ppf(0.1, 2, 0, least), np.inf])
    assert ends(row, "cdf_1000") == pytest.approx([0, stats.weibull_min.cdf(1000, 2, 0, least)])


@pytest.mark.parametrize(("dist", "law", "shape"), [
    ("exponential1", stats.expon, []), ("lognormal:0.5", stats.lognorm, [0.5]),
    ("pareto:2", stats.pareto, [2]),
])  # fmt: skip
def test_at_the_least_life_all_survive_one_time_in_twenty(dist, law, shape):
    x = np.array([1.0, 7, 7, 9, 30])
    least = fit(x, [True] * 5, dist)["scale_low"]
    assert law.sf(x, *shape, 0, least).prod() == pytest.approx(0.05)


@pytest.mark.parametrize("failures", [0, 6])
def test_the_least_mean_life_is_that_of_reliabilitys_test_planner(failures):
    from reliability.Reliability_testing import reliability_test_planner

    hours = [400.0, 900, 1300, 2100, 2600, 4700]
    plan = {"number_of_failures": failures, "CI": 0.95, "time_terminated": not failures}
    theirs = reliability_test_planner(test_duration=sum(hours), print_results=False, **plan).MTBF
    ours = fit(hours, [not failures] * 6, "exponential1")["scale_low"]
    assert ours == pytest.approx(theirs, rel=0.01 if failures else 1e-6)
