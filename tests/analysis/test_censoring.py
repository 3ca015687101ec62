"""Censoring, ties, counts and the plotted points."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from ppbatch import PPBatchError
from tests import naive
from tests.tables import assert_row, assert_same, shuffled, table_of

LIVES = pl.DataFrame(
    {"x": [150, 340, 560, 800, 1130, 1720, 2470, 4210, 5230, 6890], "c": [0, 1, 0, 0, 1, 0, 1, 1, 0, 0]}
)


def tied_life_data(seed, groups=12):
    """Random samples, then leading and trailing censored units, one failure, and none."""
    random = np.random.default_rng(seed)
    samples = [np.ceil(12 * random.weibull(1.5, n)) for n in random.integers(4, 40, groups)]
    flags = [random.random(len(sample)) < 0.35 for sample in samples]
    rising = np.arange(1.0, 9)
    return [*samples, *[rising] * 4], [*flags, rising < 4, rising > 5, rising != 3, rising > 0]


@pytest.mark.parametrize(
    ("regression", "weibull", "lognormal", "rate"),
    [
        ("rrx", (4047.297618, 0.802719175), (7.702832077, 1.635001801), 2.367293920e-4),
        ("rry", (4135.424156, 0.788088160), (7.724893772, 1.699727442), 2.298607659e-4),
    ],
)
def test_the_worked_example(regression, weibull, lognormal, rate):
    fits = ppbatch.fit(
        LIVES, "x", censored="c", dist=["weibull", "lognormal", "exponential1"], regression=regression
    )
    assert fits["scale", "shape"].row(0) == pytest.approx(weibull, rel=1e-9)
    assert (np.log(fits["scale"][1]), fits["shape"][1]) == pytest.approx(lognormal, rel=1e-9)
    assert 1 / fits["scale"][2] == pytest.approx(rate, rel=1e-9)
    assert fits["n", "n_censored", "n_points"].row(0) == (10, 4, 6)


@pytest.mark.parametrize("ties", ["sequential", "average", "highest", "collapse"])
@pytest.mark.parametrize("positions", naive.POSITIONS)
def test_right_censoring_and_ties_match_the_naive_reference(positions, ties):
    samples, flags = tied_life_data(0, groups=5)
    table, regression = shuffled(table_of(samples, c=flags)), "rry" if len(positions) % 2 else "rrx"
    options = {"censored": "c", "positions": positions, "ties": ties, "regression": regression}
    fits = ppbatch.fit(table, "x", "key", dist=naive.WITHOUT_SEARCH, **options)
    expected = [naive.points(*group, positions, ties) for group in zip(samples, flags, strict=True)]
    for row in fits.iter_rows(named=True):
        assert_row(row, naive.line(*expected[row["key"]], row["dist"], regression))


@pytest.mark.parametrize("ties", ["average", "highest", "collapse"])
def test_ties_in_complete_samples(ties):
    samples, _ = tied_life_data(1)
    fits = ppbatch.fit(table_of(samples), "x", "key", dist=["normal", "weibull"], ties=ties)
    for row in fits.iter_rows(named=True):
        assert_row(row, naive.line(*naive.points(samples[row["key"]], ties=ties), row["dist"]))


def test_the_first_rank_after_leading_censored_units():
    table = pl.DataFrame({"x": [10, 20, 30, 40, 50], "failed": [0, 0, 1, 1, 1]})
    assert ppbatch.points(table, "x", event="failed")["rank"].to_list() == [1.5, 3, 4.5]


@pytest.mark.parametrize("positions", ["mean", "benard", "blom", "hazen"])
def test_left_censoring_with_several_limits(positions):
    samples, flags = tied_life_data(2)
    table, options = shuffled(table_of(samples, c=flags)), {"left_censored": "c", "positions": positions}
    points = ppbatch.points(table, "x", "key", **options).drop_nulls("value")
    for row in ppbatch.fit(table, "x", "key", dist=naive.WITHOUT_SEARCH, **options).iter_rows(named=True):
        x, p = naive.left_censored_points(samples[row["key"]], flags[row["key"]], naive.CONSTANTS[positions])
        np.testing.assert_allclose(points.filter(key=row["key"])["cdf"], p, atol=1e-13)
        assert_row(row, naive.line(x, p, row["dist"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": "c", "left_censored": "c"}, "left_censored"),
        ({"censored": "c", "event": "c"}, "event"),
        ({"left_censored": "c", "positions": "filliben"}, "constant a"),
    ],
)
def test_censoring_that_has_no_method_is_refused(options, message):
    with pytest.raises(PPBatchError, match=message):
        ppbatch.fit(LIVES, "x", **options)


@pytest.mark.parametrize("ties", ["sequential", "average", "collapse"])
@pytest.mark.parametrize("side", [None, "censored", "left_censored"])
def test_a_count_is_the_row_repeated(side, ties):
    table = table_of(*tied_life_data(3)[:1], c=tied_life_data(3)[1])
    table = table.with_columns(units=np.random.default_rng(3).integers(0, 5, table.height))
    repeated = table[np.repeat(np.arange(table.height), table["units"])]
    options = {"ties": ties} | ({side: "c"} if side else {})
    for function, extra in [
        (ppbatch.fit, {"dist": ["weibull", "gev"], "p_values": True}),
        (ppbatch.points, {"dist": "normal"}),
    ]:
        counted = function(shuffled(table), "x", "key", count="units", **options, **extra)
        assert_same(counted, function(repeated, "x", "key", **options, **extra))


def test_a_censored_row_for_a_billion_units():
    table = pl.DataFrame({"x": [1.0, 2.0, 2.5, 3.0], "c": [0, 0, 1, 0], "units": [1, 1, 10**9, 1]})
    points, n = ppbatch.points(table, "x", censored="c", count="units", memory_limit="1MB"), 10**9 + 3
    assert points["rank"].to_list() == pytest.approx([1, 2, 2 + (n + 1 - 2) / 2], rel=1e-14)
    assert ppbatch.fit(table, "x", censored="c", count="units")["n", "n_censored"].row(0) == (n, 10**9)


def test_too_many_observed_units_are_refused():
    with pytest.raises(PPBatchError, match="1,000,000,001 observed units"):
        ppbatch.fit(pl.DataFrame({"x": [1.0, 2.0], "units": [1, 10**9]}), "x", count="units")


def test_backblaze_gives_every_model_a_row(reference_data):
    path = reference_data / "real" / "backblaze_drive_life.parquet"
    fits, drives = ppbatch.fit(path, "days", "model", event="failed", dist="weibull"), pl.read_parquet(path)
    assert fits.height == 85
    assert fits.filter(n_points=0)["status"].to_list() == ["too_few"] * 32
    for row in fits.filter(status="ok").iter_rows(named=True):
        own = drives.filter(model=row["model"])
        assert_row(row, naive.line(*naive.points(own["days"], ~own["failed"].cast(bool)), "weibull"))


def test_the_empirical_functions():
    points = ppbatch.points([4.0, 1.0, 2.0, 2.0], positions="mean", dist="normal")
    assert points.columns == [
        "value",
        "rank",
        "cdf",
        "sf",
        "chf",
        "pdf",
        "hf",
        "theoretical",
        "fitted",
        "residual",
    ]
    q = stats.norm.ppf([0.2, 0.4, 0.6, 0.8])
    fitted = np.polyval(np.polyfit(q, [1, 2, 2, 4], 1), q)
    expected = {
        "value": [1, 2, 2, 4],
        "sf": [0.8, 0.6, 0.4, 0.2],
        "chf": -np.log([0.8, 0.6, 0.4, 0.2]),
        "pdf": [None, 0.4, 0.4, 0.1],
        "hf": [None, 0.4 / 0.6, 1, 0.5],
        "theoretical": q,
        "residual": [1, 2, 2, 4] - fitted,
    }
    for name, column in expected.items():
        assert points[name].to_list() == pytest.approx(list(column)), name


def test_points_has_nulls_where_a_number_is_infinite_or_a_group_is_empty():
    table = pl.DataFrame({"key": [1, 1, 1, 1, 2], "x": [1.0, 2.0, 3.0, 5.0, None]})
    points = ppbatch.points(table, "x", "key", positions="kaplan_meier", dist="normal")
    assert points["key", "cdf", "chf", "hf", "theoretical", "fitted"].tail(2).rows() == [
        (1, 1.0, None, None, None, None),
        (2, None, None, None, None, None),
    ]
