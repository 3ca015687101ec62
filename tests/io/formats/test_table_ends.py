import pytest

from tests.io.reading import read, refusal

TOP = "k,v\na,1\na,2\na,4\n"
ROWS = [("a", 1), ("a", 2), ("a", 4)]
B = [("b", 5), ("b", 6)]
# What follows the table, the rows that it adds, and words of the notice.
ENDINGS = [
    ("Total,7\nAverage,2.33\n", [], "'Average'"),
    ("\nMean,2.33\nSD,1.53\nn,3\n", [], "'SD'"),
    ("Total:,7\nPer day,3.5\n\nPrepared by,Ann\n", [], "'Per day'"),
    ("Total,7\nEnd\n", [], "'End'"),
    ("Source: lab, 2026\n", [], "Source"),
    ("```\n", [], "```"),
    ("Max,4\n", [], "'Max'"),
    ("Mean,9\n", [("Mean", 9)], "read as data"),
    ("Total,7\nTotal,8\n", [("Total", 7), ("Total", 8)], "read as data"),
    ("Mean,5\nMean,6\nTotal,18\n", [("Mean", 5), ("Mean", 6)], "'Total'"),
    ("k,v\nb,5\nb,6\n", B, "repeats its header"),
    ("V,K\n5,b\n6,b\n", B, "by name"),
    ("Total,7\n\nSecond run\nk,v\nb,5\nb,6\nTotal,11\n", B, "'Total'"),
    ("\n#group,false,false\n#default,,\nk,w,v\nb,50,5\nb,60,6\n", B, "by name"),
    ("k,w\nc,50\n\nk,v\nb,5\nb,6\n", B, "no column 'v'"),
    ("\nsite,hum,volts\nc,50,3\n", [], "no column 'v'"),
]


@pytest.mark.parametrize(("ending", "more", "words"), ENDINGS)
def test_what_follows_a_table(table, caplog, ending, more, words):
    path = table(TOP + ending)
    assert read(path, "v", "k").rows() == ROWS + more
    assert words in caplog.text
    assert read(path, "v", "k", batch_rows=1, drop_invalid=True).rows() == ROWS + more


def test_a_table_of_nothing_but_such_labels_is_data(table):
    assert read(table("k,v\nMean,3\nTotal,9\n"), "v", "k").rows() == [("Mean", 3), ("Total", 9)]


def test_a_table_without_the_key_is_refused(table):
    assert "row 6 starts another table" in refusal(table(TOP + "\nw,v\n1,2\n"), "v", "k", drop_invalid=True)


def test_rows_of_later_tables_keep_their_numbers(table):
    assert "row 9" in refusal(table(TOP + "v,k\n5,b\nv,k\n6,b\n7x7,b\n"), "v", "k")


def test_a_group_named_total_is_known_by_a_row_far_above(table):
    path = table("k,v\nTotal,1\n" + "abcdefghijklmno,1\n" * 1200 + "Total,2\nAverage,1\n")
    assert read(path, "v", "k", batch_rows=500).rows()[-2:] == [("abcdefghijklmno", 1), ("Total", 2)]


def test_a_header_inside_a_quoted_cell_is_text(saved):
    assert read(saved('k,v\n"a\nv,k\nb",1\nc,2\n'), "v", "k").rows() == [("a\nv,k\nb", 1), ("c", 2)]
