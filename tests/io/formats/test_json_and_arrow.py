import gzip
import json

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from tests.io.reading import batches_of, read, refusal, source_of


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "encode",
    [str.encode, lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode("utf-8-sig"))],
)
def test_json_lines_as_python_writes_them(saved, encode):
    text = lines({"k": "7", "v": 1}, {"v": float("nan"), "k": "007"}, {"v": 2.5}, {"k": "7", "v": "3"})
    path = saved(encode(text.replace("\n", "\r\n\r\n")), "t.jsonl")
    assert read(path, "v", "k").rows() == [("7", 1), ("007", None), (None, 2.5), ("7", 3)]


def test_types_may_widen_late(saved):
    early = [{"k": 1, "m": {"v": 1}, "w": None}] * 10_000
    path = saved(lines(*early, {"k": "a", "m": {"v": 0.5}, "w": [1, 2]}), "t.jsonl")
    assert read(path, "m.v", "k", batch_rows=4000).rows()[-2:] == [("1", 1), ("a", 0.5)]
    assert read(path, "w", batch_rows=4000)["x"].sum() == 3
    assert max(map(len, batches_of(source_of(path, "m.v", batch_rows=4000)))) <= 6000


@pytest.mark.parametrize("cell", ["broken", True, [1]])
def test_a_value_that_is_no_number_names_its_row(saved, cell):
    path = saved(lines({"v": 1.5}) + "\n" + lines({"v": cell}), "t.jsonl")
    assert "t.jsonl, row 3" in refusal(path, "v")
    assert read(path, "v", drop_invalid=True)["x"].to_list() == [1.5, None]


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("record_rows", [10, 1000, 5000])
def test_arrow_batches_are_bounded(tmp_path, writer, record_rows):
    table = pa.table({"n": np.r_[np.ones(4999), -1], "v": np.arange(5000), "k": ["a", None] * 2500})
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with writer(str(path := tmp_path / "t.arrow"), table.schema, options=options) as file:
        file.write_table(table, record_rows)
    assert list(map(len, batches_of(source_of(path, "v", "k", batch_rows=1000)))) == [1000] * 5
    assert read(path, "v", "k", batch_rows=1000).rows() == pl.DataFrame(table).select("k", "v").rows()
    assert "row 5,000" in refusal(path, "v", count="n", batch_rows=1000)


def test_arrow_categories_as_polars_writes_them(tmp_path):
    table = pl.DataFrame({"k": pl.Series(["b", "a"], dtype=pl.Enum(["b", "a"])), "x": [1.0, 2.0]})
    table.write_ipc(path := tmp_path / "t.feather")
    assert read(path, "x", "k").equals(table)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_array_of_objects_is_read_in_steps(saved, monkeypatch, indent, pack):
    monkeypatch.setattr("ppbatch.io.formats.text.text_file._STEP_BYTES", 30)
    rows = [("a}, {", 1), ("]\n", 2), ("é", None), ("b", 0.5)] * 3
    text = json.dumps([{"k": key, "m": {"v": x}} for key, x in rows], indent=indent)
    assert read(saved(pack(text.encode()), "t.json"), "m.v", "k").rows() == rows


@pytest.mark.parametrize(
    "ending", ["", ",", ',{"v":', ",7]", ' {"v":4}]', '][{"v":4}]', ',{"v":4,}]', ',{"v":"x"}]']
)
def test_a_broken_array_is_refused_at_its_object(saved, ending):
    assert "t.json, row 3" in refusal(saved('[{"v":1},{"v":2}' + ending, "t.json"), "v")
