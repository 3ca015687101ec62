import gzip
import io
import ntpath
import zipfile
from types import SimpleNamespace

import polars as pl
import pytest

from ppbatch.io.sources import files
from tests.io.reading import read, refusal

TABLE = pl.DataFrame({"k": range(2000), "v": 1.5})


def written(method):
    stream = io.BytesIO()
    getattr(TABLE, method)(stream)
    return stream.getvalue()


def zipped():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("t.csv", "v\n1\n")
    return stream.getvalue()


BAD_FILES = {
    "empty.parquet": (b"", "is empty"),
    "blank.csv": (b"\xef\xbb\xbf\r\n\r\n", "is empty"),
    "nothing.csv.gz": (gzip.compress(b""), "is empty"),
    "cut.parquet": (written("write_parquet")[:-20], "cut short"),
    "cut.arrow": (written("write_ipc")[:-20], "cut short"),
    "cut.arrows": (written("write_ipc_stream")[:-200], "cut short"),
    "cut.csv.gz": (gzip.compress(written("write_csv"))[:-20], "cut short"),
    "cut.jsonl": (written("write_ndjson")[:-5], "row 2,000"),
    "cut.xlsx": (zipped()[:-10], "cut short"),
    "csv.parquet": (written("write_csv"), "named as Parquet"),
    "parquet.csv": (written("write_parquet"), "holds Parquet"),
    "csv.xlsx": (written("write_csv"), "named as xlsx"),
    "csv.jsonl": (written("write_csv"), "JSON object"),
    "page.csv": (b"<!DOCTYPE html><title>Not found</title>", "HTML"),
    "noise.csv": (bytes(range(256)) * 4, "not text"),
    "archive.zip": (zipped(), "Unpack it"),
    "old.xls": (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_a_bad_file_is_named_with_its_fault(saved, name):
    content, words = BAD_FILES[name]
    message = refusal(saved(content, name), "v", "k")
    assert name in message
    assert words in message


@pytest.mark.parametrize(
    "method", ["write_parquet", "write_ipc", "write_ipc_stream", "write_csv", "write_ndjson"]
)
def test_a_file_without_a_suffix_is_known_by_its_content(saved, method):
    assert read(saved(written(method), "data"), "v", "k").rows() == TABLE.rows()


def test_missing_input(tmp_path):
    assert "absent.csv does not exist" in refusal(tmp_path / "absent.csv")
    assert f"No file matches {tmp_path}/*.csv" in refusal(f"{tmp_path}/*.csv")
    assert f"{tmp_path} holds no" in refusal(tmp_path)


def test_a_name_may_look_like_a_pattern(saved):
    assert read(saved(written("write_parquet"), "run [1]*.PARQUET"), "v").height == 2000


def test_files_skipped_in_a_folder_are_announced(saved, tmp_path, caplog):
    for name in ("a.csv", "more/b.CSV", "notes.md", "~$a.csv", ".hidden.csv"):
        saved("v\n1\n", name)
    saved(written("write_parquet"), "fits.parquet")
    assert read(tmp_path).height == 2
    (notice,) = caplog.messages
    assert "notes.md" in notice
    assert "fits.parquet" in notice


def test_a_list_may_mix_formats_and_repeat_a_file(saved, caplog):
    paths = [saved(written("write_csv")), saved(written("write_parquet"), "t.pq")]
    assert read([*paths, str(paths[0])], "v", "k").rows() == TABLE.rows() * 2
    assert "read once" in caplog.text


def test_hive_folders_of_csv_files(saved, tmp_path):
    saved("v\n1\n", "lot=007/a.csv")
    saved("v\n2\n", "lot=7/a.csv")
    assert read(tmp_path, "v", "lot", where="lot = '7'").rows() == [("7", 2)]


def test_a_delta_table_is_not_read_as_a_folder(saved, tmp_path):
    saved("{}", "_delta_log/0.json")
    assert "scan_delta" in refusal(tmp_path)


@pytest.mark.parametrize(
    "option", [{"sheet": "A"}, {"separator": ";"}, {"encoding": "cp1252"}, {"decimal": ","}]
)
def test_an_option_that_cannot_apply_is_refused(saved, option):
    assert "Leave it out" in refusal(saved(written("write_parquet"), "t.parquet"), "v", **option)


@pytest.mark.parametrize(
    "option", [{"separator": ";;"}, {"encoding": "klingon"}, {"encoding": "hex"}, {"decimal": ";"}]
)
def test_a_mistaken_option_is_quoted(saved, option):
    assert repr(*option.values()) in refusal(saved("v\n1\n"), **option)


@pytest.mark.parametrize("folder", ["./data", "../data", ".\\data", "C:/runs/_old", "C:\\runs/.cache"])
def test_windows_takes_either_slash(monkeypatch, folder):
    found = [f"{folder}\\a.csv", f"{folder}\\_temporary\\b.csv"]
    monkeypatch.setattr(files, "os", SimpleNamespace(path=ntpath, sep=ntpath.sep, altsep=ntpath.altsep))
    monkeypatch.setattr(files, "glob", SimpleNamespace(glob=lambda *_, **__: found))
    assert files._matches(f"{folder}/**/*.csv") == found[:1]
    assert files._partition(f"{folder}/lot=7\\day=2/a.csv") == {"lot": "7", "day": "2"}
