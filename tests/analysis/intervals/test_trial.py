"""P-values of counts between inspection times."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import ppbatch

ENDS = {"upper": "high", "count": "units"}
EDGES = np.r_[-np.inf, 6:49:6, np.inf]


def lots(truth, n, count, seed=0):
    units = np.random.default_rng(seed).multinomial(n, np.diff(truth.cdf(EDGES)), count)
    columns = {"low": np.tile(EDGES[:-1], count), "high": np.tile(EDGES[1:], count), "units": units.ravel()}
    return pl.DataFrame({"lot": np.repeat(np.arange(count), len(EDGES) - 1), **columns})


def p_values(rows, dist):
    return ppbatch.fit(rows, "low", "lot", dist=dist, p_values=True, **ENDS)["p_value"]


@pytest.mark.parametrize(
    ("dist", "member", "start"),
    [
        ("weibull", lambda t: stats.weibull_min(t[0], scale=t[1]), [1.5, 40]),
        ("weibull:1.5", lambda t: stats.weibull_min(1.5, scale=t[0]), [40]),
        ("gev", lambda t: stats.genextreme(*t), [-0.1, 20, 10]),
    ],
)
def test_a_large_sample_gets_the_p_value_of_scipys_least_deviance(dist, member, start):
    rows = lots(member(start), 10**7, 1)

    def deviance(parameters):
        expected = 10**7 * np.diff(member(parameters).cdf(EDGES))
        return stats.power_divergence(rows["units"].to_numpy(), expected, lambda_=0).statistic

    least = optimize.minimize(deviance, start, method="Nelder-Mead").fun
    assert p_values(rows, dist)[0] == pytest.approx(stats.chi2.sf(least, 8 - len(start)), abs=0.005)


@pytest.mark.parametrize("n", [40, 1000, 10**10])
def test_true_samples_are_rejected_at_the_level(n):
    p = p_values(lots(stats.weibull_min(1.5, scale=40), n, 3000), "weibull")
    assert p.null_count() < 30
    assert 0.03 < (p < 0.05).mean() < 0.07


def test_empty_cells_of_a_fine_grid_do_not_raise_the_rate():
    low = np.floor(40 * np.random.default_rng(0).weibull(1.5, 50 * 3000))
    rows = pl.DataFrame({"lot": np.arange(len(low)) // 50, "low": low, "high": low + 1, "units": 1})
    assert 0.03 < (p_values(rows, "weibull") < 0.05).mean() < 0.07


def test_screen_names_the_family_and_flags_only_the_faulty_lot():
    healthy = lots(stats.weibull_min(1.5, scale=40), 10**5, 30)
    faulty = pl.col("units") + 2000 * ((pl.col("lot") == 7) & (pl.col("high") == 24))
    found = ppbatch.screen(healthy.with_columns(faulty), "low", "lot", alpha=0.01, **ENDS)
    assert found.filter("flagged")["lot"].to_list() == [7]
    assert (found["dist"] == "weibull").sum() >= 25


@pytest.mark.parametrize("extra", [(3.0, 9.0), (7.0, 7.0), (9.0, np.inf)])
def test_units_with_other_inspection_times_leave_no_p_value(extra):
    rows = lots(stats.weibull_min(1.5, scale=40), 500, 1)
    rows = pl.concat([rows, pl.DataFrame([(0, *extra, 1)], schema=rows.schema, orient="row")])
    fit = ppbatch.fit(rows, "low", dist="weibull", p_values=True, **ENDS)
    assert fit.select("status", "p_value").row(0) == ("ok", None)


@pytest.mark.slow
def test_a_histogram_by_upper_ends_keeps_its_last_bucket():
    ends, units = [0.025, 0.05, 0.1, 0.25, 0.5, 1, np.inf], [188, 640, 1613, 3442, 2319, 1260, 538]
    rows = pl.DataFrame({"high": ends, "units": units}).with_columns(low=pl.col("high").shift())
    fit = ppbatch.fit(rows, "low", dist="lognormal", method="mle", **ENDS).row(0, named=True)

    def cost(t):
        return -np.log(np.diff(stats.lognorm(t[0], scale=t[1]).cdf(ends), prepend=0)) @ units

    best = optimize.minimize(cost, [1, 0.2], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9}).x
    assert fit["n"] == 10_000
    assert (fit["shape"], fit["scale"]) == pytest.approx(best, rel=1e-6)
