"""Distinct keys get distinct words and ids, and equal keys the same, however they are stored."""

import itertools

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from ppbatch.engine.grouping.key_index import KeyIndex
from ppbatch.engine.grouping.keys import key_words
from ppbatch.engine.grouping.repeats import find_repeats


def words_of(*columns):
    keys = pl.DataFrame([column.alias(str(number)) for number, column in enumerate(columns)])
    return np.stack(key_words(keys, keys.height))


def near_twins():
    """Zeros of every length, and each with any one bit set."""
    zeros = [bytes(length) for length in range(50)]
    ones = [(1 << bit).to_bytes(length, "little") for length in range(50) for bit in range(8 * length)]
    return pl.Series([None, *zeros, *ones])


@pytest.mark.parametrize(
    "columns",
    [
        lambda: [near_twins()],
        lambda: [pl.Series([f"site-{n // 400:03}/sensor-{n:06}" for n in range(200_000)])],
        lambda: map(pl.Series, zip(*itertools.product(range(-200, 200), repeat=2), strict=True)),
        lambda: map(pl.Series, zip(*itertools.product(near_twins()[::30], repeat=2), strict=True)),
        lambda: [pl.Series(["ab", "a", "", None, "ab"]), pl.Series(["", "b", "ab", "ab", None])],
    ],
    ids=["bits", "names", "pairs", "pairs of bytes", "moved border"],
)
def test_each_half_of_the_hash_alone_tells_keys_apart(columns):
    for half in words_of(*columns()):
        assert len(np.unique(half)) == len(half)


def test_chunks_slices_and_nulls_beside_a_key_change_nothing():
    texts = pl.Series(["x" * (n % 40) + str(n) for n in range(70_000)])
    expected = words_of(texts)
    chunked = pl.concat([texts[:20_000], texts[20_000:45_001], texts[45_001:]], rechunk=False)
    imported = pl.Series(pa.array(texts.to_list(), pa.string_view())[3:])
    np.testing.assert_array_equal(words_of(chunked), expected)
    np.testing.assert_array_equal(words_of(chunked[7:]), expected[:, 7:])
    np.testing.assert_array_equal(words_of(imported), expected[:, 3:])
    np.testing.assert_array_equal(words_of(texts.cast(pl.Categorical)), expected)
    np.testing.assert_array_equal(words_of(texts.clone().scatter(0, None))[:, 1:], expected[:, 1:])


@pytest.mark.parametrize(
    ("dtype", "least"),
    [
        (pl.Int64, -500),
        (pl.Int64, 2**63 - 1000),
        (pl.Int64, -(2**63)),
        (pl.UInt64, 2**64 - 1000),
        (pl.Int16, -9),
    ],
)
def test_keys_within_and_beyond_the_first_batchs_range_keep_their_ids(dtype, least):
    random, index = np.random.default_rng(0), KeyIndex(pl.Schema({"key": dtype}))
    near = [least + step for step in random.integers(0, 1000, 3000).tolist()]
    far = [None, 0, 1, 5000, 30_000, None, *near[:50]]
    batches = [pl.Series("key", keys, dtype) for keys in (near[:400], far, near, far)]
    ids = np.concatenate([index.ids(batch.to_frame(), len(batch)) for batch in batches])
    assert index.keys()["key"][ids].to_list() == pl.concat(batches).to_list()
    assert index.size == pl.concat(batches).n_unique()


@pytest.mark.parametrize("stem", ["s", "a name of more than twelve bytes "])
@pytest.mark.parametrize("names", [["sensor"], ["sensor", "hour"], ["kind", "hour", "sensor"]])
def test_repeated_text_is_found_without_merging_keys(stem, names):
    random, rows = np.random.default_rng(0), 300_000
    # Slices of one text start at the same address and differ in length alone.
    sensors = pl.Series([f"{stem}{number}" for number in range(1000)])
    sensors = pl.concat([sensors, sensors[:30].str.head(-1)], rechunk=True)
    keys = pl.DataFrame(
        {
            "sensor": sensors[random.integers(0, len(sensors), rows)],
            "kind": pl.Series(["", "\0"])[random.integers(0, 2, rows)],
            "hour": pl.Series(np.arange(rows) // 120_000).cast(pl.Datetime("ms")),
        }
    )[names]
    keys = pl.concat([keys[:100_000], keys[100_000:]], rechunk=False)
    found, index = find_repeats(keys), KeyIndex(keys.schema)
    assert keys[found.rows[found.codes]].equals(keys)
    ids = index.ids(keys, rows)
    assert index.keys()[ids].equals(keys)
    assert index.size == keys.n_unique()


def test_text_that_seldom_repeats_is_hashed_row_by_row():
    keys = pl.DataFrame({"key": np.arange(300_000) // 2}).cast(pl.String)
    index = KeyIndex(keys.schema)
    assert find_repeats(keys) is None
    ids = index.ids(keys, keys.height)
    assert index.keys()[ids].equals(keys)
