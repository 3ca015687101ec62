"""Flags as words and as conditions."""

from datetime import date

import polars as pl
import pytest

from tests.io.reading import read, refusal


def flagged(cells):
    return pl.DataFrame({"v": 1.0, "f": cells})


@pytest.mark.parametrize("option", ["event", "censored"])
@pytest.mark.parametrize(
    ("failed", "running"),
    [("F", "S"), ("f", " c"), ("Failed", "Suspended"), ("FAILURE", "Right-Censored"), ("dead", "alive")],
)
def test_words_are_read_by_their_meaning(saved, option, failed, running):
    table = flagged([failed] * 300 + [running])
    for data in table, saved(table.write_csv()):
        assert read(data, "v", batch_rows=20, **{option: "f"})["flag"].to_list() == [False] * 300 + [True]


@pytest.mark.parametrize("cells", [["N", "Y"], ["F", "T"]])
def test_letters_for_true_and_false(cells):
    assert read(flagged(cells), "v", batch_rows=1, event="f")["flag"].to_list() == [True, False]
    assert read(flagged(cells), "v", batch_rows=1, censored="f")["flag"].to_list() == [False, True]


def test_words_in_lists():
    table = pl.DataFrame({"v": [[1, 2], [3]], "f": [["F", "F"], ["S"]]})
    assert read(table, "v", event="f")["flag"].to_list() == [False, False, True]


@pytest.mark.parametrize("cells", [["F", "F"], ["F", None], ["0", "F"]])
def test_a_lone_f_is_asked_about_where_it_matters(saved, cells):
    path = saved(flagged(cells).write_csv())
    assert "false or failure" in refusal(path, "v", event="f")
    assert not read(path, "v", censored="f")["flag"].any()
    assert read(path, "v", event="f = 'F'")["flag"].to_list() == [cell != "F" for cell in cells]


@pytest.mark.parametrize("cells", [["T", "F", "S"], ["S", "F", "T"]])
def test_f_cannot_mean_both(cells):
    assert "one coding" in refusal(flagged(cells), "v", batch_rows=1, event="f")


def test_words_belong_to_their_side(saved):
    assert read(flagged(["Detected", "non-detect"]), "v", left_censored="f")["flag"].to_list() == [
        False,
        True,
    ]
    assert read(saved("v,f\n1,<\n2,\n"), "v", left_censored="f")["flag"].to_list() == [True, False]
    assert "is no flag" in refusal(flagged(["F", "S"]), "v", left_censored="f")
    assert "is no flag" in refusal(flagged(["ND", "D"]), "v", censored="f")


@pytest.mark.parametrize(
    "condition", ["Mode <> 'running'", pl.col("mode") != "running", "load > 1", "day >= '2026-05-01'"]
)
def test_a_condition_is_false_where_null(saved, condition):
    table = pl.DataFrame(
        {
            "v": [1, 2, 3],
            "mode": ["crack", "running", None],
            "load": [2.0, 1.0, float("nan")],
            "day": [date(2026, 6, 25), date(2026, 4, 25), None],
        }
    )
    for data in table, saved(table.write_csv(date_format="%d/%m/%Y")):
        assert read(data, "v", event=condition).rows() == [(1, 1, False), (2, 1, True), (3, 1, True)]
        assert read(data, "v", censored=condition, where="v < 3")["flag"].to_list() == [True, False]


def test_a_name_that_looks_like_a_condition_is_a_name():
    table = pl.DataFrame({"v": [1, 9], "v > 5": [True, False]})
    assert read(table, "v", censored="v > 5")["flag"].to_list() == [True, False]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("g", "Unknown column"),
        ("f = running", "single quotes"),
        (pl.col("v") + 1, "not true or false"),
        (pl.col("v") > pl.col("v").mean(), "other rows"),
        (pl.Series([True]), "a column's name"),
    ],
)
def test_mistaken_flags(given, words):
    assert words in refusal(flagged(["a"]), "v", censored=given)
