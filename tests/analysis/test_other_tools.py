"""The options that docs/other-tools.md gives for each tool's numbers. Published examples cover the rest."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch

QUIET = {"show_probability_plot": False, "print_results": False}


@pytest.mark.parametrize("regression", ["rrx", "rry"])
@pytest.mark.parametrize("seed", range(6))
def test_reliability(seed, regression):
    random = np.random.default_rng(seed)
    x = np.sort(100 * random.weibull(1.8, random.integers(12, 50)))
    censored = random.random(len(x)) < 0.3
    censored[[0, 1, -1]] = seed % 2, seed % 2, seed % 3
    table = pl.DataFrame({"x": x, "c": censored}).sample(fraction=1, shuffle=True, seed=seed)
    families = ["weibull", "lognormal", "normal", "gumbel_min", "loglogistic", "exponential1"]
    ours = ppbatch.fit(table, "x", censored="c", dist=families, regression=regression)
    shape, loc, scale = ours["shape"], ours["loc"], ours["scale"]
    with warnings.catch_warnings(action="ignore"):
        from reliability import Fitters, Probability_plotting

        def theirs(name, *parameters):
            fit = getattr(Fitters, name)(x[~censored], x[censored], method=regression.upper(), **QUIET)
            return pytest.approx([getattr(fit, parameter) for parameter in parameters], rel=1e-8)

        assert [scale[0], shape[0]] == theirs("Fit_Weibull_2P", "alpha", "beta")
        assert [np.log(scale[1]), shape[1]] == theirs("Fit_Lognormal_2P", "mu", "sigma")
        assert [loc[2], scale[2]] == theirs("Fit_Normal_2P", "mu", "sigma")
        assert [loc[3], scale[3]] == theirs("Fit_Gumbel_2P", "mu", "sigma")
        assert [scale[4], shape[4]] == theirs("Fit_Loglogistic_2P", "alpha", "beta")
        assert [1 / scale[5]] == theirs("Fit_Exponential_1P", "Lambda")
        _, cdf = Probability_plotting.plotting_positions(x[~censored], x[censored])
    np.testing.assert_allclose(ppbatch.points(table, "x", censored="c")["cdf"], cdf, rtol=1e-12)


def test_statsmodels():
    with warnings.catch_warnings(action="ignore"):
        from statsmodels.graphics.gofplots import ProbPlot

    x = np.random.default_rng(0).normal(5, 2, 30)
    theirs, ours = ProbPlot(x), ppbatch.points(x, dist="normal", positions="mean")
    np.testing.assert_allclose(ours["theoretical"], theirs.theoretical_quantiles, atol=1e-12)
    np.testing.assert_allclose(ours["value"], theirs.sample_quantiles)


@pytest.mark.slow
def test_scipy_goodness_of_fit():
    x = np.random.default_rng(1).gamma(9, size=40)
    theirs = stats.goodness_of_fit(stats.norm, x, statistic="filliben", rng=0)
    ours = ppbatch.fit(x, positions="filliben", p_values=True)
    assert ours["ppcc"][0] == pytest.approx(theirs.statistic, abs=1e-3)
    assert ours["p_value"][0] == pytest.approx(theirs.pvalue, abs=0.02)
