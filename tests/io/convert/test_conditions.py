"""A condition gives the rows that were meant, in every format, or says what to write."""

import datetime
import json

import polars as pl
import pytest
from typer.testing import CliRunner

import ppbatch
from ppbatch.cli.commands import app
from tests.io.reading import read, refusal

US = ["4/25/2026", "5/3/2026", "10/14/2026", "12/1/2026"]
AMBIGUOUS = ["03/04/2026", "05/04/2026", "06/05/2026", "07/05/2026"]
TIMES = ["2026-04-03T01:30:00", "2026-04-10T01:00:00", "2026-04-10T13:00:00", "2026-04-14T09:30:00"]
NAN = float("nan")
X = pl.col("x")


@pytest.fixture(params=["csv", "parquet", "ipc", "pandas", "polars", "lazy"])
def stored(request, tmp_path):
    def store(**columns):
        frame = pl.DataFrame({**columns, "v": [1.0, 2, 3, 4]})
        if request.param in ("pandas", "polars", "lazy"):
            return {"pandas": frame.to_pandas, "polars": frame.clone, "lazy": frame.lazy}[request.param]()
        path = tmp_path / f"table.{request.param.replace('ipc', 'arrow')}"
        options = {"row_group_size": 1} if request.param == "parquet" else {}
        getattr(frame, f"write_{request.param}")(path, **options)
        return path

    return store


def kept(data, where, by=None, **options):
    return read(data, "v", by, where=where, **options)["x"].to_list()


@pytest.mark.parametrize("by", [None, "day"])
def test_text_is_compared_with_a_date_as_dates(stored, by):
    data = stored(day=US)
    for where in (
        "day >= '2026-06-01'",
        "day BETWEEN '2026-06-01' AND '2026-12-31'",
        "day IN ('2026-10-14', '2026-12-01')",
        "EXTRACT(month FROM day) > 6",
        pl.col("day") >= datetime.date(2026, 6, 1),
    ):
        assert kept(data, where, by) == [3, 4], where
    assert kept(stored(day=TIMES), "day > '2026-04-10 12:00:00'", by) == [3, 4]


def test_a_key_keeps_its_text_and_can_be_matched_as_text(stored):
    data = stored(day=US)
    assert read(data, "v", "day", where="day > '2026-06-01'", batch_rows=1)["day"].to_list() == US[2:]
    assert kept(data, "day = '5/3/2026'", "day") == kept(data, "day LIKE '5/%'", "day") == [2]
    assert kept(stored(day=TIMES), pl.col("day") > "2026-04-11", "day") == [4]
    assert kept(stored(day=["2026-04-01_a", "2026-05-01_b", "2026-06-01_c", "1"]), "day > '2026-06-01'") == [
        3
    ]


@pytest.mark.parametrize("by", [None, "day"])
def test_ambiguous_dates_are_asked_about(stored, by):
    data, where = stored(day=AMBIGUOUS), "day >= '2026-05-01'"
    assert "the month or the year first" in refusal(data, "v", by, where=where)
    assert kept(data, where, by, time_format="%d/%m/%Y") == [3, 4]
    assert kept(data, where, by, time_format="%m/%d/%Y") == [2, 3, 4]
    assert "Leave it out" in refusal(data, "v", by, where="v > 0", time_format="%d/%m/%Y")


def test_a_stranger_among_dates_is_refused(stored):
    assert "'soon'" in refusal(stored(day=[*US[:3], "soon"]), "v", where="day > '2026-06-01'")


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("x > 0", [1]),
        ("NOT x > 0", [3]),
        ("x <> 1.5", [3]),
        ("x IS NULL", [2, 4]),
        ("x IS NOT NULL", [1, 3]),
        ("x > 0 OR v = 4", [1, 4]),
        ("COALESCE(x, -1) < 0", [2, 3, 4]),
        (X > 0, [1]),
        (~(X < 0), [1]),
        (X.is_null(), [2, 4]),
        (["x IS NULL", pl.col("v") > 2], [4]),
    ],
)
def test_nan_is_null(stored, where, rows):
    data = stored(x=[1.5, NAN, -1.5, None])
    assert kept(data, where) == rows
    assert read(data, ["x", "v"], where=where).filter(variable="v")["x"].to_list() == rows


def test_nan_can_be_asked_for():
    data = pl.LazyFrame({"x": [1.5, NAN, -1.5, None], "v": [1, 2, 3, 4]})
    assert kept(data, X.is_nan()) == kept(data, "x = 'NaN'::float") == [2]
    assert kept(data, X.is_nan() | (X < 0)) == kept(data, X.fill_nan(-1) < 0) == [2, 3]


@pytest.mark.parametrize(
    ("where", "advice"),
    [
        ("day > 2026-04-10", "'2026-04-10'"),
        ("day > 4/25/2026", "'2026-04-25'"),
        ("day > 20260410", "year-month-day"),
        ("day > '25.04.2026'", "'2026-04-25'"),
        ("day > '03/04/2026'", "year-month-day"),
        ("1 < v < 3", "BETWEEN"),
        ("k = 'a' OR NOT (3 >= v >= 1)", "BETWEEN"),
        ("v > 1 & v < 3", "Write AND"),
        ("(v > 1) & v < 3", "Write AND"),
        ("v > 1 && v < 3", "Write AND"),
        ("k = 'a' || k = 'b'", "Write OR"),
        ("v = 1 | 2", "Write OR"),
        ('k = "North pump"', "write 'North pump'"),
        ("k IN ('a', \"b\")", "write 'b'"),
        ("k == None", "IS NULL"),
        ("k = NULL", "IS NULL"),
    ],
)
@pytest.mark.parametrize("by", [None, "day"])
def test_slips_get_the_right_spelling(saved, where, advice, by):
    assert advice in refusal(saved("day,k,v\n4/25/2026,a,1\n5/3/2026,b,2\n"), "v", by, where=where)


@pytest.mark.parametrize(
    "where",
    ["(v > 1) & (v < 3)", "v == 2", "v & 3 = 2", "k = '1 < 2026-01-01 & <'", "(v > 1) = (v < 3)", '"v" = 2'],
)
def test_sound_conditions_that_resemble_slips(where):
    assert kept(pl.DataFrame({"k": ["a", "1 < 2026-01-01 & <", "b"], "v": [1, 2, 3]}), where) == [2]


@pytest.mark.parametrize(("conditions", "n"), [(["v > 1"], 5), (["v > 1", "v IN (1, 2, 3, 4)"], 3)])
def test_repeated_flags_add_up(saved, tmp_path, conditions, n):
    output, flags = tmp_path / "fits.parquet", [part for item in conditions for part in ("--where", item)]
    CliRunner().invoke(app, ["fit", str(saved("v\n1\n2\n3\n4\n5\n6\n")), *flags, "-o", str(output)])
    assert pl.read_parquet(output)["n"].to_list() == [n]
    stored = json.loads(pl.read_parquet_metadata(output)["ppbatch"])["options"]["where"]
    assert stored == (conditions if len(conditions) > 1 else conditions[0])


def test_a_notice_tells_that_no_row_met_the_condition(stored, saved, caplog):
    def notices(data, where):
        caplog.clear()
        ppbatch.fit(data, "v", where=where)
        return sum("No row meets" in message for message in caplog.messages)

    assert notices(stored(), "v < 0") == 1
    assert notices(stored(), "v > 0") == 0
    assert notices(saved("v\n", "empty.csv"), "v < 0") == 0
    assert notices(pl.LazyFrame(schema={"v": pl.Float64}), "v < 0") == 0
