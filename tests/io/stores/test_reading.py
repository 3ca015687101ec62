"""Objects as data. The reference is the same rows in memory or on a disk."""

import gzip
import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pyarrow.fs import FileInfo, FileType

import ppbatch
from ppbatch.errors import PPBatchError, RunError
from ppbatch.io.locations import Storage
from ppbatch.io.reader import open_source
from ppbatch.io.stores.addresses import Address
from tests.io.reading import batches_of, no_scratch

pytestmark = pytest.mark.slow


def readings(rows=6000, seed=0):
    random = np.random.default_rng(seed)
    return pl.DataFrame({"k": np.arange(rows) * 12 // rows, "v": random.normal(size=rows)})


def fit(bucket, data, by="k", **options):
    return ppbatch.fit(data, "v", by, storage_options=bucket.options, **options)


def assert_fits(found, rows, by="k", **options):
    assert_frame_equal(found, ppbatch.fit(rows, "v", by, **options), rel_tol=1e-12, abs_tol=1e-12)


def opened(bucket, url, batch_rows):
    storage = Storage(bucket.options)
    return open_source(url, "v", "k", {}, batch_rows=batch_rows, scratch=no_scratch, storage=storage)


def encoded(rows, suffix):
    if suffix == "csv.gz":
        return gzip.compress(encoded(rows, "csv"))
    writers = {"arrow": "ipc", "arrows": "ipc_stream", "jsonl": "ndjson"}
    if suffix == "xlsx":
        rows.write_excel(stream := io.BytesIO())
    else:
        getattr(rows, f"write_{writers.get(suffix, suffix)}")(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("suffix", ["parquet", "csv", "csv.gz", "jsonl", "arrow", "arrows", "xlsx"])
def test_every_format(bucket, suffix):
    rows = readings(30_000 if suffix != "xlsx" else 3000)
    assert_fits(fit(bucket, bucket.put(f"a b/é+%20.{suffix}", encoded(rows, suffix))), rows)


def test_the_environment_alone_suffices(bucket):
    assert_fits(ppbatch.fit(bucket.put("t.parquet", readings()), "v", "k"), readings())


def test_folders_globs_and_lists(bucket, tmp_path):
    parts = [readings(seed=seed) for seed in range(4)]
    for number, part in enumerate(parts):
        bucket.put(f"t/site=s%2F{number % 2}/day={number}/part.parquet", part)
    for litter in ("t/_SUCCESS", "t/_temporary/0/part.parquet", "t/.part.parquet.crc", "t/", "t2/x.parquet"):
        bucket.put(litter, b"")
    rows = pl.concat(
        part.with_columns(site=pl.lit(f"s/{number % 2}"), day=pl.lit(number, pl.Int64))
        for number, part in enumerate(parts)
    )
    for spelled in ("t", "t/", "t/*", "t/**/*.parquet", "t/*/day=?/*.parquet"):
        assert_fits(fit(bucket, f"{bucket.url}/{spelled}", ["site", "day"]), rows, ["site", "day"])
    assert_fits(fit(bucket, f"{bucket.url}/t/*/day=[12]"), pl.concat(parts[1:3]))
    parts[1].write_parquet(tmp_path / "local.parquet")
    mixed = [tmp_path / "local.parquet", bucket.put("odd[1].parquet", parts[0]), tmp_path / "local.parquet"]
    assert_fits(fit(bucket, mixed), pl.concat(parts[:2]))


def test_a_glob_finds_googles_folders_that_have_no_marker(monkeypatch):
    """No client is built: the listing answers as pyarrow's does for that store."""
    files = [FileInfo(f"box/t/day={day}/a.parquet", FileType.File, size=1) for day in (1, 2, 10)]
    monkeypatch.setattr(Address, "_list", lambda _, folder, recursive: files * recursive)
    options = {"endpoint": "http://127.0.0.1:1", "bearer_token": "dummy"}
    found = Storage(options).address("gs://box/t/day=?/*.parquet").find()
    assert [stored.path for _, stored in found] == [file.path for file in files[:2]]


def test_a_listing_of_over_a_thousand_keys(bucket):
    rows = readings(3300)
    for number, part in enumerate(rows.iter_slices(3)):
        bucket.put(f"many/{number:04}.parquet", part)
    assert_fits(fit(bucket, f"{bucket.url}/many/"), rows)
    assert any("continuation-token" in request.query for request in bucket.server.requests)


def test_only_the_needed_columns_and_row_groups_are_fetched(bucket):
    rows = readings(120_000).with_columns(pl.col("v").shuffle(n).alias(f"unused{n}") for n in range(4))
    url = bucket.put("t.parquet", rows, row_group_size=10_000)
    assert_fits(fit(bucket, url), rows)
    column = 8 * rows.height
    assert 0.9 * column < bucket.bytes_read() < 1.1 * column
    bucket.server.requests.clear()
    assert_fits(fit(bucket, url, where="k IN (3, 7)"), rows, where="k IN (3, 7)")
    assert bucket.bytes_read() < 0.25 * column
    assert fit(bucket, url, where="k > 99").is_empty()


def test_of_other_partitions_only_footers_are_fetched(bucket):
    for day in (1, 2):
        bucket.put(f"t/day={day}/part.parquet", readings(50_000, day))
    assert_fits(fit(bucket, f"{bucket.url}/t", where="day = 2"), readings(50_000, 2))
    assert bucket.bytes_read("t/day=1") < bucket.bytes_read("t/day=2") / 10


@pytest.mark.parametrize("batch_rows", [100, 1500, 100_000])
def test_row_groups_of_any_size_survive_pickling(bucket, batch_rows):
    source = opened(bucket, bucket.put("t.parquet", readings(), row_group_size=700), batch_rows)
    batches = batches_of(source)
    assert np.array_equal(np.concatenate([batch.values for batch in batches]), readings()["v"])
    assert max(map(len, batches)) <= 1.5 * batch_rows


def test_a_bad_cell_is_placed_after_skipped_row_groups(bucket):
    rows = readings().with_columns(units=pl.Series([1] * 4321 + [-1] + [1] * 1678))
    with pytest.raises(PPBatchError, match=r"t\.parquet, row 4,322"):
        fit(bucket, bucket.put("t.parquet", rows, row_group_size=500), count="units", where="k >= 6")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("absent.parquet", "No object is at"),
        ("t/*.csv", "No object is at"),
        ("delta", "Delta table"),
        ("t/cut.parquet", "lacks the footer"),
        ("t/empty.csv.gz", "is empty"),
    ],
)
def test_refusals(bucket, key, message):
    bucket.put("delta/_delta_log/0.json", b"{}")
    bucket.put("t/cut.parquet", encoded(readings(), "parquet")[:-9])
    bucket.put("t/empty.csv.gz", b"")
    with pytest.raises(PPBatchError, match=message):
        fit(bucket, f"{bucket.url}/{key}")


@pytest.mark.parametrize("key", ["", "t.parquet", "t/", "t/*.parquet"])
def test_a_missing_bucket(bucket, key):
    with pytest.raises(PPBatchError, match=r"bucket of s3://no-such-bucket.* does not exist"):
        fit(bucket, f"s3://no-such-bucket/{key}")


@pytest.mark.parametrize("method", ["HEAD", "GET"])
@pytest.mark.parametrize("key", ["t/b.parquet", "t"])
def test_a_denied_read(bucket, method, key):
    for name in "ab":
        bucket.put(f"t/{name}.parquet", readings())
    bucket.server.fault = lambda sent: "deny" if sent[:2] == (method, f"/{bucket.name}/t/b.parquet") else None
    with pytest.raises(PPBatchError, match=r"t/b\.parquet: access is denied") as raised:
        fit(bucket, f"{bucket.url}/{key}")
    assert not isinstance(raised.value, RunError)


def test_rights_to_one_folder_suffice(bucket):
    bucket.put("t/a.parquet", readings())
    inside = (f"/{bucket.name}/t/", "prefix=t%2F", "prefix=t/")
    bucket.server.fault = lambda sent: None if any(s in sent.path + sent.query for s in inside) else "deny"
    assert_fits(fit(bucket, f"{bucket.url}/t/"), readings())


def is_of_rows(sent, size):
    """Whether a request is for bytes in the middle of an object."""
    return sent.method == "GET" and sent.span is not None and size // 2 in sent.span


@pytest.mark.parametrize("fault", ["drop", "cut"])
@pytest.mark.parametrize("suffix", ["parquet", "csv", "csv.gz", "arrow"])
def test_a_dropped_connection(bucket, suffix, fault):
    url = bucket.put(f"t.{suffix}", content := encoded(readings(30_000), suffix))
    bucket.server.fault = lambda sent: fault if is_of_rows(sent, len(content) * 3 // 2) else None
    with pytest.raises(RunError, match=f"Cannot read {url}.*Check the connection"):
        fit(bucket, url)
    faults = [fault]
    bucket.server.fault = lambda sent: (
        faults.pop() if faults and is_of_rows(sent, len(content) * 3 // 2) else None
    )
    found = ppbatch.fit(url, "v", "k", storage_options=bucket.options | {"max_retries": 1})
    assert not faults
    assert_fits(found, readings(30_000))


@pytest.mark.parametrize("suffix", ["parquet", "csv", "csv.gz", "arrow"])
@pytest.mark.parametrize("height", [30_000, 20_000])
def test_an_object_replaced_between_its_check_and_its_read(bucket, suffix, height):
    url = bucket.put(f"t.{suffix}", content := encoded(readings(30_000), suffix))
    other = encoded(readings(height, seed=1), suffix)

    def replace(sent):
        if is_of_rows(sent, len(content) * 3 // 2):
            bucket.put(f"t.{suffix}", other)

    bucket.server.fault = replace
    with pytest.raises(RunError, match="changed during the run"):
        fit(bucket, url)


@pytest.mark.parametrize("batch_rows", [100, 100_000])
def test_an_object_replaced_or_deleted_after_planning(bucket, batch_rows):
    source = opened(bucket, bucket.put("t.parquet", readings(), compression="uncompressed"), batch_rows)
    bucket.put("t.parquet", readings().with_columns(pl.col("v").reverse()), compression="uncompressed")
    with pytest.raises(RunError, match="changed during the run"):
        batches_of(source)
    bucket.server.client.delete_object(Bucket=bucket.name, Key="t.parquet")
    with pytest.raises(RunError, match="is gone from the store"):
        batches_of(source)
