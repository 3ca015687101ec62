"""Cells and numbers that stand for no reading."""

import numpy as np
import polars as pl
import pytest

import ppbatch
from tests.io.reading import batches_of, read, refusal, source_of


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32, pl.Float16, pl.Decimal(9, 2), pl.String])
@pytest.mark.parametrize("missing", [-99.9, "-99.90", ["MM", -99.9, 1e300], np.array([-99.9])])
def test_numbers_are_compared_as_stored(dtype, missing):
    table = pl.DataFrame({"v": pl.Series([1.5, -99.9, -99]).cast(dtype)})
    assert read(table, missing=missing)["x"].to_list() == [1.5, None, -99]


def test_a_fraction_is_no_integer_and_a_count_no_reading():
    table = pl.DataFrame({"v": [[98, 99], [97]], "n": 99})
    assert read(table, "v", count="n", missing=[99, 98.5])["x"].to_list() == [98, None, 97]


def test_words_in_values_and_in_conditions(saved):
    path = saved("v,wind\n1,5\n mm,6\n2,MM\n3,1\n")
    assert read(path, "v", missing="MM", where="wind > 2")["x"].to_list() == [1, None]


def test_a_missing_end_is_open(saved):
    for fill in "*", "-1":
        (batch,) = batches_of(source_of(saved(f"a,b\n{fill},6\n6,{fill}\n"), "a", upper="b", missing=fill))
        assert (batch.values.tolist(), batch.marks["upper"].tolist()) == ([-np.inf, 6], [6, np.inf])


@pytest.mark.parametrize("missing", [True, [None], iter([99])])
def test_other_things_are_refused(missing):
    assert "text and numbers" in refusal([1.0], missing=missing)


@pytest.mark.parametrize(
    ("high", "extra", "dtype", "told"),
    [
        (3, [99] * 2, "f8", "99"),
        (3, [999.9] * 2, "f4", "999.9"),
        (50_000, [-9999] * 2, "f8", "-9999"),
        (3, [99, 99, 999, 999], "f8", "999"),
        (3, [99], "f8", None),
        (3, [98] * 9, "f8", None),
        (90, [99] * 9, "f8", None),
    ],
)
def test_a_likely_fill_value_is_pointed_out(caplog, high, extra, dtype, told):
    values = np.r_[np.random.default_rng(1).uniform(0, high, 50), extra].astype(dtype)
    table = pl.DataFrame({"v": values})
    assert ppbatch.fit(table)["n"].item() == len(values)
    assert [f"(--missing {told})" in message for message in caplog.messages] == [True] * bool(told)
    caplog.clear()
    ppbatch.fit(table, missing=[])
    assert ppbatch.fit(table, missing=extra)["n_dropped"].item() == len(extra)
    assert not caplog.messages
