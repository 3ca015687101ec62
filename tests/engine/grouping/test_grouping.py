"""Keys, and results that do not depend on order, layout, threads or memory."""

import datetime as dt
import decimal
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppbatch
from ppbatch import PPBatchError
from tests.tables import assert_same, fleet, shuffled, table_of

KEYS = {
    "big integers": pl.Series([2**53, 2**53 + 1, -(2**63), 2**63 - 1, 0, None]),
    "unsigned": pl.Series([2**64 - 1, 2**63, 1], dtype=pl.UInt64),
    "small": pl.Series([-1, 0, 127, None], dtype=pl.Int8),
    "wide": pl.Series([2**100, 2**100 + 1, -1], dtype=pl.Int128),
    "text": pl.Series(["007", "7", "", None, "é", "a" * 40, "a" * 40 + "b", "7\0"]),
    "categories": pl.Series(["b", "a", None], dtype=pl.Categorical),
    "enum": pl.Series(["low", "high"], dtype=pl.Enum(["low", "high"])),
    "flags": pl.Series([True, False, None]),
    "floats": pl.Series([0.1, 0.1 + 1e-16, float("inf"), float("nan"), None]),
    "dates": pl.Series([dt.date(1969, 1, 1), dt.date(2026, 1, 1), None]),
    "times": pl.Series([dt.datetime(2026, 1, 1), dt.datetime(2026, 1, 2)]).dt.replace_time_zone("Asia/Tokyo"),
    "decimals": pl.Series([decimal.Decimal("1.10"), decimal.Decimal("1.11"), None]),
    "bytes": pl.Series([b"\x00", b"", b"\x00\x00"]),
    "structs": pl.Series([{"a": 1, "b": "x"}, {"a": 1, "b": None}, {"a": 2, "b": "x"}]),
    "lists": pl.Series([[1], [1, 2], []]),
    "all null": pl.Series([None]),
}


def assert_groups_are_polars_groups(fits, table, keys):
    expected = table.group_by(keys).agg(
        n=pl.len().cast(pl.Int64), loc=pl.when(pl.len() > 2).then(pl.mean("x"))
    )
    assert_same(fits.select(*keys, "n", "loc"), expected.sort(keys))


@pytest.mark.parametrize("arrange", [lambda table: table, shuffled], ids=["clustered", "shuffled"])
@pytest.mark.parametrize("kind", KEYS)
def test_keys_keep_their_type_and_value(kind, arrange):
    keys = KEYS[kind].gather(np.repeat(np.arange(len(KEYS[kind])), 900))
    table = arrange(pl.DataFrame({"key": keys, "x": np.random.default_rng(0).normal(size=len(keys))}))
    assert_groups_are_polars_groups(ppbatch.fit(table, "x", "key"), table, ["key"])


@pytest.mark.parametrize("kind", ["big integers", "text", "categories", "floats", "structs", "times"])
def test_several_keys_through_temporary_files(kind, tmp_path):
    random = np.random.default_rng(1)
    rows = {
        "key": KEYS[kind].sample(40_000, with_replacement=True, seed=1),
        "part": random.integers(-200, 200, 40_000),
    }
    table = pl.DataFrame(rows | {"x": random.normal(size=40_000)})
    fits = ppbatch.fit(table, "x", ["key", "part"], memory_limit="2MB", work_dir=tmp_path)
    assert_groups_are_polars_groups(fits, table, ["key", "part"])


def test_swapped_keys_stay_distinct():
    table = pl.DataFrame({"a": [1, 2, None, 0] * 3, "b": [2, 1, 0, None] * 3, "x": np.arange(12.0)})
    assert_groups_are_polars_groups(ppbatch.fit(table, "x", ["a", "b"]), table, ["a", "b"])


def test_a_key_named_like_a_result_column():
    table = shuffled(fleet(20)).with_columns(n="key", n_fit=0, q_value=1, **{"*": pl.col("key").cast(str)})
    verdicts = ppbatch.screen(table, "x", ["n", "n_fit", "q_value"])
    assert_same(
        verdicts["n_fit_fit", "q_value_fit"],
        ppbatch.screen(table, "x", "key").select(n_fit_fit="n", q_value_fit="q_value"),
    )
    assert verdicts["n"].to_list() == list(range(20))


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([1, 2, 3, 17, 999, 1000, 1001, 2500]), min_size=1, max_size=12),
    st.sampled_from(["clustered", "shuffled", "returning"]),
    st.integers(1, 4),
    st.sampled_from([None, "4MB"]),
)
def test_order_threads_and_block_boundaries_change_nothing(sizes, order, threads, limit):
    random = np.random.default_rng(sizes)
    table = table_of([random.weibull(2, n) for n in sizes])
    rows = {"clustered": table, "shuffled": shuffled(table), "returning": pl.concat([table[1:], table[:1]])}[
        order
    ]
    families = ["normal", "weibull", "gev"]
    fits = ppbatch.fit(rows, "x", "key", dist=families, threads=threads, memory_limit=limit)
    assert_same(fits, ppbatch.fit(table, "x", "key", dist=families, threads=1))
    assert_groups_are_polars_groups(fits.filter(dist="normal"), table, ["key"])


def test_groups_may_span_and_return_in_files(tmp_path):
    table = fleet(400)
    for number, part in enumerate([*table[50:].iter_slices(3001), table[:50]]):
        part.write_parquet(tmp_path / f"{number}.parquet", row_group_size=700)
    for limit in (None, "1MB"):
        assert_groups_are_polars_groups(ppbatch.fit(tmp_path, "x", "key", memory_limit=limit), table, ["key"])


def test_calls_from_several_threads_at_once():
    tables = [shuffled(fleet(1500, seed)) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda table: ppbatch.screen(table, "x", "key"), tables))
    for verdicts, table in zip(together, tables, strict=True):
        assert_same(verdicts, ppbatch.screen(table, "x", "key"))


@pytest.mark.parametrize("function", [ppbatch.fit, ppbatch.screen, ppbatch.points])
def test_no_rows_give_the_right_columns(function):
    table = fleet(5)
    empty = function(table.clear(), "x", "key")
    assert (empty.height, empty.schema) == (0, function(table, "x", "key").schema)


def test_the_output_file_and_its_summary(tmp_path):
    table = table_of([[1.0, 2.0, 4.0, np.nan], [5.0] * 3, [1.0], [-1.0, 0.0, 2.0]])
    summary = ppbatch.fit(table, "x", "key", dist="weibull", ties="average", output=tmp_path / "fits.parquet")
    assert (summary.rows_read, summary.rows_dropped, summary.groups, summary.groups_flagged) == (
        11,
        1,
        4,
        None,
    )
    assert summary.groups_by_status == {
        "ok": 1,
        "at_bound": 0,
        "too_few": 1,
        "constant": 1,
        "out_of_support": 1,
    }
    assert pl.read_parquet(tmp_path / "fits.parquet").equals(
        ppbatch.fit(table, "x", "key", dist="weibull", ties="average")
    )
    record = json.loads(pq.read_metadata(tmp_path / "fits.parquet").metadata[b"ppbatch"])
    assert (record["format_version"], record["version"]) == (1, ppbatch.__version__)
    assert record["options"].items() >= {"dist": ["weibull"], "ties": "average", "by": "key"}.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "kye"}, "Did you mean 'key'"),
        ({"position": "blom"}, "Did you mean 'positions'"),
        ({"positions": "bernard"}, "Did you mean 'benard'"),
        ({"ties": "mean"}, "'average'"),
        ({"regression": "ols"}, "'rrx', 'rry'"),
        ({"min_points": 1}, "at least 2"),
        ({"quantiles": [99]}, "between 0 and 1"),
        ({"resolution": 0.1}, "p_values=True"),
        ({"resolution": -1, "p_values": True}, "no rounding step"),
        ({"threads": 0}, "at least 1"),
        ({"memory_limit": "lots"}, "'2GB'"),
        ({"work_dir": "no/such/folder"}, "not a writable folder"),
        ({"engine": "spark"}, "'local', 'dask'"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "engine='dask'"),
    ],
)
def test_a_mistake_names_its_remedy(options, message):
    with pytest.raises(PPBatchError, match=message):
        ppbatch.fit(fleet(3), "x", **options)


def test_spilled_keys_are_whole_when_only_some_batches_have_nulls():
    random = np.random.default_rng(2)
    keys = pl.Series(random.integers(-3000, 3000, 60_000), dtype=pl.Int16).scatter([5, 7, 30_000], None)
    table = pl.DataFrame({"key": keys, "x": random.normal(size=60_000)})
    assert_groups_are_polars_groups(ppbatch.fit(table, "x", "key", memory_limit="2MB"), table, ["key"])


@pytest.mark.parametrize("prefix", ["", "sensor-", "é"])
def test_many_text_keys_come_in_polars_order(prefix):
    random = np.random.default_rng(3)
    letters = np.array(["", "", "\0", "a", "b", "é", "ê", "字", "same-eight"], object)
    names = [prefix + "".join(word) for word in letters[random.integers(0, len(letters), (90_000, 9))]]
    table = pl.DataFrame({"key": [prefix, *names], "x": 1.0})
    assert table["key"].n_unique() > 50_000
    assert ppbatch.fit(table, "x", "key")["key"].equals(table["key"].unique().sort())


@pytest.mark.parametrize("step", [1, -1])
def test_sorted_keys_stay_sorted_across_many_batches(step):
    keys = np.repeat(np.arange(-20_000, 20_000), 7)[::step]
    table = pl.DataFrame({"key": keys, "x": np.random.default_rng(4).normal(size=len(keys))})
    assert_groups_are_polars_groups(ppbatch.fit(table, "x", "key", memory_limit="200MB"), table, ["key"])


@pytest.mark.parametrize(
    ("least", "step"), [(-40_000, 1), (-(2**63), 3), (2**63 - 10**6, 7), (-(2**40), 2**25)]
)
def test_many_whole_keys_come_in_order(least, step):
    keys = least + step * np.arange(70_000)
    table = shuffled(pl.DataFrame({"key": np.tile(keys, 2), "x": 1.0}))
    assert np.array_equal(ppbatch.fit(table, "x", "key")["key"], keys)
