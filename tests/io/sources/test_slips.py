"""Arguments given as other libraries take them."""

import io
import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ppbatch
from tests.io.reading import read, refusal

COLUMNS = {"k": [1, 1, 2], "v": [1.0, 2.0, 4.0]}
PANDAS, POLARS, ARROW = pd.DataFrame(COLUMNS), pl.DataFrame(COLUMNS), pa.table(COLUMNS)
GROUPED = [
    PANDAS.groupby("k"),
    PANDAS.groupby("k")["v"],
    PANDAS.rolling(2),
    PANDAS.set_index(pd.date_range("2026", periods=3)).resample("1D"),
    POLARS.group_by("k"),
    POLARS.lazy().group_by("k"),
    POLARS.group_by_dynamic("k", every="1i"),
    ARROW.group_by("k"),
]


@pytest.mark.parametrize("data", GROUPED, ids=lambda data: type(data).__name__)
def test_grouped_data_points_to_by(data):
    assert "Pass the table itself and name its keys" in refusal(data, "v")


@pytest.mark.parametrize(
    "name", ["value", "by", "censored", "event", "left_censored", "count", "upper", "time"]
)
def test_cells_in_place_of_a_name(name):
    for cells in (PANDAS["k"], POLARS["k"], ARROW["k"], np.ones(3), [True, False, True], [PANDAS["k"], "k"]):
        with pytest.raises(ppbatch.PPBatchError, match=f"^{name} takes .* name their column"):
            ppbatch.fit(POLARS, **{"value": "v", name: cells})


def test_a_mask_is_no_condition():
    assert "filter the table first" in refusal(PANDAS, "v", where=PANDAS["v"] > 1)


def test_names_from_numpy_are_names():
    assert read(POLARS, np.str_("v"), [np.str_("k")]).rows() == POLARS.rows()


@pytest.mark.parametrize("text", ["k,v\na,1\n", "v\n1\n2\n", "1,2,3\n4,5,6\n"])
def test_an_open_table_points_to_its_path(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text)
    with open(path) as lines, open(path, "rb") as raw, tempfile.NamedTemporaryFile(dir=tmp_path) as wrapped:
        for file in (lines, raw, wrapped, io.StringIO(text), io.BytesIO(text.encode()), [lines, lines]):
            assert " path" in refusal(file, "v")
    assert "Pass its path" in refusal(lines)


def test_drop_invalid_does_not_drop_a_whole_open_table():
    assert "open file" in refusal(io.StringIO("k,v\na,1\n"), drop_invalid=True)


def test_an_open_file_of_numbers_is_read(caplog):
    assert read(io.StringIO("NA\n1,5\n\n 2\n"))["x"].to_list() == [None, 1.5, None, 2]
    assert read(io.StringIO("v\n1\n"), drop_invalid=True)["x"].to_list() == [None, 1]
    assert "one number on each line" in caplog.text


@pytest.mark.parametrize("data", [pl.DataFrame(), pl.LazyFrame(), pd.DataFrame(), pa.table({}), {}, []])
def test_a_table_without_columns(data):
    assert "empty: it has no columns" in refusal(data, "v", "k")


@pytest.mark.parametrize("data", [POLARS.clear(), POLARS.lazy().clear(), pd.DataFrame(columns=["k", "v"])])
def test_a_table_without_rows_gives_no_fits_and_a_notice(data, caplog):
    assert ppbatch.fit(data, "v", "k").shape == (0, 11)
    assert "The input has no rows" in caplog.text
