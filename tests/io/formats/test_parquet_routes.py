"""A Parquet file gives one answer, whichever library decodes it and whatever other columns it has."""

import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ppbatch.errors import PPBatchError
from tests.io.reading import read, refusal, source_of

ROUTES = pytest.mark.parametrize("batch_rows", [1, 1000], ids=["streamed", "whole"])
ODD_TIME = pa.timestamp("ms", "+05:20")
ARROW_KEYS = {
    "uuid": pa.array([b"1" * 16, None], pa.uuid()),
    "json": pa.array(["1", None], pa.json_()),
    "float16": pa.array(np.array([1.5, 2], np.float16)),
    "decimal32": pa.array([Decimal("1.5"), None], pa.decimal32(5, 2)),
    "decimal256": pa.array([Decimal("1.5"), None], pa.decimal256(20, 2)),
    "dictionary": pa.array(["a", None]).dictionary_encode(),
    "zoned seconds": pa.array([5, None], pa.timestamp("s", "Asia/Tokyo")),
    "date64": pa.array([date(2026, 1, 1), None], pa.date64()),
    "duration": pa.array([5, None], pa.duration("s")),
    "map": pa.array([[("a", date(2026, 1, 1))], None], pa.map_(pa.string(), pa.date64())),
    "struct": pa.array([{"a": date(2026, 1, 1)}, None], pa.struct({"a": pa.date64()})),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.eye(2)),
    "null": pa.nulls(2),
}
WIDE = [2**100 + 1, 3, None]
POLARS_KEYS = [
    pl.Series([-(2**100), 1, None], dtype=pl.Int128),
    pl.Series([2**127 + 1, 1, None], dtype=pl.UInt128),
    pl.Series([{"a": 2**100}, {"a": None}, None], dtype=pl.Struct({"a": pl.Int128})),
    pl.Series([WIDE, [], None], dtype=pl.List(pl.Int128)),
    pl.Series([WIDE, WIDE, None], dtype=pl.Array(pl.Int128, 3)),
    pl.Series([["a"], ["b"], None], dtype=pl.List(pl.Enum(["b", "a"]))),
    pl.Series(["a", "b", None], dtype=pl.Categorical),
    pl.Series([{"a": 2**100}, {}, None], dtype=pl.Map(pl.String, pl.Int128)),
    *(
        pl.Series([1000, 2000, None]).cast(dtype)
        for dtype in (
            pl.Duration("ms"),
            pl.Time,
            pl.Datetime("ns", "Asia/Tokyo"),
            pl.Float16,
            pl.Decimal(9, 2),
        )
    ),
]


def assert_same_keys(found, expected):
    assert found.dtype == expected.dtype
    assert found.to_list() == expected.to_list()


@ROUTES
@pytest.mark.parametrize("store_schema", [True, False])
@pytest.mark.parametrize("kind", ARROW_KEYS)
def test_arrow_keys_beside_a_column_that_polars_refuses(tmp_path, kind, store_schema, batch_rows):
    table = pa.table({"k": ARROW_KEYS[kind], "v": [1.0, 2.0]})
    pq.write_table(table, plain := tmp_path / "plain.parquet", store_schema=store_schema)
    table = table.append_column("unused", pa.array([10**45, 1], pa.decimal256(50, 0)))
    pq.write_table(table, odd := tmp_path / "odd.parquet", store_schema=store_schema)
    for path in (plain, odd):
        assert_same_keys(read(path, "v", "k", batch_rows=batch_rows)["k"], pl.read_parquet(plain)["k"])


@ROUTES
@pytest.mark.parametrize("keys", POLARS_KEYS, ids=lambda keys: str(keys.dtype))
def test_polars_keys_beside_a_column_that_pyarrow_refuses(tmp_path, keys, batch_rows):
    frame = pl.DataFrame({"unused": pl.Series(WIDE, dtype=pl.Int128), "k": keys, "v": [1.0, 2.0, 3.0]})
    frame.write_parquet(path := tmp_path / "t.parquet")
    assert_same_keys(read(path, "v", "k", batch_rows=batch_rows)["k"], keys)


@ROUTES
@pytest.mark.parametrize("unused", ["1", "interval 3 day", "{'i': [interval 1 day]}", "1::variant"])
def test_files_of_duckdb(tmp_path, capfd, unused, batch_rows):
    duckdb, path = pytest.importorskip("duckdb"), tmp_path / "t.parquet"
    duckdb.sql(f"copy (select {unused} u, v::json k, [v::json] ks, v from range(2) t(v)) to '{path}'")
    assert read(path, "v", ["k", "ks"], batch_rows=batch_rows).rows() == [
        (b"0", [b"0"], 0),
        (b"1", [b"1"], 1),
    ]
    assert not capfd.readouterr().err


@ROUTES
def test_columns_that_polars_refuses_can_be_used(tmp_path, batch_rows):
    columns = {
        "long": pa.array([10**45 + 1, None], pa.decimal256(50, 0)),
        "times": pa.array([[{"t": 0}], None], pa.list_(pa.struct({"t": ODD_TIME}))),
        "view": pa.array([[1, 2], None], pa.list_view(pa.int8())),
        "mars": pa.array([0, 1], pa.timestamp("ms", "Mars/Olympus")),
        "v": [1.0, 2.0],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "t.parquet")
    assert read(path, "v", ["long", "times", "view"], batch_rows=batch_rows).rows() == [
        (str(10**45 + 1), [{"t": datetime(1970, 1, 1, 5, 20)}], [1, 2], 1),
        (None, None, None, 2),
    ]
    assert "column 'mars'" in refusal(path, "v", "mars", batch_rows=batch_rows)


@ROUTES
def test_a_dotted_name_is_not_a_field(tmp_path, batch_rows):
    pq.write_table(pa.table({"a": [{"b": 7}, {"b": 8}], "a.b": [1, 2]}), path := tmp_path / "t.parquet")
    assert read(path, "a.b", batch_rows=batch_rows)["x"].to_list() == [1, 2]


@ROUTES
@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "BYTE_STREAM_SPLIT"])
def test_encodings_that_polars_lacks_in_one_file_of_several(tmp_path, encoding, batch_rows):
    table = pa.table({"v": [Decimal("1.5"), Decimal("2.5")]})
    for name, used in {"a": "PLAIN", "b": encoding, "c": "PLAIN"}.items():
        pq.write_table(table, tmp_path / f"{name}.parquet", use_dictionary=False, column_encoding=used)
    assert read(tmp_path, "v", batch_rows=batch_rows)["x"].to_list() == [1.5, 2.5] * 3


def write_int96(path, store_schema=False, **columns):
    table = pa.table(columns | {"v": [1.0, 2.0]})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=store_schema)
    return path


FAR, NEAR = [datetime(1500, 1, 1), datetime(9999, 12, 31)], [datetime(2026, 1, 1), None]
NANOSECONDS = pa.array([1, 2], pa.timestamp("ns"))


@ROUTES
@pytest.mark.parametrize("store_schema", [True, False])
def test_int96_keeps_far_dates_and_nanoseconds(tmp_path, store_schema, batch_rows):
    for name, times in {"a": NEAR, "b": FAR}.items():
        nested = [{"t": [time]} for time in times]
        write_int96(tmp_path / f"{name}.parquet", store_schema, t=times, nested=nested, fine=NANOSECONDS)
    rows = read(tmp_path, "v", ["t", "nested", "fine"], batch_rows=batch_rows)
    assert rows["t"].to_list() == NEAR + FAR
    assert rows["nested"].to_list() == [{"t": [time]} for time in NEAR + FAR]
    assert rows["fine"].dt.epoch("ns").to_list() == [1, 2, 1, 2]


def test_int96_with_both_in_one_column_is_refused_only_if_used(tmp_path):
    write_int96(tmp_path / "a.parquet", t=FAR)
    write_int96(tmp_path / "b.parquet", t=NANOSECONDS)
    assert "nanoseconds in" in refusal(tmp_path, "v", "t")
    assert read(tmp_path, "v").height == 4


@pytest.mark.parametrize("files", [1, 2])
def test_more_rows_than_32_bits_count(tmp_path, files):
    """Each footer lists one row group many times over."""
    rows, groups, path = 2**20, 4098 // files, tmp_path / "0.parquet"
    pq.write_table(pa.table({"v": np.full(rows, 7, np.int8)}), path, row_group_size=rows)
    one, many = pq.read_metadata(path), pq.read_metadata(path)
    for _ in range(groups - 1):
        many.append_row_groups(one)
    many.write_metadata_file(footer := pa.BufferOutputStream())
    content = path.read_bytes()[: -one.serialized_size - 8] + footer.getvalue().to_pybytes()[4:]
    for number in range(files):
        (tmp_path / f"{number}.parquet").write_bytes(content)
    source = source_of(tmp_path, "v", batch_rows=rows)
    assert (source.rows, len(source.pieces)) == (4098 * rows, 4098)
    assert sum(batch.values.sum() for load in source.pieces[-1].batches() for batch in load()) == 7 * rows


@pytest.mark.slow
def test_every_column_of_other_writers_on_both_routes(reference_data, monkeypatch):
    def outcome(path, value, key):
        try:
            rows = read(path, value, key)
        except PPBatchError as error:
            return str(error)
        return rows.schema, repr(rows.rows())

    folder = reference_data / "parquet"
    for entry in json.loads((folder / "manifest.json").read_text()):
        path, value = folder / entry["file"], entry["value_column"]
        for key in [None, *(name for name in pq.read_schema(path).names if name != value)]:
            whole = outcome(path, value, key)
            with monkeypatch.context() as patch:
                patch.setattr("ppbatch.io.formats.parquet.OVERSIZE", 0)
                assert outcome(path, value, key) == whole, (entry["file"], key)
