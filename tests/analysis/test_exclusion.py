"""Fits that exclude their own data, against SciPy's supports; and censored values off log paper."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch

HOURS = [
    130, 180, 297, 361, 560, 570, 639, 794, 831, 916, 977, 1034, 1117, 1525, 2055, 2351, 2473,
    2521, 2691, 5939,
]  # fmt: skip
FLOWS = [
    158, 94, 35, 558, 1938, 65, 78, 269, 65, 113, 105, 180, 444, 152, 372, 98, 206, 17, 35, 329,
    82, 265, 255,
]  # fmt: skip
IN_SCIPY = {
    "weibull3": stats.weibull_min, "gamma": stats.gamma, "gamma:2": stats.gamma, "lognormal3": stats.lognorm,
    "gev": stats.genextreme, "genpareto": stats.genpareto, "exponential": stats.expon,
    "pareto": stats.pareto, "tukeylambda": stats.tukeylambda, "triang:0.1..0.9": stats.triang,
    "uniform": stats.uniform, "rayleigh": stats.rayleigh, "pearson3": None, "logpearson3": None,
}  # fmt: skip


def support(fit):
    shape, loc, scale = fit["shape"], fit["loc"], fit["scale"]
    if (family := IN_SCIPY[fit["dist"]]) is not None:
        return family.support(*[shape] * family.numargs, loc, scale)
    end = loc - 2 * scale / shape  # SciPy gives Pearson III the whole line.
    end = 10**end if fit["dist"] == "logpearson3" else end
    return (end, np.inf) if shape > 0 else (-np.inf, end)


def fleet():
    random = np.random.default_rng(3)
    x = random.weibull(np.repeat(random.uniform(0.7, 8, 80), 15)) + 0.1
    table = pl.DataFrame({"key": np.repeat(np.arange(80), 15), "x": x, "c": random.random(len(x)) < 0.25})
    return pl.concat([table, pl.DataFrame({"key": [80, 81], "x": [None, 1.0], "c": True})])


def naive_count(table, fits, side=None):
    count = 0
    for fit in fits.drop_nulls("ppcc").rows(named=True):
        (low, high), own = support(fit), table.filter(key=fit["key"])
        count += any(
            (x < low and not (c and side == "censored")) or (x > high and not (c and side == "left_censored"))
            for x, c in own.select("x", "c").rows()
        )
    return count


@pytest.mark.parametrize("side", [None, "censored", "left_censored"])
@pytest.mark.parametrize("dist", IN_SCIPY)
@pytest.mark.slow
def test_the_count_agrees_with_scipys_supports(dist, side, tmp_path):
    table, path = fleet(), tmp_path / "fits.parquet"
    summary = ppbatch.fit(table, "x", "key", dist=dist, output=path, **({side: "c"} if side else {}))
    assert summary.fits_excluding_data == naive_count(table, pl.read_parquet(path), side)


def test_a_screen_counts_the_chosen_family_and_points_its_one(tmp_path):
    table, path = fleet(), tmp_path / "fits.parquet"
    summary = ppbatch.screen(table, "x", "key", dist=["uniform", "exponential", "rayleigh"], output=path)
    assert summary.fits_excluding_data == naive_count(table, pl.read_parquet(path)) > 0
    options = {"dist": "uniform", "ties": "collapse"}
    summary = ppbatch.points(table, "x", "key", output=path, **options)
    assert summary.fits_excluding_data == naive_count(table, ppbatch.fit(table, "x", "key", **options)) > 0


@pytest.mark.parametrize(
    ("side", "value", "count"),
    [("censored", 500, 1), ("censored", -500, 0), ("left_censored", -500, 1), ("left_censored", 500, 0)],
)
def test_a_censored_unit_counts_only_on_its_own_side(side, value, count, tmp_path):
    table = pl.DataFrame({"x": [*range(20), value], "c": [False] * 20 + [True]})
    summary = ppbatch.fit(table, "x", dist="uniform", output=tmp_path / "fit.csv", **{side: "c"})
    assert summary.fits_excluding_data == count


def test_a_line_through_its_outermost_points_excludes_nothing(tmp_path):
    even = np.random.default_rng(1).uniform(0.1, 9, (200, 1)) * np.arange(3, 14)
    summary = ppbatch.fit(even, dist="uniform", positions=1, output=tmp_path / "fits.csv")
    assert summary.fits_excluding_data == 0


def test_a_frame_comes_with_one_notice_whose_remedies_work(caplog):
    fit = ppbatch.fit(HOURS, dist="weibull3").row(0, named=True)
    (notice,) = caplog.messages
    assert (fit["status"], round(fit["loc"])) == ("ok", 325) and notice.startswith(
        "1 fit has a lower or upper"
    )
    caplog.clear()
    remedies = ["weibull", "lognormal", "normal", "gumbel_max"]
    assert all(name in notice for name in remedies)
    assert set(ppbatch.fit(HOURS, dist=remedies)["status"]) == {"ok"} and not caplog.messages


@pytest.mark.parametrize(
    ("dist", "ok", "at_bound"), [("weibull3", 485, 0), ("gamma", 384, 15), ("gev", 21, 4)]
)
def test_usgs_gauges(reference_data, dist, ok, at_bound, tmp_path):
    path = next(reference_data.rglob("usgs_hcdn_annual_max_flow*"))
    summary = ppbatch.fit(path, "flow_cfs", "gauge", dist=dist, output=tmp_path / "fits.parquet")
    assert (summary.groups, summary.fits_excluding_data) == (702, ok + at_bound)


def dry_years(limit):
    return pl.DataFrame({"flow": [float(limit)] * 2 + FLOWS, "dry": [True] * 2 + [False] * len(FLOWS)})


def test_dry_years_leave_a_flood_estimate():
    fit = ppbatch.fit(dry_years(0), "flow", left_censored="dry", dist="logpearson3", quantiles=[0.99])
    assert fit["quantile_0.99"][0] == pytest.approx(1941.4, abs=0.05)


@pytest.mark.parametrize("limit", [0, -3])
@pytest.mark.parametrize("side", ["left_censored", "censored"])
def test_a_censored_value_off_log_paper_acts_as_any_other_below_the_points(side, limit):
    for function, options in [
        (ppbatch.fit, {"dist": ["lognormal", "weibull"], "p_values": True}),
        (ppbatch.fit, {"dist": "exponential1"}),
        (ppbatch.screen, {"dist": ["normal", "lognormal"]}),
        (ppbatch.points, {"dist": "lognormal"}),
        (ppbatch.ppcc_curve, {"dist": "logpearson3"}),
    ]:
        got, wanted = (function(dry_years(at), "flow", **{side: "dry"}, **options) for at in (limit, 1))
        assert_frame_equal(got, wanted)
    for kind in ("paper", "qq", "cdf"):
        (ax,) = ppbatch.plot(dry_years(limit), "flow", dist="lognormal", kind=kind, **{side: "dry"}).axes
        assert [len(line.get_xdata()) for line in ax.lines if line.get_gid() == "points"] == [len(FLOWS)]
