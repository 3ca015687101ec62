"""What cannot be seen in a sheet: blank flags, and unusual spaces in keys."""

import polars as pl
import pytest

from ppbatch.io.convert.lookalike_keys import tell_of_lookalike_keys
from tests.io.reading import batches_of, read, source_of


@pytest.mark.parametrize("batch_rows", [1, 1000])
@pytest.mark.parametrize("tick", ["1", "TRUE", "x", "\N{CHECK MARK}"])
def test_a_blank_among_ticks_means_no(saved, caplog, tick, batch_rows):
    path = saved(f"v,f\n1,\n2, \n3,{tick}\n")
    assert read(path, "v", event="f", batch_rows=batch_rows).rows() == [
        (1, 1, True),
        (2, 1, True),
        (3, 1, False),
    ]
    assert ["read as no" in message for message in caplog.messages] == [True]


def test_ticks_in_a_workbook(tmp_path):
    pl.DataFrame({"v": [1, 2, 3], "f": [1, None, 1]}).write_excel(path := tmp_path / "life.xlsx")
    assert read(path, "v", censored="f").rows() == [(1, 1, True), (2, 1, False), (3, 1, True)]


@pytest.mark.parametrize("batch_rows", [50, 100_000])
@pytest.mark.parametrize("last", ["0", "NA"])
def test_one_late_cell_makes_blanks_unknown(saved, last, batch_rows):
    path = saved("v,f\n" + "1,1\n2,\n" * 500 + f"3,{last}\n")
    assert read(path, "v", event="f", batch_rows=batch_rows)["x"].head(1000).null_count() == 500


def test_rows_dropped_for_a_null_flag_are_told_of(caplog):
    batches_of(source_of(pl.DataFrame({"v": [1, None], "f": [True, None]}), "v", event="f"))
    assert not caplog.messages
    batches_of(source_of(pl.DataFrame({"v": [1, 2], "f": [True, None]}), "v", event="f"))
    assert ["no flag in column 'f'" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("keys", "notices"),
    [
        (["a b", "a\u00a0b"], 1),
        (["a\u2009b", None, "a\u00a0b"], 1),
        (["ab", "ab\u200b"], 1),
        (["a\u00a0b", "a\u00a0b", "a c", "ab"], 0),
    ],
)
def test_keys_that_differ_only_in_the_kind_of_space(caplog, keys, notices):
    groups = pl.DataFrame({"k": keys, "j": 1})
    tell_of_lookalike_keys(groups.schema, lambda: groups.iter_slices(1))
    assert ["kind of space" in message for message in caplog.messages] == [True] * notices
