"""Objects as output and as the past of `monitor`."""

import io
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from ppbatch.errors import PPBatchError, RunError
from ppbatch.io.locations import Storage
from ppbatch.io.output.atomic import atomic_file, check_output
from tests.io.stores.server import assert_no_secret
from tests.io.stores.test_reading import assert_fits, fit, readings

pytestmark = pytest.mark.slow


def test_a_result_beside_its_data_twice(bucket, tmp_path):
    bucket.put("t/part.parquet", readings())
    for _ in range(2):
        fit(bucket, f"{bucket.url}/t", output=f"{bucket.url}/t/fits.parquet", work_dir=tmp_path)
        assert_fits(pl.read_parquet(bucket.get("t/fits.parquet")), readings())
    assert_no_secret(bucket.get("t/fits.parquet").decode("latin-1"))
    assert bucket.names() == ["t/fits.parquet", "t/part.parquet"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("{url}//t/part.parquet", "also an input"),
        ("{url}/t/other.csv", "also an input"),
        ("{url}/t/", "Cannot tell the format"),
        ("s3://no-such-bucket/fits.csv", "bucket of .* does not exist"),
        ("{url}/locked/fits.csv", "Cannot write .*access is denied"),
    ],
)
def test_an_output_is_refused_before_the_rows_are_read(bucket, output, message):
    bucket.put("t/part.parquet", readings(50_000))
    bucket.put("t/other.csv", b"k,v\n1,2\n")
    bucket.server.fault = lambda sent: "deny" if "/locked/" in sent.path else None
    with pytest.raises(PPBatchError, match=message):
        fit(bucket, f"{bucket.url}/t", output=output.format(url=bucket.url))
    assert bucket.bytes_read() < 50_000
    assert bucket.names() == ["t/other.csv", "t/part.parquet"]


@pytest.mark.parametrize("fault", ["drop", "deny"])
@pytest.mark.parametrize("step", ["partNumber=1", "partNumber=2", "partNumber=3", "complete", None])
def test_an_upload_appears_whole_or_not_at_all(bucket, tmp_path, monkeypatch, step, fault):
    monkeypatch.setattr("ppbatch.io.stores.uploads._BYTES_IN_FLIGHT", 10 << 20)
    url, content = bucket.put("out.csv", b"previous"), np.random.default_rng(0).bytes(21 << 20)
    target = check_output(url, (), storage=Storage(bucket.options, tmp_path))

    def fail(sent):
        is_last = sent.method == "POST" and "uploadId" in sent.query
        return fault if step and (step in sent.query or (step == "complete" and is_last)) else None

    def write():
        with atomic_file(target) as temporary:
            temporary.write_bytes(content)

    bucket.server.fault = fail
    if step is None:
        write()
    else:
        with pytest.raises(RunError, match=f"Cannot write {url}"):
            write()
    assert bucket.get("out.csv") == (b"previous" if step else content)
    assert not list(tmp_path.iterdir())


def test_a_failed_run_leaves_the_previous_output(bucket):
    url = bucket.put("out.csv", b"previous")
    with pytest.raises(PPBatchError, match="-1"):
        fit(bucket, readings().with_columns(units=-1), count="units", output=url)
    assert (bucket.names(), bucket.get("out.csv")) == (["out.csv"], b"previous")


def telemetry(first, days):
    hours = np.arange(24 * first, 24 * (first + days)).repeat(3)
    times = np.datetime64("2026-01-01", "us") + hours.astype("timedelta64[h]")
    values = np.random.default_rng(first).normal(size=len(hours))
    return pl.DataFrame({"k": np.arange(len(hours)) % 3, "t": times, "v": values})


def monitor(rows, **options):
    return ppbatch.monitor(rows, "v", "k", time="t", **{"every": "1d", "history": 8} | options)


def test_nightly_runs_agree_with_those_on_a_disk(bucket, tmp_path):
    for first, days in [(0, 10), (200, 10), (210, 1), (211, 1), (211, 1)]:
        rows, name = telemetry(first, days), f"{first}.parquet"
        monitor(rows, past=tmp_path, output=tmp_path / name)
        monitor(rows, past=f"{bucket.url}/r", output=f"{bucket.url}/r/{name}", storage_options=bucket.options)
        assert_frame_equal(
            found := pl.read_parquet(bucket.get(f"r/{name}")), pl.read_parquet(tmp_path / name)
        )
    assert found["n_reference"].to_list() == [8] * 3
    for past in (f"{bucket.url}/r/2*.parquet", [f"{bucket.url}/r/200.parquet", tmp_path / "210.parquet"]):
        assert_frame_equal(monitor(rows, past=past, storage_options=bucket.options), found)
    stored = {"past": f"{bucket.url}/r/", "storage_options": bucket.options}
    with pytest.raises(PPBatchError, match="would lose its window"):
        monitor(rows, output=f"{bucket.url}/r/200.parquet", **stored)
    with pytest.raises(PPBatchError, match=r"s3://.*parquet was made with history=8"):
        monitor(rows, history=9, **stored)


def test_of_an_old_result_only_the_footer_is_fetched(bucket):
    for first in (0, 900):
        bucket.put(f"r/{first}.parquet", monitor(telemetry(first, 300)), compression="uncompressed")
    monitor(telemetry(1200, 1), past=f"{bucket.url}/r", storage_options=bucket.options)
    assert bucket.bytes_read("r/0") <= 1 << 14 < len(bucket.get("r/900.parquet")) <= bucket.bytes_read("r/9")


@pytest.mark.parametrize(
    ("past", "message"),
    [
        ("s3://no-such-bucket/r/", "bucket of .* does not exist"),
        ("{url}/absent.parquet", "does not exist"),
        ("{url}/tables/", "takes Parquet results"),
        ("{url}/locked/", "access is denied"),
    ],
)
def test_a_past_out_of_reach_does_not_start_the_history_anew(bucket, past, message):
    bucket.put("tables/r.csv", b"k\n")
    bucket.server.fault = lambda sent: "deny" if "locked" in sent.query else None
    with pytest.raises(PPBatchError, match=message):
        monitor(telemetry(0, 1), past=past.format(url=bucket.url), storage_options=bucket.options)


def test_commands_write_tables_reports_summaries_and_plots(bucket, command, tmp_path):
    url, rows = bucket.url, telemetry(10, 1)
    bucket.put("r/first.parquet", monitor(telemetry(0, 10)))
    data = [bucket.put("t.parquet", rows), "--value", "v", "--by", "k", *bucket.flags]
    nightly = ["--time", "t", "--every", "1d", "--history", "8", "--past", f"{url}/r"]
    runs = [
        command(
            "screen", *data, "-o", f"{url}/o.csv", "--report", f"{url}/o.html", "--summary", f"{url}/o.json"
        ),
        command("monitor", *data, *nightly, "-o", f"{url}/r/next.parquet", "--report", f"{url}/m.html"),
        command("plot", *data, "--group", "1", "-o", f"{url}/o.svg"),
    ]
    assert [(run.returncode, run.stderr * bool(run.returncode)) for run in runs] == [(0, "")] * 3
    assert pl.read_csv(io.BytesIO(bucket.get("o.csv")))["n"].to_list() == [24] * 3
    assert json.loads(bucket.get("o.json"))["rows_read"] == 72
    assert b"<svg" in bucket.get("o.svg")
    assert f"{url}/t.parquet".encode() in bucket.get("o.html")
    assert f"{url}/r".encode() in bucket.get("m.html")
    assert_no_secret("".join(bucket.get(key).decode("latin-1") for key in bucket.names()))
    assert_no_secret("".join(run.stdout + run.stderr for run in runs))
    assert not list(tmp_path.iterdir())
