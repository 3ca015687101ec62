import bz2
import gzip
import io
import lzma
import os
import sys
import threading
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from tests.io.reading import batches_of, read, refusal, source_of

CLEAN = "site,load,note\nZürich,1234.5,a\nZürich,-0.25,b\nSão Paulo,3,c\nSão Paulo,,d\n"
ROWS = [("Zürich", 1234.5), ("Zürich", -0.25), ("São Paulo", 3.0), ("São Paulo", None)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

AS_SAVED = {
    "clean": CLEAN,
    "mark": "\ufeff" + CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(GERMAN.encode("cp1252")),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents and minus sign": CLEAN.replace("1234.5", "1.2345E+03").replace("-", "\u2212"),
    "sep line": "sep=;\r\n" + GERMAN,
    "title": "Loads, by site\n\n" + CLEAN,
    "padded title": "Loads,,\n,,\n" + CLEAN,
    "metadata": "Rig,R2\nOperator,Ann\n\n" + CLEAN,
    "comments": '# a 5" gauge\n# second line\n' + CLEAN,
    "blank rows": "\n" + CLEAN.replace("b\n", "b\n\n,,\n  \n") + "\n\n",
    "padded cells": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "padded quotes": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "line break in a cell": CLEAN.replace(",a\n", ',"a,\n""b"""\n'),
    "stray quote": CLEAN.replace(",a\n", ',5" pipe\n'),
    "not available": CLEAN.replace(",,", ",#N/A,"),
    "total": CLEAN + "Total,1237.25,\n",
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_table_reads_the_same_however_it_was_saved(saved, content):
    assert read(saved(content), "load", "site", batch_rows=1).rows() == ROWS
    assert read(saved(content))["x"].to_list() == [load for _, load in ROWS]


def test_fit_gives_one_result_for_csv_and_parquet(tmp_path):
    random = np.random.default_rng(0)
    table = pl.DataFrame({"unit": random.integers(0, 20, 500), "life": random.weibull(2, 500)})
    table.write_csv(tmp_path / "t.csv", separator=";", decimal_comma=True)
    table.write_parquet(tmp_path / "t.parquet")
    fits = [ppbatch.fit(tmp_path / name, "life", "unit") for name in ("t.csv", "t.parquet")]
    assert_frame_equal(*fits, check_exact=True)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Müller", "Größe 5 µm", "Besançon", "20 °C", "m³"]),
        ("cp1250", ["Łódź", "Gdańsk", "Białystok", "Częstochowa", "Wrocław"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"]),
        ("cp932", ["東京の工場", "大阪のセンサー", "名古屋の倉庫", "さっぽろ"]),
    ],
)
def test_a_code_page_is_detected_and_announced(saved, caplog, encoding, names):
    path = saved(("site,v\n" + "".join(f"{name},1\n" for name in names)).encode(encoding))
    assert read(path, "v", "site")["site"].to_list() == names
    assert encoding in caplog.text
    assert read(path, "v", "site", encoding=encoding)["site"].to_list() == names


def test_a_code_page_may_show_only_late(saved):
    path = saved(("site,v\n" + "Bern,1\n" * 60_000 + "Zürich,2\n").encode("cp1252"))
    assert read(path, "v", "site", batch_rows=10_000).row(-1) == ("Zürich", 2)


def test_damaged_utf8_is_not_taken_for_a_code_page(saved):
    message = refusal(saved(CLEAN.encode().replace(b",c", b",\xff")), "load")
    assert "row 4" in message
    assert "--encoding" in message


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1.5\n2\n\n3e2\n", [1.5, 2, 300]),
        ("NA\n1.5\n2\n", [None, 1.5, 2]),
        ("load\n1,5\n2,25\n", [1.5, 2.25]),
        ("1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("Lives of lamps\n\nhours\n10\n20\n", [10, 20]),
        ("7", [7]),
        ("a,1.5\nb,2.5\n", [1.5, 2.5]),
        ("# name  load\n  a   1.5\n  b  12.5\n", [1.5, 12.5]),
        ("v\ninf\n-Infinity\nnan\n1\n", [np.inf, -np.inf, None, 1]),
    ],
)
def test_bare_columns_and_headerless_tables(saved, content, values):
    assert read(saved(content, "numbers.txt"))["x"].to_list() == values


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Loads\n\nk,v\na,1\n", "header in row 3"),
        ("a,1.5\nb,2.5\n", "no header"),
        ("0\n1.5\n2.5\n", "taken as a value"),
        ("k,v,note\na,1,x\nb,2\nc,3,y\n", "too few fields"),
        ("k,v\na,1\nb,2\nTotal,3\n", "'Total'"),
    ],
)
def test_a_guess_about_the_layout_is_announced(saved, caplog, content, words):
    read(saved(content))
    assert words in caplog.text


def test_an_ordinary_file_needs_no_notice(saved, caplog):
    assert read(saved("sep=,\nk,v,note\ntotal,1,\n\ntotal,2,\n"), "v", "k").height == 2
    assert not caplog.text


def test_a_second_table_does_not_replace_the_first(saved):
    assert read(saved("k,v\na,1\n\nk,v\nb,2\nb,3\nb,4\n"), "v", "k")["x"].to_list() == [1, 2, 3, 4]


def test_files_with_one_header_are_parsed_together(saved, tmp_path):
    for number, body in enumerate(["a,1", "b,2\r\n\r\n", "c,3\nc,4\n"]):
        saved(f"k,v\n{body}", f"{number}.csv")
    assert read(tmp_path, "v", "k").rows() == [("a", 1), ("b", 2), ("c", 3), ("c", 4)]
    for body in ("d,5\nd,oops\n", "d,5\nd,6,7\n"):
        saved(f"k,v\n{body}", "3.csv")
        assert "3.csv, row 3" in refusal(tmp_path, "v", "k")


def test_standard_input_from_a_file_is_not_replaced(saved, monkeypatch):
    monkeypatch.setattr("ppbatch.io.sources.files._STDIN", str(path := saved(CLEAN)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    with pytest.raises(ppbatch.PPBatchError, match="also an input"):
        ppbatch.fit("-", output=path)


def test_a_header_may_be_numbers_if_they_are_named(saved):
    assert read(saved("2019,2020\n1,2\n3,4\n"), "2020")["x"].to_list() == [2, 4]


@pytest.mark.parametrize(("separator", "last"), [(",", "0.5"), (";", "0,5"), ("\t", "0,5"), (",", '"0,5"')])
def test_a_first_decimal_after_thousands_of_whole_numbers(saved, separator, last):
    path = saved(f"k{separator}v\n" + f"a{separator}1\n" * 5000 + f"a{separator}{last}\n")
    assert read(path, "v", "k", batch_rows=1000)["x"].sum() == 5000.5


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ('k,v\na,12\na,"1,234"\n', 1234, 1.234),
        ("k;v\na;12\na;1,234\n", 1234, 1.234),
        ("k;v\na;12\na;1.234\n", 1.234, 1234),
        ("12\n13\n1,234\n", 1234, 1.234),
    ],
)
def test_an_ambiguous_number_asks_for_the_decimal_mark(saved, content, point, comma):
    path = saved(content)
    assert "row 3" in refusal(path)
    assert "--decimal" in refusal(path)
    assert read(path, decimal=".")["x"][-1] == point
    assert read(path, decimal=",")["x"][-1] == comma


def test_a_later_number_settles_an_ambiguous_one(saved):
    path = saved("k;v\n" + "a;1.234\n" * 50 + "a;0,5\n")
    assert read(path, batch_rows=10)["x"].unique().sort().to_list() == [0.5, 1234]


def test_bare_numbers_with_commas_may_be_one_column_or_two(saved):
    path = saved("1,5\n2,25\n")
    assert "--separator" in refusal(path)
    assert read(path, decimal=",")["x"].to_list() == [1.5, 2.25]
    assert read(path, "column_2", separator=",")["x"].to_list() == [5, 25]


@pytest.mark.parametrize(
    ("cell", "hint"),
    [
        ("broken", "--drop-invalid"),
        ("ND", "gives no limit"),
        ("12 kg", "not a number"),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_text_among_values_names_file_row_and_text(saved, cell, hint, packed):
    content = ("Title\n\nk,v\n" + '"a\nb",1.5\n' * 20 + f"\nc,{cell}\nd,2\n").encode()
    path = saved(gzip.compress(content) if packed else content)
    message = refusal(path, "v", "k", batch_rows=7)
    assert all(part in message for part in ("table.csv, row 45", repr(cell), hint))
    assert read(path, "v", "k", drop_invalid=True).rows()[-2:] == [("c", None), ("d", 2)]
    assert read(path, "v", "k", where="k <> 'c'").height == 21


def test_dropped_text_is_counted(saved):
    fits = ppbatch.fit(saved("v\n1\n2\n4\nbroken\n"), drop_invalid=True)
    assert fits.select("n", "n_dropped").row(0) == (3, 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("k,v,w\na,1,2\nb,1,5,2\n", "row 3 has 4 fields"),
        ("k,v\na,1,5\nb,2,5\n", "row 2 has 3 fields"),
        ("k,v\na,1.5\nb", "row 3 ends after 1 of 2"),
        ('k,v\na,1.5\n"b,2\nc,3\n', "row 3 is not valid CSV"),
        ("k;v\na;1,5\nb;2,5\nc;3.5\n", "--decimal"),
        ("k,v,v\na,1,2\n", "several columns named 'v'"),
        ("k,v\na,1\nunit,kg\na,2\n", "'kg'"),
    ],
)
def test_malformed_tables_are_refused(saved, content, words):
    assert words in refusal(saved(content), "v", "k")


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["7", "10", "-3", "0", "NA", ""], [7, 10, -3, 0, None, None]),
        (["7", "8", "007"], ["7", "8", "007"]),
        (["7", "+7"], ["7", "+7"]),
        (["0", "-0"], ["0", "-0"]),
        (["9007199254740993", "9007199254740992"], [9007199254740993, 9007199254740992]),
        (["9007199254740993", "0.5"], ["9007199254740993", "0.5"]),
        (["1", "99999999999999999999"], ["1", "99999999999999999999"]),
        (["1", "0.5"], [1.0, 0.5]),
        (["1.0", "0.5"], [1.0, 0.5]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1", "1.0"], ["1", "1.0"]),
        (["1e3", "1000"], ["1e3", "1000"]),
        (["NA", "EU", ""], ["NA", "EU", None]),
        (["TRUE", "false"], [True, False]),
        (["2026-01-02", ""], [date(2026, 1, 2), None]),
        (["x^2", "x^3"], ["x^2", "x^3"]),
    ],
)
@pytest.mark.parametrize("batch_rows", [1, 1000])
def test_keys_stay_distinct_and_as_written(saved, cells, keys, batch_rows):
    path = saved("k,v\n" + "".join(f"{cell},1\n" for cell in cells))
    found = read(path, "v", "k", batch_rows=batch_rows)["k"].to_list()
    assert [(key, type(key)) for key in found] == [(key, type(key)) for key in keys]


def test_a_row_is_blank_only_if_all_its_columns_are(saved):
    assert read(saved("k,v,note\n,,kept\n,,\na,1,\n"), "v", "k").rows() == [(None, None), ("a", 1)]


def test_names_match_in_another_case_when_only_one_fits(saved):
    assert read(saved(" Site ,LOAD\na,1\n"), "load", "site", where="load > 0").rows() == [("a", 1)]
    assert "exactly" in refusal(saved("Load,LOAD\n1,2\n"), "load")


def test_expressions_see_numbers_and_times(saved):
    path = saved("id;temp;at;v\n007;1,50;2026-01-01 10:00;1,5\n7;2,50;2026-02-01 10:00;2,5\n")
    for where in ("temp > 2", "id = '7'", "at >= '2026-01-15'", "v > 2"):
        assert read(path, "v", where=where)["x"].to_list() == [2.5]
    assert read(path, "v", pl.col("at").dt.month()).rows() == [(1, 1.5), (2, 2.5)]


@pytest.mark.parametrize("content", ["k,w,v\n", "k,w,v\n,,1\n"])
def test_an_empty_column_compares_with_anything(saved, content):
    assert read(saved(content), "v", "k", where="k > 1 OR w = 'a'").height == 0
    assert ppbatch.fit(saved(content), "v", "k", where="k IS NULL").height == content.count("1")


def test_a_header_alone_gives_an_empty_result(saved):
    fits = ppbatch.fit(saved("site,load\n"), "load", "site")
    assert (fits.height, fits.columns[:3]) == (0, ["site", "dist", "status"])


@pytest.mark.parametrize("packed", [False, True])
def test_batches_are_bounded_and_cut_outside_quotes(saved, packed):
    content = ("k,v\n" + "".join(f'"a\n{row % 7}",{row}\n' for row in range(10_000))).encode()
    source = source_of(saved(gzip.compress(content) if packed else content), "v", "k", batch_rows=1000)
    batches = batches_of(source)
    assert max(map(len, batches)) <= 1500
    assert np.concatenate([batch.values for batch in batches]).tolist() == list(range(10_000))
    assert len(source.pieces) == (1 if packed else len(batches))


def test_small_files_share_a_loader_and_errors_name_the_right_one(saved, tmp_path):
    for number in range(5):
        saved(f"k,v\n{number},1.5\n" if number % 2 else f"V,K\n2,{number}\n", f"{number}.csv")
    assert len(source_of(tmp_path, "v", "k").pieces) == 1
    assert read(tmp_path, "v", "k").rows() == [(0, 2), (1, 1.5), (2, 2), (3, 1.5), (4, 2)]
    saved("k,v\n007,1\n007,oops\n", "3.csv")
    assert "3.csv, row 3" in refusal(tmp_path, "v", "k")
    assert read(tmp_path, "v", "k", drop_invalid=True).rows()[2:4] == [("2", 2), ("007", 1)]


def test_standard_input_is_copied_so_that_it_can_be_read_again(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(GERMAN.encode()))))
    source = source_of("-", "load", "site", scratch=lambda: tmp_path)
    assert (source.local_only, source.files) == (True, ())
    assert [len(batches_of(source)[0]) for _ in range(2)] == [4, 4]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True)
    writer.start()
    assert read(pipe, "load", "site").rows() == ROWS
