import gzip

import numpy as np
import pytest

from tests.io.reading import read, refusal

BODY = "a,1,5\na,2,6\nb,4,7\n"
ROWS = [("a", 1), ("a", 2), ("b", 4)]
UNITS = [
    ",degC,\n",
    "-,[mm],[s]\n",
    "name,mg/L,%\n",
    ",widgets,\n",
    "string,double,int64\n",
    "5s,8n,10d\n",
    "#label,height,width\n",
    "---,---,---\n",
    "-,-,-\n",
    ",---,---\n",
    "-,,\n,kPa,K\n",
    "Units,10^3/uL,0-100\n",
    ",Deg C,Volts\n,Avg,Smp\n",
    "\n,m3/s,1/s\n\n",
    "# checked on 3 May\n,kPa,K\n",
]

LOGGER = (
    '"TOA5","Hill","CR300","17","x","CPU:a.CR3","21","Hourly"\r\n"TIMESTAMP","RECORD","AirT"\r\n'
    '"TS","RN","Deg C"\r\n"","","Avg"\r\n"2030-05-01 00:00:00",0,"NAN"\r\n"2030-05-01 01:00:00",1,20.4\r\n'
)
WIDE_LOGGER = (
    "TOA5,Hill,CR300,17,x,CPU:a.CR3,21,Hourly\nTIMESTAMP,RECORD,AirT,a,b,c,d,e\nTS,RN,,,,,,\n"
    ",,Smp,WVc,WVc,WVc,WVc,WVc\n2030-05-01 00:00:00,0,20.4,1,2,3,4,5\n"
)
GAUGE = (
    "#\n# Peaks, by gauge; see peak_va, in cfs\n#\n" * 90
    + "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\n5s\t15s\t10d\t6s\t8s\t33s\t8s\n"
    + "USGS\t0100\t1902-00-00\t\t410\t2,7\t3.5\nUSGS\t0100\t1990-04-10\t07:45\t424\n"
    + "USGS\t0100\t1991-04-10\t\t99\t\t2.5\n"
)
BUOY = (
    "#YY  MM DD hh mm WDIR  WVHT  TIDE\n#yr  mo dy hr mn degT     m    ft\n"
    "2030 06 28 18 50   MM   1.2    MM\n2030 06 28 18 20  110   1.1    MM\n"
)
ANNOTATED = (
    "#group,false,false,false,false,true\r\n#datatype,string,long,dateTime:RFC3339,double,string\r\n"
    "#default,_result,,,,\r\n,result,table,_time,_value,host\r\n,,0,2030-01-01T00:00:00Z,20.1,a\r\n\r\n"
)
FIELD_FILES = {
    "logger": (LOGGER, "AirT", [None, 20.4]),
    "logger as wide as its first line": (WIDE_LOGGER, "AirT", [20.4]),
    "gauge": (GAUGE, "peak_va", [410, 424, 99]),
    "buoy": (BUOY, "WVHT", [1.2, 1.1]),
    "annotated": (ANNOTATED, "_value", [20.1]),
    "comments": ("# v is a load\n# k v\n# - kN\na 1\nb 2\n", "v", [1, 2]),
    "markdown": ("| k | v |\n|---|---|\n| a | 1 |\n| b | 2 |\n", "v", [1, 2]),
    "byte order mark": ("\ufeffv,k\nkN,\n1,a\n2,b\n", "v", [1, 2]),
}


@pytest.mark.parametrize("units", UNITS)
def test_rows_of_units_are_skipped_with_a_notice(table, caplog, units):
    text = "k,v,w\n" + units + BODY
    assert read(table(text), "v", "k", drop_invalid=True).rows() == ROWS
    assert "below its header" in caplog.text
    for joined in (text * 2, "k,v,w\n" + BODY + text):
        assert read(table(joined), "v", "k", batch_rows=1, drop_invalid=True).rows() == ROWS * 2


@pytest.mark.parametrize(
    "row",
    [
        "c,NA,NA",
        "c,ND,ND",
        ",ND,",
        "c,<0.5,<1",
        "c,spilled,lost",
        "a,m,s",
        "c,F,",
        "c,mm,3",
        "k,ND,ND",
        "c,5s,",
    ],
)
def test_a_spoilt_first_reading_is_data(table, caplog, row):
    rows = read(table(f"k,v,w\n{row}\n{BODY}" * 2), "v", "k", drop_invalid=True).rows()
    assert rows == [(row.split(",")[0] or None, None), *ROWS] * 2
    assert "below its header" not in caplog.text


@pytest.mark.parametrize("cell", ["ND", "MM", "T", "M", "spilled", "(missing)"])
def test_a_word_that_is_no_unit_is_refused_in_a_lone_column(saved, cell):
    assert "row 2" in refusal(saved(f"v\n{cell}\n1\n2\n"), "v")


def test_a_table_of_text_keeps_its_rows(table):
    assert read(table("k,v\nx,kg\ny,m\n"), "v", "k", drop_invalid=True)["k"].to_list() == ["x", "y"]


def test_a_key_may_equal_the_name_of_its_column(table):
    rows = read(table("k,v\nk,1\nk,spilled\nb,2\n"), "v", "k", drop_invalid=True).rows()
    assert rows == [("k", 1), ("k", None), ("b", 2)]


def test_rows_keep_their_numbers(table):
    text = "Loads\nk,v,w\n,kN,s\n,Avg,Max\n" + BODY
    assert "row 8" in refusal(table(text + "b,7x7,1\n"), "v", "k")
    assert "row 15" in refusal(table(text * 2 + "b,7x7,1\n"), "v", "k", batch_rows=2)


@pytest.mark.parametrize(("text", "value", "values"), FIELD_FILES.values(), ids=FIELD_FILES)
def test_field_files_alone_joined_and_packed(saved, text, value, values):
    assert read(saved(text, "t.dat"), value)["x"].to_list() == values
    for content in ((text * 3).encode(), gzip.compress((text * 3).encode())):
        for rows in (1, 1000):
            assert read(saved(content, "t.dat"), value, batch_rows=rows)["x"].to_list() == values * 3


@pytest.mark.parametrize(("text", "value", "_"), FIELD_FILES.values(), ids=FIELD_FILES)
def test_the_header_is_found_without_a_right_name(saved, text, value, _):
    assert repr(value) in refusal(saved(text, "t.dat"), value + "x")


def test_each_file_of_a_folder_has_its_own_units(saved, tmp_path):
    for number, rest in enumerate([BODY, ",kN,s\n" + BODY, ",kN,s\n", ",kN,s\n,Avg,Max\n" + BODY, BODY]):
        saved("k,v,w\n" + rest, f"{number}.csv")
    assert read(tmp_path, "v", "k", drop_invalid=True).rows() == ROWS * 4


@pytest.mark.parametrize("mark", ["#", "# "])
@pytest.mark.parametrize("above", ["", "# Loads, by site, in May, 2030\n#\n"])
def test_a_header_may_start_with_a_hash(saved, mark, above):
    path = saved(f"{above}{mark}k,v,w\n{BODY}" * 2)
    assert read(path, "v", "k").to_dict(as_series=False) == {"k": list("aabaab"), "x": [1, 2, 4] * 2}
    assert read(path, "v", f"{mark}k").columns[0] == f"{mark}k"
    assert read(path, "v", where="k = 'b'")["x"].to_list() == [4, 4]


@pytest.mark.parametrize("last", ["#3", "c"])
def test_keys_may_start_with_a_hash(table, last):
    rows = read(table(f"#,v\n#1,5\n#two,6\n{last},7\n" * 2), "v", "#").rows()
    assert rows == [("#1", 5), ("#two", 6), (last, 7)] * 2


@pytest.mark.parametrize("seed", range(8))
def test_joined_tables_give_their_readings_wherever_they_are_cut(saved, seed):
    random, text, rows = np.random.default_rng(seed), "", []
    for _ in range(4):
        order = random.permutation(3)
        own = [(f"s{random.integers(3)}", random.integers(99) / 4, 7) for _ in range(random.integers(1, 9))]
        lines = [("k", "v", "w"), *[("", "kN", "s"), ("", "Avg", "Max")][: random.integers(3)], *own]
        text += "# part\n" * random.integers(40)
        text += "".join(",".join(str(line[at]) for at in order) + "\n" for line in lines)
        rows += [row[:2] for row in own]
    path = saved(gzip.compress(text.encode()) if seed % 2 else text)
    assert read(path, "v", "k", batch_rows=int(random.integers(1, 9)), drop_invalid=True).rows() == rows


def test_a_later_table_may_name_its_columns_by_number(saved, caplog):
    text = "site\tday\t{}_00060\n15s\t20d\t14n\n{}\t2030-01-01\t5\n"
    path = saved(text.format(71, "a") + "#\n# Next\n" + text.format(9, "b"))
    assert read(path, "71_00060", "site", drop_invalid=True).rows() == [("a", 5)]
    assert "no column '71_00060'" in caplog.text


def test_joined_lone_columns_may_each_have_a_byte_order_mark(saved):
    assert read(saved("\ufeffv\n1\n2\n" * 2), "v")["x"].to_list() == [1, 2, 1, 2]


@pytest.mark.parametrize("comment", ["#", "# restarted", '## a 5" pipe, bent'])
def test_comments_among_the_rows_make_no_group(saved, caplog, comment):
    text = f"k,v,w\n{BODY}{comment}\n{BODY}"
    for content in (text, gzip.compress(text.encode())):
        assert read(saved(content), "v", "k", batch_rows=2).rows() == ROWS * 2
    assert "comments among its rows" in caplog.text
    assert "row 9" in refusal(saved(text + "b,7x7,1\n"), "v", "k")


def test_a_row_that_looks_like_a_comment_stays(table):
    rows = read(table(f"k,v,w\n{BODY}# restarted\n# 5,3,1\n# 6,2\n{BODY}"), "v", "k").rows()
    assert rows == [*ROWS, ("# 5", 3), ("# 6", 2), *ROWS]


def test_a_quoted_cell_keeps_its_lines(saved):
    assert read(saved('k,v\nb,2\n"a\n# b\nc",1\nb,2\n'), "v", "k")["k"][1] == "a\n# b\nc"


def test_a_remark_may_run_through_the_units(table):
    assert read(table("k,v,note\n,kN,seen\na,1,seen\n"), "v", "k").rows() == [("a", 1)]


@pytest.mark.parametrize("seed", range(5))
def test_any_runs_of_spaces_separate(saved, seed):
    random = np.random.default_rng(seed)
    rows = [(f"s{number % 3}", number / 4) for number in range(30)]

    def gap(least):
        return "".join(random.choice([" ", " ", "\t"], random.integers(least, 4)))

    lines = [f"{gap(0)}{key}{gap(1)}{x}{gap(0)}" + random.choice(["\n", "\r\n", "\n \n"]) for key, x in rows]
    text = "k v\n" + "".join(lines)
    assert read(saved(text + " b 1 "), "v", "k", separator=" ", batch_rows=7).rows() == [*rows, ("b", 1)]
    assert f"row {text.count(chr(10)) + 1}" in refusal(saved(text + "b 1 2\n"), "v", "k", separator=" ")
