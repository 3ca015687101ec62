"""The points and the line of interval data, against a naive iteration and the ordinary route."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch

ENDS = {"upper": "high", "count": "units"}


def frame(*rows):
    schema = {"low": pl.Float64, "high": pl.Float64, "units": pl.Int64}
    return pl.DataFrame(rows, schema=schema, orient="row")


def naive_masses(low, high, units):
    """Share the units out, again and again, among all ends and a value between each two."""
    ends = np.unique(np.r_[low, high])
    ends = ends[np.isfinite(ends)]
    atoms = np.sort(np.r_[ends, ends + 0.25, ends[0] - 1])
    holds = (low[:, None] < atoms) & (atoms <= high[:, None]) | (high[:, None] == atoms)
    mass = np.full(len(atoms), 1 / len(atoms))
    for _ in range(8000):
        mass *= (units / (holds @ mass)) @ holds / units.sum()
    return atoms, mass


@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_rows_gives_the_likeliest_distribution(seed):
    random = np.random.default_rng(seed)
    low = random.integers(0, 14, 30).astype(float)
    high = low + random.choice([0, 1, 2, 3, 5, np.inf] if seed % 2 else [1, 2, 4, np.inf], 30)
    low[(random.random(30) < 0.15) & np.isfinite(high)] = -np.inf
    units = random.integers(1, 9, 30)
    atoms, mass = naive_masses(low, high, units)
    points = ppbatch.points(pl.DataFrame({"low": low, "high": high, "units": units}), "low", **ENDS)
    exact = low[low == high]
    expected = [mass[atoms <= x].sum() - (x in exact) * mass[atoms == x].sum() / 2 for x in points["value"]]
    assert points.height >= 4
    np.testing.assert_allclose(points["cdf"], expected, atol=5e-4)


def test_a_histogram_is_plotted_at_its_cumulative_shares_whatever_its_size():
    rows = frame((None, 1, 10**12), (1, 2, 3 * 10**12), (2, 3, 0), (3, 4, 4 * 10**12), (4, None, 2 * 10**12))
    points = ppbatch.points(rows, "low", **ENDS)
    assert points["value"].to_list() == [1, 2, 3, 4]
    assert points["cdf"].to_list() == [0.1, 0.4, 0.4, 0.8]


def test_withdrawals_give_the_life_table():
    rows = frame((0, 1, 10), (1, None, 30), (1, 2, 15), (2, None, 5), (2, 3, 10), (3, None, 30))
    survival = np.cumprod([1 - 10 / 100, 1 - 15 / 60, 1 - 10 / 40])
    np.testing.assert_allclose(ppbatch.points(rows, "low", **ENDS)["sf"], survival, rtol=1e-14)


def test_the_line_recovers_a_weibull_from_its_expected_counts():
    edges = np.r_[0:37:6, np.inf]
    units = np.rint(1e10 * np.diff(stats.weibull_min(1.5, scale=40).cdf(edges))).astype(np.int64)
    rows = pl.DataFrame({"low": edges[:-1], "high": edges[1:], "units": units})
    for dist in "weibull", "weibull3":
        fit = ppbatch.fit(rows, "low", dist=dist, **ENDS).row(0, named=True)
        assert (fit["shape"], fit["scale"]) == pytest.approx((1.5, 40), rel=1e-3)
        assert (fit["n"], fit["n_censored"], fit["n_points"]) == (units.sum(), units.sum(), 6)
    curve = ppbatch.ppcc_curve(rows, "low", dist="weibull3", shapes=[1, 1.5, 2], **ENDS)
    assert curve["ppcc"].arg_max() == 1


def test_a_group_of_exact_and_right_censored_units_gets_the_ordinary_result():
    random = np.random.default_rng(0)
    rows = pl.DataFrame(
        {"lot": np.arange(90) % 3 * 2, "low": random.weibull(2, 90), "on": random.random(90) < 0.3}
    )
    rows = rows.with_columns(high=pl.when(~pl.col("on")).then("low"))
    between = pl.DataFrame({"lot": 1, "low": [1.0, 2, 3, 4], "on": False, "high": [2.0, 3, 4, 5]})
    options = {"dist": "weibull", "p_values": True}
    mixed = ppbatch.fit(
        pl.concat([rows, between], how="vertical_relaxed").sort("lot"), "low", "lot", upper="high", **options
    )
    assert mixed["lot"].to_list() == [0, 1, 2, 4]
    assert_frame_equal(
        mixed.filter(pl.col("lot") != 1), ppbatch.fit(rows, "low", "lot", censored="on", **options)
    )


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ([(1, 2, 50)], "too_few"),
        ([(1, 2, 50), (4, 5, 50)], "too_few"),
        ([(None, 2, 0), (None, None, 4)], "too_few"),
        ([(-2, -1, 5), (-1, 1, 5), (1, 2, 5), (2, 3, 5)], "out_of_support"),
    ],
)
def test_a_group_without_a_line_says_why(rows, status):
    for dist in "weibull", "gamma2":
        fit = ppbatch.fit(frame(*rows), "low", dist=dist, min_points=2, p_values=True, **ENDS)
        assert fit.select("status", "scale", "p_value").row(0) == (status, None, None)
