"""Keys with categories or 128-bit integers inside them."""

import numpy as np
import polars as pl
import pytest

import ppbatch
from ppbatch.engine.grouping.keys import key_words
from tests.engine.dask.clusters import Cluster

NESTINGS = {
    "list": (pl.List, lambda cell: [cell]),
    "array": (lambda inner: pl.Array(inner, 2), lambda cell: [cell, None]),
    "struct": (lambda inner: pl.Struct({"a": inner}), lambda cell: {"a": cell}),
    "deep": (lambda inner: pl.List(pl.Struct({"a": pl.List(inner)})), lambda cell: [{"a": [cell]}]),
    "map": (lambda inner: pl.Map(inner, inner), lambda cell: {cell: cell}),
}
NAMES = [f"{number:03}" for number in range(300)]


def nested(nesting, cells, dtype):
    outer, wrap = NESTINGS[nesting]
    return pl.Series("k", [None, *map(wrap, cells)], outer(dtype))


def table_of(keys, repeats):
    random = np.random.default_rng(0)
    rows = random.permutation(np.repeat(np.arange(len(keys)), repeats))
    return pl.DataFrame({"k": keys.gather(rows), "x": rows + 0.5})


def assert_one_row_per_key(fits, keys, repeats):
    assert fits["k"].dtype == keys.dtype
    assert fits["k"].to_list() == keys.to_list()
    assert fits["n"].to_list() == [repeats] * len(keys)


@pytest.mark.parametrize("nesting", NESTINGS)
def test_hashes_do_not_depend_on_the_codes_of_categories(nesting):
    words = []
    for seen_before in (NAMES, NAMES[::-1]):
        dtype = pl.Categorical(pl.Categories.random())
        seen = pl.Series(seen_before, dtype=dtype)
        keys = nested(nesting, NAMES, seen.dtype).to_frame()
        words.append(key_words(keys, keys.height).low.tolist())
    assert words[0] == words[1]
    assert len(set(words[0])) == 301


@pytest.mark.slow
@pytest.mark.parametrize("nesting", NESTINGS)
@pytest.mark.parametrize("dtype", [pl.Int128, pl.UInt128, pl.Categorical], ids=str)
def test_rows_and_results_spill(nesting, dtype, tmp_path):
    numbers = [2**100 + number for number in range(12_000)]
    keys = nested(nesting, list(map(str, numbers)) if dtype == pl.Categorical else numbers, dtype)
    output = tmp_path / "fits.parquet"
    ppbatch.fit(table_of(keys, 5), "x", "k", memory_limit="2MB", output=output)
    assert_one_row_per_key(pl.read_parquet(output), keys, 5)


@pytest.mark.slow
def test_categories_on_two_worker_processes(tmp_path):
    pytest.importorskip("distributed")
    (data := tmp_path / "data").mkdir()
    with Cluster(tmp_path) as cluster:
        cluster.add_workers(2)
        for nesting in NESTINGS:
            for dtype in (pl.Categorical, pl.Enum(NAMES)):
                keys = nested(nesting, NAMES, dtype)
                for number, part in enumerate(table_of(keys, 400).iter_slices(30_100)):
                    part.write_parquet(data / f"{number}.parquet")
                fits = ppbatch.fit(
                    data, "x", "k", engine="dask", scheduler=cluster.client, memory_limit="4MB"
                )
                assert_one_row_per_key(fits, keys, 400)
