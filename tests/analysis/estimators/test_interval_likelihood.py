"""method="mle" with `upper`, against SciPy's distributions and fits."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from tests.analysis.estimators import test_likelihood as plain

pytestmark = pytest.mark.slow  # The solver takes many seconds to compile.

SCIPY = plain.SCIPY | {"gamma2": stats.gamma, "gev": stats.genextreme}
INF = np.inf


def fit(groups, dist, **options):
    parts = [
        pl.DataFrame({"g": g, "low": np.array(low, float), "high": np.array(high, float), "n": count})
        for g, (low, high, count) in enumerate(groups)
    ]
    table = pl.concat(parts)
    return ppbatch.fit(table, "low", "g", upper="high", count="n", dist=dist, method="mle", **options)


def samples(count, seed=1):
    """Histograms, own inspection times, mixes with exact rows, single looks and hairline intervals."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        size, kind = rng.choice([25, 60, 200]), number % 5
        x = [rng.weibull(1.5, size), rng.lognormal(0, 1, size), rng.normal(50, 1, size)][number % 3]
        x, weights = x * rng.choice([1, 1e-9, 1e12]), rng.integers(1, 4, size)
        if kind == 0:
            edges = np.r_[-INF, np.quantile(x, np.linspace(0.1, 0.9, rng.integers(4, 9))), INF]
            yield edges[:-1], edges[1:], np.histogram(x, edges)[0] * rng.choice([1, 10**6])
            continue
        reach = x.std() * (1e-7 if kind == 4 else 1)
        low, high = x - reach * rng.random(size), x + reach * rng.random(size)
        if kind == 2:
            lot = rng.integers(0, 4, size)
            low = np.select([lot == 0, lot == 1], [x, -INF], low)
            high = np.select([lot == 0, lot == 2], [x, INF], high)
        elif kind == 3:
            looks = rng.permutation(x)
            low, high = np.where(x > looks, looks, -INF), np.where(x > looks, INF, looks)
        yield low, high, weights


def log_likelihood(law, given, low, high, weights):
    given = [np.atleast_1d(each)[:, None] for each in given]
    with np.errstate(all="ignore"):
        below = law.cdf(high, *given)
        chance = np.where(
            below < 0.5, below - law.cdf(low, *given), law.sf(low, *given) - law.sf(high, *given)
        )
        terms = np.where(low == high, law.logpdf(low, *given), np.log(chance))
        return np.where(weights > 0, terms * weights, 0).sum(axis=1)


def nudged(dist, row):
    if dist not in ("gamma2", "gev"):
        return plain.nudged(dist, row)
    a, b, c = np.random.default_rng(0).normal(size=(3, 90)) * np.repeat([1e-4, 1e-2, 0.05], 30)
    if dist == "gamma2":
        return [np.clip(row["shape"] * np.exp(c), 0.05, 500), 0, row["scale"] * np.exp(b - c)]
    return [np.clip(row["shape"] + c, -1, 1), row["loc"] + a * row["scale"], row["scale"] * np.exp(b)]


@pytest.mark.parametrize("dist", SCIPY)
def test_the_fit_is_a_maximum_of_scipys_likelihood(dist, count=15):
    groups = list(samples(count))
    rows = fit(groups, dist).rows(named=True)
    assert sum(row["scale"] is None for row in rows) <= (count // 5 if dist == "gev" else 0)
    for number, (group, row) in enumerate(zip(groups, rows, strict=True)):
        if row["scale"] is not None:
            height = log_likelihood(SCIPY[dist], plain.parameters(row), *group)[0]
            noise = 1e-6 if number % 5 == 4 else 1e-9
            assert row["log_likelihood"] == pytest.approx(height, rel=noise), number
            around = log_likelihood(SCIPY[dist], nudged(dist, row), *group)
            assert np.nanmax(around) <= height + noise * abs(height), number


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "logistic", "gamma2", "gev"])
def test_scipy_finds_the_same_parameters(dist):
    rng = np.random.default_rng(2)
    x = rng.gamma(5, 1, 80)
    low, high = np.where(x < 3, -INF, np.floor(x)), np.where(x > 8, INF, np.ceil(x))
    low[:10] = high[:10] = x[:10]
    held = {} if dist in ("logistic", "gev") else {"floc": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = SCIPY[dist].fit(stats.CensoredData(interval=np.c_[low, high]), **held)
    row = fit([(low, high, np.ones(80, int))], dist).row(0, named=True)
    assert plain.parameters(row) == pytest.approx(theirs, rel=1e-3, abs=1e-4)


def test_an_inspection_record_and_a_histogram():
    ends = np.array([-INF, 6, 12, 18, 24, 30, 36, INF])
    row = fit([(ends[:-1], ends[1:], [56, 95, 109, 111, 106, 97, 426])], "weibull").row(0, named=True)
    assert (row["shape"], row["scale"]) == pytest.approx((1.504, 40.01), rel=3e-4)
    ends = np.array([0, 0.025, 0.05, 0.1, 0.25, 0.5, 1, INF])
    row = fit([(ends[:-1], ends[1:], [188, 640, 1613, 3442, 2319, 1260, 538])], "lognormal").row(
        0, named=True
    )
    assert (row["shape"], row["scale"]) == pytest.approx((1.000082, 0.2000148), rel=1e-6)


@pytest.mark.parametrize("dist", ["weibull", "normal", "laplace", "cauchy", "uniform", "gamma2", "gev"])
def test_rows_that_fix_no_maximum_have_no_estimate(dist):
    one_bucket, two_buckets = ([1], [2], [9]), ([1, 2], [2, 3], [9, 5])
    overlapping, all_below = ([1, 2, 3], [5, 6, 3], [4, 4, 4]), ([-INF, -INF], [1, 2], [5, 5])
    fewer_failed_later = ([-INF, 1, -INF, 2], [1, INF, 2, INF], [6, 4, 4, 6])
    found = fit([one_bucket, two_buckets, overlapping, all_below, fewer_failed_later], dist)
    assert found["status"].to_list() == ["no_estimate"] * 5
    assert found["scale"].null_count() == 5


def test_a_unit_at_or_below_zero_is_outside_log_paper():
    assert fit([([-1, 1, 3], [0, 2, 4], [3, 3, 3])], "weibull")["status"][0] == "out_of_support"
