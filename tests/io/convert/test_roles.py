"""What the columns are used for: values, keys, flags, counts and filters."""

import polars as pl
import pytest

import ppbatch
from tests.io.reading import read, refusal, source_of

TABLE = pl.DataFrame({"k": ["a", "a", None, "b"], "j": [1, 2, 1, 2], "v": [1.0, 2, 3, 4], "w": [5, 6, 7, 8]})


def test_several_values_add_the_key_variable():
    assert read(TABLE[:1], ["v", "w"], "k").rows() == [("a", "v", 1), ("a", "w", 5)]
    assert read(TABLE[:1], ["v"]).rows() == [("v", 1)]


def test_the_value_is_the_only_candidate():
    assert read(TABLE.drop("w"), by="j")["x"].to_list() == [1, 2, 3, 4]
    assert "'v', 'w'" in refusal(TABLE, by="j")


def test_expressions_as_keys_and_conditions():
    by = [(pl.col("w") // 7).alias("band"), pl.col("k")]
    for where in (pl.col("v") > 1, "V > 1", pl.col("w").is_in(pl.Series([6, 7, 8]).implode())):
        assert read(TABLE, "v", by, where=where).rows() == [(0, "a", 2), (1, None, 3), (1, "b", 4)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"value": "vv"}, "Did you mean 'v'"),
        ({"by": ["k", "k"]}, "Two keys"),
        ({"by": 3}, "not int"),
        ({"by": pl.col("w").rank()}, "other rows"),
        ({"where": pl.col("v") > pl.col("v").mean()}, "other rows"),
        ({"where": "v > avg(v)"}, "other rows"),
        ({"where": "v > (SELECT avg(v) FROM self)"}, "where"),
        ({"where": "v IN (SELECT w FROM self)"}, "where"),
        ({"where": "v >"}, "Write SQL"),
        ({"where": "k > 1"}, "'k' is String"),
        ({"where": pl.col("k")}, "Cannot apply"),
        ({"censored": "j", "event": "j"}, "only one"),
    ],
)
def test_mistaken_arguments(arguments, words):
    assert words in refusal(TABLE, **{"value": "v", **arguments})


def test_no_group_vanishes():
    table = pl.DataFrame({"k": list("abcd"), "v": [[1.0, 2.0, 4.0], [], None, [float("nan")]]})
    assert ppbatch.fit(table, "v", "k").select("k", "n").rows() == [("a", 3), ("b", 0), ("c", 0), ("d", 0)]


def test_lists_take_flags_and_counts_by_row_or_by_sample():
    table = pl.DataFrame({"v": [[1, 2], [3]], "c": [[True, False], [True]], "n": [5, 6], "short": [[1], [1]]})
    assert read(table, "v", censored="c", count="n").rows() == [(1, 5, True), (2, 5, False), (3, 6, True)]
    assert "differs in length" in refusal(table, "v", count="short")
    assert "Row 2" in refusal(table.with_columns(n=pl.Series([1, -1])), "v", count="n")
    assert "a flag for each value" in refusal(table, "n", censored="c")


@pytest.mark.parametrize(
    "flags",
    [[True, False, None], [1, 0, None], [1.0, 0.0, float("nan")], ["YES", " no", "NA"], ["True", "0", None]],
)
def test_spellings_of_a_flag(flags):
    table = pl.DataFrame({"v": [1, 2, 3], "f": flags})
    assert read(table, "v", censored="f").rows() == [(1, 1, True), (2, 1, False), (None, 1, False)]
    assert read(table, "v", event="f").rows() == [(1, 1, False), (2, 1, True), (None, 1, False)]


def test_other_flags_are_shown():
    message = refusal(pl.DataFrame({"v": [1, 2, 3], "f": ["yes", "Q", "Z"]}), "v", censored="f")
    assert "Row 2" in message
    assert "'Q', 'Z'" in message


def test_counts(saved):
    path = saved(f"v,n\n1,0\n2,\n3,{2**53}\n")
    assert read(path, "v", count="n").select("x", "count").rows() == [(1, 0), (None, 1), (3, 2**53)]


@pytest.mark.parametrize("count", ["-1", "1.5", "inf", "many", str(2**53 + 1), "1e30"])
def test_a_bad_count_names_its_row_in_the_file(saved, count):
    path = saved(f"v,n\n1,1\n2,1\n3,{count}\n")
    assert "row 4" in refusal(path, "v", count="n", where="v > 1", drop_invalid=True)


def test_rounded_integers_are_announced_once(saved, caplog):
    for data in (pl.DataFrame({"v": [2**53 + 1] * 3}), saved("v\n" + f"{2**53 + 1}\n" * 3)):
        caplog.clear()
        loads = [load for piece in source_of(data, batch_rows=1).pieces for load in piece.batches()]
        assert sum(len(load()[0]) for load in loads) == 3
        assert ["2**53" in message for message in caplog.messages] == [True]


def test_only_keeps_whole_keys_and_null_ones():
    only = pl.DataFrame({"k": ["a", None], "j": [2, 1]})
    assert read(TABLE, "v", ["k", "j"], only=only).rows() == [("a", 2, 2), (None, 1, 3)]
    only = pl.DataFrame({"k": ["b", None], "variable": ["v", "w"]})
    assert read(TABLE, ["v", "w"], "k", only=only).rows() == [("b", "v", 4), (None, "w", 7)]
    assert read(TABLE, ["v", "w"], only=pl.DataFrame({"variable": ["w"]}))["x"].to_list() == [5, 6, 7, 8]
    assert read(TABLE, "v", pl.col("w") % 4, only=pl.DataFrame({"w": [0]})).rows() == [(0, 4)]
