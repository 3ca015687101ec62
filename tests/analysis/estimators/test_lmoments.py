"""Fits by L-moments, against SciPy's sample L-moments and quantile functions, and against lmoments3."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, special, stats

import ppbatch
from ppbatch.stats.families import FAMILIES, Paper

pytestmark = pytest.mark.slow

PARAMETERS = ("shape", "loc", "scale")
SHAPES = {"gev": -0.2, "genpareto": 0.1, "t": 4, "tukeylambda": -0.1, "lognormal3": 0.6, "logpearson3": 0.5}
FIXED = ["weibull:2", "lognormal:0.5", "gamma:3", "gamma2:3", "gev:-0.5", "t:3"]
FLOWS = """
764 503 831 919 766 889 668 685 716 635 752 695 1337 930 481 917 5888 779 1470 718 836 941 902 1122
617 756 1065 1549 746 866 750 1516 964 2087 2556 889 1043 1193 557 547
"""


def fit(samples, dist, **options):
    groups = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    frame = pl.DataFrame({"g": groups, "x": np.concatenate(samples).astype(float)})
    return ppbatch.fit(frame, "x", "g", dist=dist, **{"method": "lmoments"} | options)


def integrated(quantile, order):
    def integrand(z):
        p = special.expit(z)
        return quantile(p) * special.eval_sh_legendre(order - 1, p) * p * (1 - p)

    z = np.linspace(-36, 36, 1441)
    return integrate.trapezoid(integrand(z), z)


@pytest.mark.parametrize("dist", [name for name in FAMILIES if name != "cauchy"] + FIXED)
def test_the_fitted_distribution_has_the_samples_lmoments(dist):
    name, _, fixed = dist.partition(":")
    family = FAMILIES[name]
    scipy_family = getattr(stats, family.scipy_name)
    x = scipy_family.rvs(*[SHAPES.get(name, 2.0)] * scipy_family.numargs, size=203, random_state=1)
    row = fit([10**x if family.paper is Paper.LOG10 else x], dist).row(0, named=True)
    assert row["status"] == "ok"
    assert not fixed or row["shape"] == float(fixed)
    fitted = scipy_family(*[row["shape"]] * scipy_family.numargs, row["loc"], row["scale"])
    paper = np.log if family.paper is Paper.LOG else np.asarray
    free = 2 + (family.standard.search is not None) - bool(fixed) - (family.paper is Paper.ORIGIN)
    for order in ([1, 2, 4] if name in ("t", "tukeylambda") else [1, 2, 3])[:free]:
        expected = stats.lmoment(paper(x), order, standardize=False)
        assert integrated(lambda p: paper(fitted.ppf(p)), order) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("dist", "theirs"),
    [
        ("normal", "nor"),
        ("exponential", "exp"),
        ("gumbel_max", "gum"),
        ("gamma2", "gam"),
        ("gev", "gev"),
        ("genpareto", "gpa"),
        ("pearson3", "pe3"),
        ("weibull3", "wei"),
    ],
)
def test_agrees_with_lmoments3(dist, theirs):
    from lmoments3 import distr

    random = np.random.default_rng(2)
    samples = [np.round(50 * random.gamma(2, size=n) + 1) for n in range(30, 70)]
    fits = fit(samples, dist)
    assert (fits["status"] == "ok").sum() >= 38
    for row in fits.filter(status="ok").iter_rows(named=True):
        expected = list(getattr(distr, theirs).lmom_fit(samples[row["g"]]).values())
        found = [row[name] for name in PARAMETERS][-len(expected) :]
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_a_heavy_tailed_record_of_40_years():
    flows = np.array(FLOWS.split(), float)
    row = fit([flows], "gev", quantiles=[0.99]).select(*PARAMETERS, "quantile_0.99").row(0)
    np.testing.assert_allclose(row, [-0.53394, 736.576, 198.429, 4698.4], rtol=2e-5)


def test_usgs_gauges(reference_data):
    from lmoments3 import distr

    flows = pl.read_parquet(next(reference_data.rglob("usgs_hcdn_annual_max_flow*.parquet")))
    fits = ppbatch.fit(flows, "flow_cfs", "gauge", dist="gev", method="lmoments")
    assert fits["status"].to_list() == ["ok"] * 702
    samples = flows.drop_nulls("flow_cfs").group_by("gauge").agg("flow_cfs").sort("gauge")["flow_cfs"]
    expected = [list(distr.gev.lmom_fit(sample.to_numpy()).values()) for sample in samples]
    # lmoments3 takes a shape within 1e-5 of 0 for 0.
    np.testing.assert_allclose(fits.select(PARAMETERS), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("dist", ["gev", "weibull", "gamma2"])
def test_counts_and_ties_change_nothing(dist):
    values, counts = np.array([3.0, 4, 6, 7, 11, 19]), np.array([2, 5, 9, 4, 2, 1])
    frame = pl.DataFrame({"x": values, "units": counts})
    expected = fit([np.repeat(values, counts)], dist).select(PARAMETERS)
    counted = ppbatch.fit(frame, "x", count="units", dist=dist, method="lmoments")
    tied = fit([np.repeat(values, counts)], dist, ties="collapse")
    for found in (counted, tied):
        np.testing.assert_allclose(found.select(PARAMETERS), expected, rtol=1e-12)


def test_the_plot_stays_the_test_of_fit():
    samples = list(np.random.default_rng(3).gumbel(size=(20, 30)))
    assert fit(samples, "gev")["ppcc"].equals(fit(samples, "gev", method="line")["ppcc"])


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_any_unit_serves(factor):
    x = np.random.default_rng(4).gumbel(size=37)
    plain, scaled = fit([x, x * factor], "gev").select(PARAMETERS).to_numpy()
    np.testing.assert_allclose(scaled / [1, factor, factor], plain, rtol=1e-11)


def test_statuses():
    samples = [[1, 1, 1, 1, 1, 9], [1, 8.8, 8.9, 9, 9.1, 9.2], [2] * 6, [1, 2], [np.nan], [1, 2, 3, 5, 8, 13]]
    fits = fit(samples, "gev")
    assert fits["status"].to_list() == ["no_estimate", "at_bound", "constant", "too_few", "too_few", "ok"]
    assert fits["shape"].to_list()[:5] == [None, 1, None, None, None]
    assert fit([[-1, 2, 3, 5, 8]], "gamma2")["status"].to_list() == ["out_of_support"]
