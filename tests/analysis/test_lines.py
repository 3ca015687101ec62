"""Lines of complete samples, against SciPy and the naive reference."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ppbatch
from ppbatch.kernels.fitting.sort import LARGEST_NETWORK
from tests import naive
from tests.tables import assert_row, table_of

SAMPLE = np.random.default_rng(0).weibull(1.7, 23) * 40


def probplot_row(x, family):
    if family in naive.LINEAR:
        slope, intercept, r = stats.probplot(x, dist=naive.LINEAR[family])[1]
        return {"ppcc": r, "loc": intercept, "scale": slope, "shape": None}
    slope, intercept, r = stats.probplot(np.log(x), dist=naive.LOG_PAPER[family][1])[1]
    return {
        "ppcc": r,
        "loc": 0,
        "scale": np.exp(intercept),
        "shape": slope if family == "lognormal" else 1 / slope,
    }


def test_every_size_across_the_sorting_methods_matches_probplot():
    random = np.random.default_rng(1)
    samples = [random.weibull(2, n) for n in random.permutation([*range(3, LARGEST_NETWORK + 50), 70_000])]
    fits = ppbatch.fit(table_of(samples), "x", "key", positions="filliben")
    for sample, row in zip(samples, fits.iter_rows(named=True), strict=True):
        assert_row(row, probplot_row(sample, "normal"), 1e-10)


@pytest.mark.parametrize("family", [*naive.LINEAR, *naive.LOG_PAPER])
def test_each_family_matches_probplot(family):
    random = np.random.default_rng(2)
    samples = [3 * random.weibull(2, n) for n in [*range(3, 70), 255, 256, 257, 2047, 2048, 2049, 5000]]
    fits = ppbatch.fit(table_of(samples), "x", "key", dist=family, positions="filliben")
    for sample, row in zip(samples, fits.iter_rows(named=True), strict=True):
        assert_row(row, probplot_row(sample, family), 1e-10)


@pytest.mark.parametrize(
    ("name", "keys", "value"),
    [
        ("usgs_hcdn_annual_max_flow", ["gauge"], "flow_cfs"),
        ("ushcn_temperature_extremes", ["station", "series"], "temp"),
        ("cmapss_turbofan_sensors", ["engine", "sensor"], "value"),
    ],
)
@pytest.mark.slow
def test_every_real_group_matches_probplot(reference_data, name, keys, value):
    path = reference_data / "real" / f"{name}.parquet"
    groups = pl.read_parquet(path).group_by(keys).agg(pl.col(value).drop_nulls().drop_nans()).sort(keys)
    for family in ("normal", "gumbel_max", "weibull"):
        fits = ppbatch.fit(path, value, keys, dist=family, positions="filliben")
        assert fits.select(keys).equals(groups.select(keys))
        for sample, row in zip(groups[value], fits.iter_rows(named=True), strict=True):
            x = sample.to_numpy().astype(float)
            if len(x) < 3 or x.min() == x.max() or (family == "weibull" and x.min() <= 0):
                assert row["status"] in ("too_few", "constant", "out_of_support")
                assert_row(row, None)
            elif family == "weibull":
                # The logarithms that SciPy is given have lost digits where the spread is tiny.
                assert_row(row, probplot_row(x, family), 1e-10 + 1e-15 * x.max() / np.ptp(x))
            else:
                assert_row(row, probplot_row(x, family), 1e-10)


@pytest.mark.parametrize("regression", ["rrx", "rry"])
@pytest.mark.parametrize("positions", naive.POSITIONS)
def test_positions_and_regressions_for_every_family(positions, regression):
    fits = ppbatch.fit(SAMPLE, dist=naive.WITHOUT_SEARCH, positions=positions, regression=regression)
    assert fits["dist"].to_list() == naive.WITHOUT_SEARCH
    x, p = naive.points(SAMPLE, positions=positions)
    for row in fits.iter_rows(named=True):
        assert_row(row, naive.line(x, p, row["dist"], regression))


@pytest.mark.parametrize("family", [*naive.WITHOUT_SEARCH, *naive.SEARCHED, "weibull:3", "gamma:2"])
def test_parameters_go_straight_into_scipy(family):
    name = family.partition(":")[0]
    known = naive.LOG_PAPER | naive.SEARCHED
    scipy_family = getattr(stats, known[name][0] if name in known else naive.LINEAR.get(name, "expon"))
    row = ppbatch.fit(SAMPLE, dist=family, quantiles=[0.1, 0.99]).row(0, named=True)
    frozen = scipy_family(*[row["shape"]] * (name in known), loc=row["loc"], scale=row["scale"])
    undo = (lambda y: 10**y) if name == "logpearson3" else (lambda y: y)
    points = ppbatch.points(SAMPLE, dist=family)
    np.testing.assert_allclose(points["fitted"], undo(frozen.ppf(points["cdf"])), rtol=1e-9)
    np.testing.assert_allclose([row["quantile_0.1"], row["quantile_0.99"]], undo(frozen.ppf([0.1, 0.99])))


@pytest.mark.parametrize("regression", ["rrx", "rry"])
@pytest.mark.parametrize(("family", "slope"), [("weibull:3", 1 / 3), ("lognormal:0.4", 0.4)])
def test_a_fixed_slope_fits_the_intercept_alone(family, slope, regression):
    x, p = naive.points(SAMPLE)
    q = getattr(stats, naive.LOG_PAPER[family.partition(":")[0]][1]).ppf(p)
    expected = {"shape": float(family.partition(":")[2]), "scale": np.exp(np.mean(np.log(x) - slope * q))}
    row = ppbatch.fit(SAMPLE, dist=family, regression=regression).row(0, named=True)
    assert_row(row, expected | {"ppcc": np.corrcoef(np.log(x), q)[0, 1]})


def test_a_tiny_spread_on_a_large_offset_loses_nothing():
    x = 1e9 + 1e-3 * np.random.default_rng(3).normal(size=50)
    exact = np.array([float(Fraction(value) - 10**9) for value in x])
    normal, lognormal = ppbatch.fit(x, dist=["normal", "lognormal"]).iter_rows(named=True)
    expected = naive.line(*naive.points(exact), "normal")
    assert (normal["ppcc"], normal["scale"]) == pytest.approx(
        (expected["ppcc"], expected["scale"]), rel=1e-13
    )
    assert normal["loc"] == pytest.approx(1e9 + expected["loc"], abs=3e-7)
    assert (lognormal["ppcc"], lognormal["shape"]) == pytest.approx(
        (normal["ppcc"], normal["scale"] / 1e9), rel=1e-9
    )


@pytest.mark.parametrize("factor", [1e200, 1e-200, 1e305])
def test_extreme_magnitudes(factor):
    families = ["normal", "exponential1", "weibull", "gamma"]
    plain, scaled = ppbatch.fit(SAMPLE, dist=families), ppbatch.fit(SAMPLE * factor, dist=families)
    np.testing.assert_allclose(scaled["ppcc"], plain["ppcc"], rtol=1e-12)
    np.testing.assert_allclose(scaled["scale"].to_numpy() / factor, plain["scale"], rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.int8, np.uint16, np.int64])
def test_narrow_types_are_fitted_in_double_precision(dtype):
    x = SAMPLE.astype(dtype)
    assert_row(ppbatch.fit(x).row(0, named=True), naive.line(*naive.points(x.astype(float)), "normal"), 1e-13)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.integers(-1000, 1000), min_size=3, max_size=40).filter(lambda x: len(set(x)) > 1),
    st.integers(-(10**9), 10**9),
    st.sampled_from([2.0**-30, 0.5, 3, 1e6]),
)
def test_shifting_and_scaling_move_the_line_and_keep_r(values, shift, factor):
    families, x = ["normal", "exponential", "gumbel_min"], np.array(values, float)
    before, after = ppbatch.fit(x, dist=families), ppbatch.fit((x + shift) * factor, dist=families)
    np.testing.assert_allclose(after["ppcc"], before["ppcc"], rtol=1e-12)
    np.testing.assert_allclose(after["scale"], before["scale"] * factor, rtol=1e-12)
    np.testing.assert_allclose(after["loc"], (before["loc"] + shift) * factor, rtol=1e-12, atol=1e-9 * factor)


@pytest.mark.parametrize("size", [7, 3000])
def test_values_that_are_not_finite_are_dropped_and_counted(size):
    x = np.random.default_rng(4).normal(size=size)
    row = ppbatch.fit([np.inf, None, *x, -np.inf, np.nan]).row(0, named=True)
    assert_row(row, {"n": size, "n_dropped": 4} | naive.line(*naive.points(x), "normal"))


@pytest.mark.parametrize(
    ("x", "options", "status"),
    [
        ([1.0, 2.0], {}, "too_few"),
        ([np.nan] * 5, {}, "too_few"),
        ([1.0, 2.0, 3.0], {"positions": "modal"}, "too_few"),
        ([1.0, 2.0, 3.0], {"min_points": 4}, "too_few"),
        ([1.0, 2.0], {"min_points": 2, "dist": "gamma"}, "too_few"),
        ([0.1] * 9, {}, "constant"),
        ([0.1] * 9, {"dist": "gev"}, "constant"),
        ([0.0] * 9, {"dist": "weibull"}, "constant"),
        ([0.1] * 9, {"ties": "collapse"}, "constant"),
        ([0.0, 1.0, 2.0], {"dist": "weibull"}, "out_of_support"),
        ([-1.0, 1.0, 2.0], {"dist": "logpearson3"}, "out_of_support"),
        ([-1.0, 1.0, 2.0], {"dist": "exponential1"}, "out_of_support"),
    ],
)
def test_a_group_without_a_fit_has_a_status_and_no_numbers(x, options, status):
    row = ppbatch.fit(x, quantiles=[0.5], p_values=True, **options).row(0, named=True)
    assert row["status"] == status
    assert {
        row[name] for name in ("ppcc", "shape", "loc", "scale", "p_value", "q_value", "quantile_0.5")
    } == {None}


def test_two_points_can_be_allowed():
    assert_row(ppbatch.fit([1.0, 3.0], min_points=2).row(0, named=True), {"ppcc": 1, "loc": 2})


def test_fit_expr_gives_the_columns_of_fit():
    lists = pl.DataFrame({"x": [list(SAMPLE), [], None, [1.0, None, 2.0, 5.0]]})
    fits = lists.lazy().select(ppbatch.fit_expr("x", dist="weibull", regression="rry")).collect().unnest("x")
    assert fits.columns == ppbatch.fit(SAMPLE).columns
    assert fits["status", "n_dropped"].rows() == [("ok", 0), ("too_few", 0), ("too_few", 0), ("ok", 1)]
    assert_row(fits.row(0, named=True), naive.line(*naive.points(SAMPLE), "weibull", "rry"))


def test_fit_expr_within_an_aggregation():
    table = table_of([SAMPLE, SAMPLE[:9]])
    fits = table.group_by("key").agg(ppbatch.fit_expr(pl.col("x").implode())).sort("key").unnest("x")
    assert fits.equals(ppbatch.fit(table, "x", "key"))
