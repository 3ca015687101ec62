"""`upper` from every format and through every engine."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from ppbatch import PPBatchError

ENDS = {"upper": "high", "count": "units"}
ROWS = pl.DataFrame(
    {"low": [None, 6.0, 12, 18, 24], "high": [6.0, 12, 18, 24, None], "units": [56, 95, 109, 111, 629]}
)


def fit(data, by=None, **options):
    return ppbatch.fit(data, "low", by, **{"dist": "weibull", **ENDS, **options})


def fleet(groups):
    random, size = np.random.default_rng(0), 12 * groups
    lot, low = np.arange(size) // 12, random.integers(1, 20, size).astype(float)
    high = low + np.where(random.random(size) < 0.2, np.inf, random.integers(0, 3, size) * (lot % 5 > 0))
    return pl.DataFrame({"lot": lot, "low": low, "high": high, "units": random.integers(0, 5, size)})


@pytest.mark.parametrize("suffix", ["csv", "parquet", "ipc", "ndjson"])
def test_every_format_keeps_open_ends(tmp_path, suffix):
    getattr(ROWS, f"write_{suffix}")(path := tmp_path / f"rows.{suffix}")
    assert_frame_equal(fit(path), fit(ROWS))
    assert fit(path).select("n", "n_dropped", "n_points").row(0) == (1000, 0, 4)


def test_infinite_ends_and_lists_read_alike(tmp_path):
    (path := tmp_path / "rows.csv").write_text(
        "low,high,units\n-Inf,6,56\n6,12,95\n12,18,109\n18,24,111\n24,+Inf,629\n"
    )
    assert_frame_equal(fit(path), fit(ROWS))
    assert_frame_equal(fit(ROWS.select(pl.all().implode())), fit(ROWS))


def test_a_row_without_ends_or_count_or_with_an_invalid_end_is_dropped(tmp_path):
    (path := tmp_path / "rows.csv").write_text(
        ROWS.write_csv() + ",,3\n6,12,\n6,oops,20\noops,6,100\n6,12,0\n"
    )
    with pytest.raises(PPBatchError, match=r"oops.* is not a number"):
        fit(path)
    found = fit(path, drop_invalid=True)
    assert found["n_dropped"][0] == 124
    assert_frame_equal(found.drop("n_dropped"), fit(ROWS).drop("n_dropped"))


def test_reversed_ends_name_their_row(tmp_path):
    (path := tmp_path / "rows.csv").write_text("low,high,units\n1,2,5\n7,3,5\n")
    with pytest.raises(PPBatchError, match=r"row 3: 3.* in column 'high' is below the row's lower end, 7"):
        fit(path)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"censored": "units"}, "leave out censored"),
        ({"event": "units"}, "leave out event"),
        ({"left_censored": "units"}, "leave out left_censored"),
        ({"method": "lmoments"}, "Use method='mle'"),
        ({"positions": "hazen"}, "Leave out positions"),
        ({"ties": "average"}, "Leave out ties"),
        ({"zeros": "mass"}, "Leave it out"),
        ({"resolution": 1, "p_values": True}, "Leave out resolution"),
    ],
)
def test_what_cannot_apply_is_refused(options, remedy):
    with pytest.raises(PPBatchError, match=remedy):
        fit(ROWS, **options)


def test_fit_expr_points_to_fit():
    with pytest.raises(PPBatchError, match="fit_expr takes no intervals"):
        ppbatch.fit_expr("low", upper="high")


def test_too_many_units_are_refused():
    with pytest.raises(PPBatchError, match="units after count"):
        fit(ROWS.with_columns(units=2**53))


def test_row_order_does_not_matter():
    rows = fleet(300)
    assert_frame_equal(
        fit(rows.sample(fraction=1, shuffle=True, seed=0), "lot"), fit(rows, "lot"), check_exact=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("key", [pl.Int64, pl.String])
@pytest.mark.parametrize("how", ["spilled", "dask"])
def test_spilling_and_dask_agree_with_streaming(how, key, monkeypatch):
    from ppbatch.engine.grouping import spill

    rows = fleet(3000).with_columns(pl.col("lot").cast(key))
    expected, shuffled = fit(rows, "lot"), rows.sample(fraction=1, shuffle=True, seed=0)
    if how == "dask":
        pytest.importorskip("distributed")
        found = fit(shuffled, "lot", engine="dask", threads=2)
    else:
        monkeypatch.setattr(spill, "LEAST_BYTES_PER_ROW", 10**9)
        found = fit(shuffled, "lot")
    assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.slow
def test_plots_and_the_report_read_the_intervals_again(tmp_path):
    ROWS.with_columns(pl.col("units") * 10**7, lot=pl.lit("a")).write_csv(path := tmp_path / "rows.csv")
    for kind in "qq", "cdf", "hf", "paper":
        figure = ppbatch.plot(path, "low", "lot", dist="weibull", kind=kind, **ENDS)
    (points,) = (line for line in figure.axes[0].lines if line.get_gid() == "points")
    np.testing.assert_allclose(points.get_xdata(), [6, 12, 18, 24])
    np.testing.assert_allclose(points.get_ydata(), np.log(-np.log1p(-np.array([56, 151, 260, 371]) / 1000)))
    ppbatch.report(path, "low", "lot", dist="normal", output=tmp_path / "report.html", **ENDS)
    assert "Probability plot of" in (tmp_path / "report.html").read_text()


def test_the_line_has_null_bounds_and_says_what_has_some(caplog):
    found = fit(ROWS, confidence=0.9, quantiles=[0.1])
    assert found.select("shape_low", "scale_high", "quantile_0.1_low").row(0) == (None, None, None)
    assert 'method="mle"' in caplog.text
