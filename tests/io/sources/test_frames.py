import pickle
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.io.reading import batches_of, read, refusal, source_of

COLUMNS = {"k": ["a", None, "b"], "v": [1.0, 2.0, None]}
TABLES = {
    "polars": lambda: pl.DataFrame(COLUMNS),
    "lazy": lambda: pl.LazyFrame(COLUMNS),
    "pandas": lambda: pd.DataFrame(COLUMNS).assign(junk=[object(), 1, "x"]),
    "pandas index": lambda: pd.DataFrame(COLUMNS).set_index("k"),
    "pandas series": lambda: pd.DataFrame(COLUMNS).set_index("k")["v"],
    "pandas objects": lambda: pd.DataFrame({**COLUMNS, "v": [1, "2", None]}, dtype=object),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype({"k": "category", "v": "Float32"}),
    "arrow": lambda: pa.table(COLUMNS),
    "arrow stream": lambda: pa.table(COLUMNS).to_reader(1),
    "dict": lambda: COLUMNS,
    "records": lambda: pl.DataFrame(COLUMNS).to_dicts(),
}


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_kinds_of_table(make):
    assert read(make(), "v", "k", batch_rows=2).rows() == [("a", 1), (None, 2), ("b", None)]


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 3],
        (Decimal(1), float("nan"), 3),
        np.array([1, np.nan, 3], ">f4"),
        np.array([1, 0, np.nan, 0, 3])[::2],
        np.ma.masked_equal([1, -999, 3], -999),
        np.array([1000, "NaT", 3000], "m8[ms]"),
        pl.Series([1, None, 3]),
        pd.Series([1, None, 3]),
        pa.chunked_array([[1], [None, 3]]),
    ],
    ids=lambda data: type(data).__name__,
)
def test_a_sequence_is_one_group(data):
    assert read(data).rows() == [(1,), (None,), (3,)]


def test_each_row_of_an_array_is_a_group():
    assert read(np.asfortranarray([[1, 2], [3, 4]])).rows() == [(0, 1), (0, 2), (1, 3), (1, 4)]
    assert read([[1, 2], [], [3.5]]).rows() == [(0, 1), (0, 2), (1, None), (2, 3.5)]
    assert read(np.empty((2, 0))).rows() == [(0, None), (1, None)]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "not NoneType"),
        (3.5, "not float"),
        (np.zeros((2, 2, 2)), "one dimension"),
        (np.array([1j]), "complex"),
        (pd.Series([1.5, True]), "'True'"),
        ([True, False], "bool"),
        ([1, "x", None], "'x'"),
        (pd.DataFrame([[1, 2]], columns=["v", "v"]), "several columns"),
        (pl.LazyFrame({"v": ["x"]}).cast(pl.Int8), "Cannot read the table"),
    ],
)
def test_data_that_cannot_be_read(data, words):
    assert words in refusal(data)


def test_nullable_pandas_keys_stay_exact():
    frame = pd.DataFrame({"k": pd.array([2**53 + 1, None], "Int64"), 0: [1, 2]})
    assert read(frame, "0", "k").rows() == [(2**53 + 1, 1), (None, 2)]


def test_pandas_lists_and_half_hour_offsets():
    frame = pd.DataFrame({"v": [[1, 2]], "t": pd.to_datetime(["2026-01-02T01:00+05:30"])})
    assert read(frame, "v", time="t", every="1d").rows() == [
        (datetime(2026, 1, 2), 1),
        (datetime(2026, 1, 2), 2),
    ]


def test_pandas_bins_are_keys():
    frame = pd.DataFrame({"v": [1, 7]}).assign(k=lambda rows: pd.cut(rows["v"], [0, 5, 10]))
    assert read(frame, "v", "k")["k"].to_list() == ["(0, 5]", "(5, 10]"]


def test_a_piece_pickles_only_its_own_rows():
    frame = pl.DataFrame({"k": [f"sensor-number-{row}" for row in range(50_000)], "v": 1.0})
    source = source_of(frame, "v", "k", batch_rows=500)
    assert len(pickle.dumps(source.pieces[3])) < len(pickle.dumps(frame)) / 50


def test_values_are_not_copied():
    values = np.arange(1000.0)
    (load,) = source_of(pl.DataFrame({"v": values})).pieces[0].batches()
    assert np.shares_memory(load()[0].values, values)


def test_a_lazy_frame_streams_in_bounded_batches():
    source = source_of(pl.LazyFrame({"v": range(5000)}), where="v >= 500", batch_rows=1000)
    for _ in range(2):
        sizes = list(map(len, batches_of(source)))
        assert (max(sizes), sum(sizes)) == (1000, 4500)
