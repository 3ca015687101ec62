"""`fit_expr` in the places where polars takes an expression."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from ppbatch import PPBatchError, fit_expr
from ppbatch.engine import expression

ENGINES = ["in-memory", "streaming"]
X = pl.col("x")


def readings(groups=30, rows=600):
    random = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "key": random.integers(0, groups, rows),
            "x": 100 * random.weibull(2, rows),
            "c": random.random(rows) < 0.2,
        }
    )
    row = pl.int_range(pl.len())
    return frame.with_columns(
        key=pl.when(pl.col("key") > 0).then("key"),
        x=pl.when(row % 41 > 0).then(X),
        c=pl.when(row % 53 > 0).then("c"),
    )


def assert_fits(found, expected):
    assert_frame_equal(found.unnest("x"), expected, check_row_order=False, rel_tol=1e-12, abs_tol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dist": "weibull", "censored": "c", "quantiles": [0.1], "at": [50]},
        {"event": "c"},
        {"left_censored": "c"},
        pytest.param({"p_values": True, "resolution": 0}, marks=pytest.mark.slow),
        pytest.param({"p_values": True, "censored": "c", "seed": 3}, marks=pytest.mark.slow),
        pytest.param(
            {"method": "mle", "censored": "c", "confidence": 0.9, "at": [50]}, marks=pytest.mark.slow
        ),
        pytest.param({"method": "lmoments", "dist": "gumbel_max"}, marks=pytest.mark.slow),
    ],
)
def test_groups_windows_and_lists_get_the_fits_of_fit(engine, options):
    frame, fit = readings(), fit_expr("x", **options)
    expected = ppbatch.fit(frame, "x", "key", **options).drop("q_value", strict=False)
    rows = frame.lazy()
    assert_fits(rows.group_by("key").agg(fit).collect(engine=engine), expected)
    assert_fits(rows.group_by("key").agg("x", "c").select("key", fit).collect(engine=engine), expected)
    beside_rows = frame.select("key").join(expected, on="key", nulls_equal=True)
    assert_fits(rows.select("key", fit.over("key")).collect(engine=engine), beside_rows)


@pytest.mark.parametrize("dtype", [pl.Int16, pl.UInt64, pl.Float32, pl.Decimal(9, 2)])
def test_a_plain_select_is_one_fit_and_agrees_with_scipy(dtype):
    sample = [3, 9, 4, 17, 8, 6]
    frame = pl.DataFrame({"x": sample}).cast(dtype)
    _, line = stats.probplot(sample)
    fit = fit_expr("x", positions="filliben")
    assert frame.select(fit).unnest("x")["scale", "loc", "ppcc"].rows() == [pytest.approx(line)]
    assert frame.with_columns(r=fit.struct.field("ppcc"))["r"].to_list() == pytest.approx([line[2]] * 6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("place", ["agg", "over", "dynamic"])
def test_many_groups_share_a_call(monkeypatch, engine, place):
    sizes, original = [], expression._fit
    monkeypatch.setattr(
        expression, "_fit", lambda block, *rest: sizes.append(len(block)) or original(block, *rest)
    )
    frame, fit = readings(5000, 50_000).drop_nulls("key").sort("key"), fit_expr("x", censored="c")
    query = {
        "agg": frame.lazy().group_by("key").agg(fit),
        "over": frame.lazy().select("key", fit.over("key")).unique("key"),
        "dynamic": frame.lazy().group_by_dynamic("key", every="1i").agg(fit),
    }[place]
    assert_fits(query.collect(engine=engine), ppbatch.fit(frame, "x", "key", censored="c"))
    assert sum(sizes) == frame["key"].n_unique()
    assert len(sizes) <= (1 if engine == "in-memory" else 8 * pl.thread_pool_size())


def test_a_filter_keeps_the_groups_that_it_empties():
    frame, kept = readings(), (X > 50) & (pl.col("key") > 1)
    fits = frame.group_by("key").agg(
        fit_expr(X.filter(kept), censored=pl.col("c").fill_null(False).filter(kept))
    )
    expected = ppbatch.fit(
        frame.with_columns(pl.col("c").fill_null(False)), "x", "key", where=kept, censored="c"
    )
    assert_fits(fits.filter(pl.col("key") > 1), expected)
    assert fits.filter(key=1).unnest("x")["status", "n", "n_dropped"].rows() == [("too_few", 0, 0)]


def test_no_rows_give_no_groups_or_an_empty_fit():
    frame, fit = readings().clear(), fit_expr("x", censored="c")
    assert_fits(frame.group_by("key").agg(fit), ppbatch.fit(frame, "x", "key", censored="c"))
    assert frame.select(fit.over("key")).height == 0
    assert frame.select(fit).unnest("x")["status", "n"].rows() == [("too_few", 0)]


def test_a_null_condition_is_false():
    frame = readings().with_columns(state=pl.when("c").then(pl.lit("running")))
    expected = ppbatch.fit(frame.with_columns(pl.col("c").fill_null(False)), "x", "key", censored="c")
    assert_fits(frame.group_by("key").agg(fit_expr("x", censored=pl.col("state") == "running")), expected)


@pytest.mark.parametrize("options", [{}, {"censored": "c"}])
def test_several_columns_get_a_struct_each(options):
    frame = readings().with_columns(y=2 * X)
    fits = frame.group_by("key").agg(fit_expr(pl.col("y", "x"), **options).name.suffix("_fit"))
    assert fits.columns == ["key", "y_fit", "x_fit"]
    assert_fits(fits.select("key", x="y_fit"), ppbatch.fit(frame, "y", "key", **options))


def test_arrays_and_lists_within_lists():
    frame = pl.DataFrame({"x": [[1.0, 2.0, 6.0], [2.0, 4.0, 9.0]]})
    arrays = frame.cast(pl.Array(pl.Float64, 3)).select(fit_expr("x").struct.field("loc"))
    nested = frame.select(X.implode().list.eval(fit_expr(pl.element()).struct.field("loc")))
    assert arrays["loc"].to_list() == nested.item().to_list() == pytest.approx([3, 5])


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (X.cast(pl.String), {}, "'x' is String. Name another column, or cast it"),
        ("x", {"censored": pl.col("c").cast(pl.String)}, "not String. Give a condition"),
        ("x", {"event": "key"}, r"event takes true/false or 1/0, not \d"),
        (X.filter(X > 50), {"censored": "c"}, "filter both alike"),
        (X.implode(), {"censored": "c"}, "both as lists, or neither"),
        ("x", {"censored": "c", "event": "c"}, "only one of censored and event"),
        ("x", {"censored": pl.Series([True])}, "as censored, not Series"),
        ("x", {"resolution": 1}, "Add p_values=True"),
    ],
)
def test_mistakes_name_their_remedy(column, options, message):
    with pytest.raises(PPBatchError, match=message):
        readings().group_by("key").agg(fit_expr(column, **options))
