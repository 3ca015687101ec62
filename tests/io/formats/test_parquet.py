import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from tests.io.reading import batches_of, read, refusal, source_of


def counting(rows):
    return pl.DataFrame({"k": np.arange(rows) // 10, "v": np.arange(rows, dtype=float)})


def write(frame, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pl.DataFrame(frame).to_arrow(), path, **options)
    return path


@pytest.mark.parametrize("batch_rows", [3, 100_000])
def test_files_of_other_writers(reference_data, batch_rows):
    folder = reference_data / "parquet"
    for entry in json.loads((folder / "manifest.json").read_text()):
        size = max(batch_rows, entry["n_finite"] // 4)
        rows = read(folder / entry["file"], entry["value_column"], entry["group_column"], batch_rows=size)
        assert rows["x"].is_finite().sum() == entry["n_finite"], entry["file"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (pa.array([Decimal("4.35"), None]), [4.35, None]),
        (pa.array(np.array([1.5, np.nan], np.float16)), [1.5, None]),
        (pa.array([timedelta(minutes=1.5), None], pa.duration("ms")), [90, None]),
        (pa.array([255, None], pa.uint8()), [255, None]),
        (pa.array(["1.5", "NA"]), [1.5, None]),
        (pa.array(["1.5", None]).dictionary_encode(), [1.5, None]),
        (pa.nulls(2), [None, None]),
    ],
    ids=lambda cells: str(getattr(cells, "type", "")),
)
@pytest.mark.parametrize("batch_rows", [1, 1000])
def test_types_of_value(tmp_path, cells, values, batch_rows):
    pq.write_table(pa.table({"v": cells}), path := tmp_path / "t.parquet")
    assert read(path, "v", batch_rows=batch_rows)["x"].to_list() == values


@pytest.mark.parametrize("batch_rows", [1, 1000])
def test_keys_keep_their_types(tmp_path, batch_rows):
    keys = pl.DataFrame(
        [
            pl.Series("big", [2**63 + 1, None], pl.UInt64),
            pl.Series("kind", ["b", "a"], pl.Enum(["b", "a"])),
            pl.Series("label", ["x", None], pl.Categorical),
            pl.Series("^day$", [date(2026, 1, 2), None]),
            pl.Series("at", [1, 2], pl.Datetime("ns", "Asia/Tokyo")),
            pl.Series("raw", [b"\xff", b""]),
            pl.Series("text", [" 007 ", ""]),
            pl.Series("pair", [{"a": 1}, None]),
        ]
    )
    keys.with_columns(v=1.0).write_parquet(path := tmp_path / "t.parquet")
    assert_frame_equal(read(path, "v", keys.columns, batch_rows=batch_rows).drop("x"), keys)


def test_times_at_a_half_hour_offset_keep_their_local_days(tmp_path):
    evening = datetime(2026, 1, 1, 19, tzinfo=UTC)
    table = pa.table({"t": pa.array([evening], pa.timestamp("us", "+05:30")), "v": [1.0]})
    pq.write_table(table, path := tmp_path / "t.parquet")
    for data in (path, table, table.to_reader()):
        assert read(data, "v", time="t", every="1d").rows() == [(datetime(2026, 1, 2), 1)]


def test_struct_fields_by_dotted_name(tmp_path):
    rows = [{"meta": {"site": site}, "runs": [{"load": 1.0}, {"load": 2.0}]} for site in "ab"]
    path = write(rows, tmp_path / "t.parquet")
    assert read(path, "runs.load", "meta.site", where="meta.site = 'b'").rows() == [("b", 1), ("b", 2)]


@pytest.mark.parametrize(("group_rows", "pieces"), [(100, 10), (1000, 10), (1400, 8), (10_000, 1)])
def test_batches_are_bounded_whatever_the_row_groups(tmp_path, group_rows, pieces):
    source = source_of(
        write(counting(10_000), tmp_path / "t.parquet", row_group_size=group_rows), "v", "k", batch_rows=1000
    )
    assert (len(source.pieces), source.rows) == (pieces, 10_000)
    for _ in range(2):
        batches = batches_of(source)
        assert max(map(len, batches)) <= 1500
        assert np.concatenate([batch.values for batch in batches]).tolist() == list(range(10_000))


def test_lists_count_towards_the_batch(tmp_path):
    path = write({"k": range(100), "v": [[1.0] * 100] * 100}, tmp_path / "t.parquet")
    sizes = list(map(len, batches_of(source_of(path, "v", "k", batch_rows=1000))))
    assert (max(sizes), sum(sizes)) == (1000, 10_000)


def test_small_files_of_any_heights_share_a_loader(tmp_path):
    heights = [3, 0, 1, 64, 200, 3]
    for number, height in enumerate(heights):
        write(counting(height), tmp_path / f"day={number}" / "t.parquet")
    source = source_of(tmp_path, "v", "day")
    assert (len(source.pieces), source.rows) == (1, sum(heights))
    assert read(tmp_path, "v", "day")["day"].to_list() == np.repeat(range(6), heights).tolist()


def test_files_may_differ_in_order_width_and_case(tmp_path):
    write(pl.DataFrame({"k": [-1], "v": [1]}, schema={"k": pl.Int8, "v": pl.Int32}), tmp_path / "a.parquet")
    write({"extra": ["x"], "V": [2.5], "k": [2**53 + 1]}, tmp_path / "b.parquet")
    write(pl.DataFrame(schema={"k": pl.String, "v": pl.String}), tmp_path / "c.parquet")
    assert read(tmp_path, "v", "k").rows() == [(-1, 1), (2**53 + 1, 2.5)]


def test_files_that_differ_only_in_arrow_types(tmp_path):
    for unit in ("ms", "us"):
        write(pl.Series("v", [timedelta(seconds=2)], pl.Duration(unit)), tmp_path / f"{unit}.parquet")
    assert read(tmp_path)["x"].to_list() == [2, 2]


@pytest.mark.parametrize(
    ("other", "words"), [({"k": ["1"], "v": [1]}, "String in"), ({"v": [1]}, "no column")]
)
def test_files_that_disagree_are_named(tmp_path, other, words):
    write(counting(1), tmp_path / "a.parquet")
    write(other, tmp_path / "b.parquet")
    message = refusal(tmp_path, "v", "k")
    assert words in message
    assert "b.parquet" in message


def test_hive_folders(tmp_path, saved, caplog):
    for folder in ("site=a%2Fb/lot=007/year=2025", "site=__HIVE_DEFAULT_PARTITION__/lot=7/year=2026"):
        write({"v": [1.0]}, tmp_path / folder / "000000_0")
        saved("x", f"{folder}/.000000_0.crc")
    write({"v": [9.0]}, tmp_path / "_temporary" / "0.parquet")
    saved("", "_SUCCESS")
    rows = [(None, "7", 2026, 1), ("a/b", "007", 2025, 1)]
    for data in (tmp_path, f"{tmp_path}/*", f"{tmp_path}/**/*"):
        assert read(data, by=["site", "lot", "year"]).rows() == rows
    assert not caplog.text


def spoil(path, column=0, group=0):
    """Overwrite one column's pages, leaving the footer whole."""
    chunk, content = pq.read_metadata(path).row_group(group).column(column), bytearray(path.read_bytes())
    start = chunk.dictionary_page_offset or chunk.data_page_offset
    content[start : start + chunk.total_compressed_size] = b"\xff" * chunk.total_compressed_size
    path.write_bytes(content)


def test_a_damaged_file_among_many_is_named(tmp_path):
    paths = [write(counting(50), tmp_path / f"{name}.parquet") for name in "abc"]
    spoil(paths[1])
    assert "b.parquet" in refusal(tmp_path, "v", "k")
    assert read(tmp_path, "v").height == 150


@pytest.mark.parametrize("options", [{"where": "k = 70"}, {"only": pl.DataFrame({"k": [70, None]})}])
def test_where_and_only_skip_row_groups_unread(tmp_path, options):
    spoil(path := write(counting(1000), tmp_path / "t.parquet", row_group_size=100), column=1)
    assert read(path, "v", "k", batch_rows=300, **options)["x"].to_list() == list(range(700, 710))


@pytest.mark.parametrize("options", [{"where": "day = 2 AND v < 99"}, {"only": pl.DataFrame({"day": [2]})}])
def test_where_and_only_skip_folders_unread(tmp_path, options):
    paths = [write(counting(5), tmp_path / f"day={day}" / "t.parquet") for day in (1, 2, 3)]
    paths[2].write_bytes(b"unfinished")
    assert read(tmp_path, "v", "day", **options)["day"].to_list() == [2] * 5


def test_a_table_without_rows_gives_an_empty_result(tmp_path):
    fits = ppbatch.fit(write(counting(0), tmp_path / "t.parquet"), "v", "k")
    assert (fits.height, fits.schema["k"]) == (0, pl.Int64)
