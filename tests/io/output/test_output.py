import contextvars
import errno
import io
import os
import subprocess
import sys

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from ppbatch.errors import PPBatchError, RunError
from ppbatch.io.output.atomic import atomic_file, check_output
from ppbatch.io.output.safe_csv import write_csv
from ppbatch.io.output.tables import write_table

TABLE = pl.DataFrame({"k": ["=1+1", "-5", "@a", "'x", " +b", None, "plain"], "v": -1.5})


@pytest.mark.parametrize("integer", [pl.UInt64, pl.Int128])
@pytest.mark.parametrize("rows", [2, 100])
def test_parquet_keeps_keys_types_and_metadata(tmp_path, integer, rows):
    table = TABLE.with_columns(
        kind=pl.lit("a", pl.Enum(["b", "a"])),
        label=pl.col("k").cast(pl.Categorical),
        wide=pl.lit(2**63, integer),
        nested=pl.struct("k", items=pl.concat_list(pl.lit(2**63, integer))),
    )
    write_table(table.iter_slices(rows), tmp_path / "t.parquet", {"ppbatch": "{}"})
    assert_frame_equal(pl.read_parquet(tmp_path / "t.parquet"), table)
    assert pl.read_parquet_metadata(tmp_path / "t.parquet")["ppbatch"] == "{}"


def test_pyarrow_sees_the_metadata_of_streamed_parquet(tmp_path):
    write_table(TABLE.iter_slices(2), tmp_path / "t.parquet", {"ppbatch": "{}"})
    assert pq.read_metadata(tmp_path / "t.parquet").metadata[b"ppbatch"] == b"{}"
    assert pq.read_table(tmp_path / "t.parquet").schema.metadata == {b"ppbatch": b"{}"}


@pytest.mark.parametrize("count", [1, 3])
def test_parquet_without_rows_keeps_its_columns(tmp_path, count):
    write_table([TABLE.clear()] * count, tmp_path / "t.parquet", {})
    assert_frame_equal(pl.read_parquet(tmp_path / "t.parquet"), TABLE.clear())


@pytest.mark.parametrize("failure", [PPBatchError, KeyboardInterrupt, SystemExit])
def test_frames_are_made_in_the_callers_context_and_may_fail_late(tmp_path, failure):
    setting = contextvars.ContextVar("setting")
    setting.set("the caller's")

    def frames():
        yield from (TABLE.lazy().sort("k").collect() for _ in range(5))
        raise failure(setting.get())

    with pytest.raises(failure, match="the caller's"):
        write_table(frames(), tmp_path / "t.parquet", {})
    assert not list(tmp_path.iterdir())


def test_csv_keys_are_no_formulas():
    write_csv([TABLE[:2].rename({"v": "=v"}), TABLE[2:].rename({"v": "=v"})], stream := io.BytesIO())
    written = pl.read_csv(stream.getvalue())
    assert written.columns == ["k", "'=v"]
    assert written["k"].to_list() == ["'=1+1", "-5", "'@a", "''x", "' +b", None, "plain"]
    assert written["k"].str.strip_prefix("'").equals(TABLE["k"])
    assert written["'=v"].to_list() == [-1.5] * 7


def test_csv_takes_keys_of_any_type():
    table = pl.DataFrame(
        {"raw": [b"\x01"], "list": [[1, None]], "span": pl.Series([1500], dtype=pl.Duration("ms"))}
    )
    write_csv([table], stream := io.BytesIO())
    assert stream.getvalue() == b'raw,list,span\n01,"[1, null]",PT1.5S\n'


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_failed_run_leaves_the_old_output(tmp_path, name):
    def frames():
        yield TABLE
        raise PPBatchError("bad row")

    (tmp_path / name).write_text("old")
    with pytest.raises(PPBatchError, match="bad row"):
        write_table(frames(), tmp_path / name, {})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("in.csv", "also an input"),
        ("link.csv", "also an input"),
        ("no/t.csv", "does not exist"),
        ("t.txt", "format"),
        (".", "is a folder"),
    ],
)
def test_a_bad_output_is_refused(tmp_path, name, words):
    (tmp_path / "in.csv").write_text("v")
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    with pytest.raises(PPBatchError, match=words):
        check_output(tmp_path / name, [tmp_path / "in.csv"])


def test_an_unwritable_folder_is_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr("pathlib.Path.touch", refuse)
    with pytest.raises(PPBatchError, match="Read-only file system"):
        check_output(tmp_path / "t.csv", [])


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_full_disk_is_one_line(tmp_path, monkeypatch, name):
    class FullDisk(io.FileIO):
        def write(self, content):
            if self.tell() + len(content) > 100:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(content)

    monkeypatch.setattr("ppbatch.io.output.tables.open", FullDisk, raising=False)
    with pytest.raises(
        RunError, match=rf"^Cannot write .*{name}: No space left on device\. Free some space.*$"
    ):
        write_table([TABLE] * 50, tmp_path / name, {})
    assert not list(tmp_path.iterdir())


KILLED_WRITER = """
import sys
from ppbatch.io.output.atomic import atomic_file
with atomic_file(sys.argv[1]) as path:
    path.write_text("half")
    print(path.name, flush=True)
    sys.stdin.read()
"""


def test_the_next_run_clears_a_killed_run_but_not_a_live_one(tmp_path):
    command = [sys.executable, "-c", KILLED_WRITER, tmp_path / "t.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        temporary = tmp_path / writer.stdout.readline().strip()
        with atomic_file(tmp_path / "t.csv") as path:
            path.write_text("first")
        assert temporary.read_text() == "half"
        writer.kill()
    write_table([TABLE], tmp_path / "t.csv", {})
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]
