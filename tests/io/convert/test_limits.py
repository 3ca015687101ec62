"""Values that are written as limits, against the same samples with a flag column."""

import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from tests.io.reading import refusal

VALUES = ["3", "4.5", "7", "12", "20"]


def sample(rows, marks, seed=0):
    """Groups whose last rows are limits, as text and as the two ends of intervals."""
    random = np.random.default_rng(seed)
    numbers = random.lognormal(size=rows).round(3) + 0.125
    sides = np.r_[np.zeros(rows - 30, int), np.sort(random.choice(marks, 30))]
    return pl.DataFrame(
        {
            "k": random.integers(0, 4, rows),
            "v": [["{}", "{}+", "<{}"][side].format(x) for side, x in zip(sides, numbers, strict=True)],
            "number": numbers,
            "flag": sides != 0,
            "low": np.where(sides < 0, np.nan, numbers),
            "high": np.where(sides > 0, np.nan, numbers),
        }
    )


PLAIN = [
    ([-1], {"value": "number", "left_censored": "flag"}),
    ([1], {"value": "number", "censored": "flag"}),
    ([-1, 1], {"value": "low", "upper": "high"}),
]


@pytest.mark.parametrize(
    ("cell", "option"),
    [
        *((cell, "left_censored") for cell in ["<5", "< 5", "<=5.0", "≤5", "ND<5", "nd (<5)", "ND(5)"]),
        *((cell, "censored") for cell in [">5", ">= 5", "≥5e0", "5+", "5.0 +"]),
    ],
)
def test_spellings(saved, caplog, cell, option):
    plain = pl.DataFrame({"v": [*map(float, VALUES), 5], "f": [False] * 5 + [True]})
    fits = ppbatch.fit(saved("\n".join(["v", *VALUES, cell, ""])), dist="weibull")
    assert [f"row 7: {cell!r}" in message for message in caplog.messages] == [True]
    assert_frame_equal(fits, ppbatch.fit(plain, "v", dist="weibull", **{option: "f"}))


@pytest.mark.parametrize("cell", ["<", "<5+", "<inf", "<LOD", "5)", "<<5", "5++", "(5)", "<5)"])
def test_what_is_no_limit(cell):
    assert repr(cell) in refusal(pl.DataFrame({"v": ["1", cell]}))


@pytest.mark.parametrize("cell", ["928+", "ND<1"])
def test_limits_count_as_data_when_the_table_is_found(saved, cell):
    fit = ppbatch.fit(saved("\n".join([cell, *VALUES, cell, ""])))
    assert fit.select("n", "n_censored").row(0) == (7, 2)
    assert "Several columns" in refusal(saved(f"id,hours\n1,{cell}\n2,{cell}\n3,50\n"))


def test_only_a_limit_shows_the_decimal_mark(saved):
    fits = ppbatch.fit(saved("k;v\na;1\na;2\na;4\na;<0,5\n"), "v")
    assert_frame_equal(fits, ppbatch.fit([1, 2, 4, "<0.5"]))


@pytest.mark.parametrize(("marks", "plain"), PLAIN)
def test_limits_that_first_show_in_a_later_file(tmp_path, marks, plain):
    table = sample(400, marks)
    table[:300].select("k", v="number").write_parquet(tmp_path / "a.parquet")
    table[300:385].write_csv(tmp_path / "b.csv")
    table[385:].write_csv(tmp_path / "c.csv")
    fits = ppbatch.fit(sorted(tmp_path.iterdir()), "v", "k")
    assert fits["n_censored"].sum() == 30
    assert_frame_equal(fits, ppbatch.fit(table, by="k", **plain), rel_tol=1e-12)


@pytest.mark.slow
def test_both_sides_against_scipy():
    table = sample(100, [-1, 1]).with_columns(side=pl.col("v").str.contains("<"), failed=~pl.col("flag"))
    part = {side: table.filter("flag", side=side)["number"].to_numpy() for side in (True, False)}
    data = stats.CensoredData(table.filter("failed")["number"].to_numpy(), left=part[True], right=part[False])
    fit = ppbatch.fit(table, "v", method="mle")
    assert (fit["loc"].item(), fit["scale"].item()) == pytest.approx(stats.norm.fit(data), rel=1e-3)
    flagged = table.with_columns(pl.col("v").str.strip_suffix("+"))
    assert_frame_equal(ppbatch.fit(flagged, "v", method="mle", event="failed"), fit)


def test_limits_that_are_left_out_change_nothing(caplog):
    table = pl.DataFrame({"v": [*VALUES, "<1"], "k": [1] * 5 + [2]})
    assert ppbatch.fit(table, "v", where="k = 1", positions="filliben")["n"].item() == 5
    assert not caplog.messages
    assert ppbatch.fit(table, "v", drop_invalid=True).select("n", "n_dropped").row(0) == (5, 1)
    assert ["biases" in message for message in caplog.messages] == [True]


def test_a_limit_is_no_fill_value():
    fit = ppbatch.fit([*VALUES, 99, "99+"], missing=99)
    assert fit.select("n", "n_censored", "n_dropped").row(0) == (6, 1, 1)


def test_where_censoring_is_not_offered():
    table = pl.DataFrame({"v": [*VALUES, "<1"], "t": "2026-04-25", "high": 50})
    with pytest.raises(ppbatch.PPBatchError, match=r"'<1'.*monitor takes no censoring"):
        ppbatch.monitor(table, "v", time="t", every="1d")
    with pytest.raises(ppbatch.PPBatchError, match=r"'<1'.*L-moments"):
        ppbatch.fit(table, "v", method="lmoments")
    assert "without upper" in refusal(table, "v", upper="high")


def test_cells_with_units_are_not_offered_for_dropping():
    message = refusal(pl.DataFrame({"v": ["120 ms", "1.20 s", "95 ms"]}))
    assert "'ms', 's'" in message
    assert "drop" not in message


@pytest.mark.slow
@pytest.mark.parametrize(("marks", "plain"), PLAIN)
def test_on_dask(tmp_path, marks, plain):
    import dask.dataframe

    table = sample(400, marks)
    for number, part in enumerate(table.iter_slices(55)):
        part.write_csv(tmp_path / f"{number}.csv")
    expected = ppbatch.fit(table, by="k", **plain)
    frame = dask.dataframe.from_pandas(table.to_pandas(), npartitions=8)
    for data, engine in (tmp_path, "dask"), (frame, "dask"), (frame, "local"):
        assert_frame_equal(ppbatch.fit(data, "v", "k", engine=engine, threads=1), expected, rel_tol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("marks", "plain"), PLAIN)
def test_in_plots_and_reports(tmp_path, marks, plain):
    table = sample(120, marks)
    table.write_csv(path := tmp_path / "lab.csv")
    drawn = []
    for data, options in (path, {"value": "v"}), (table, plain):
        (axes,) = ppbatch.plot(data, by="k", group=1, **options).axes
        ppbatch.report(data, by="k", dist="normal", output=tmp_path / "report.html", **options)
        pictures = re.findall(r"image/png;base64,[^\"]+", (tmp_path / "report.html").read_text())
        drawn.append(([np.asarray(line.get_xydata()).tolist() for line in axes.lines], pictures))
    assert drawn[0] == drawn[1]
    assert all(drawn[0])
