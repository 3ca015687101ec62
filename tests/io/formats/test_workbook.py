from datetime import date, datetime, timedelta

import pytest
import xlsxwriter

from tests.io.reading import read, refusal

TABLE = [["site", "load"], ["007", 0.1234567890123456], [7, 1e-20], [], ["b", "2.5"], ["b", "n/a"]]
ROWS = [("007", 0.1234567890123456), ("7", 1e-20), ("b", 2.5), ("b", None)]


@pytest.fixture
def workbook(tmp_path):
    def save(corner=(0, 0), **sheets):
        with xlsxwriter.Workbook(path := tmp_path / "t.xlsx", {"default_date_format": "yyyy-mm-dd"}) as book:
            hours = book.add_format({"num_format": "[h]:mm:ss"})
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for down, row in enumerate(rows, corner[0]):
                    for across, cell in enumerate(row, corner[1]):
                        if str(cell).startswith("#"):
                            sheet.write_formula(down, across, "=1/0", None, cell)
                        else:
                            sheet.write(down, across, cell, hours if isinstance(cell, timedelta) else None)
        return path

    return save


@pytest.mark.parametrize("corner", [(0, 0), (3, 2)])
@pytest.mark.parametrize("title", [[], [["Loads"], []]])
def test_a_table_anywhere_on_its_sheet_keeps_every_digit(workbook, corner, title):
    path = workbook(corner, Data=[*title, *TABLE, ["Total", 2.6]])
    assert read(path, "load", "site", batch_rows=3).rows() == ROWS


def test_the_sheet_is_the_one_with_the_columns(workbook, caplog):
    path = workbook(Empty=[], Notes=[["Made by Ann"]], Data=TABLE)
    assert read(path, "load", "site").rows() == ROWS
    assert "'Data'" in caplog.text


def test_several_fitting_sheets_need_a_choice(workbook):
    path = workbook(May=TABLE, June=[["site", "load"], [1, 2]])
    assert "--sheet" in refusal(path, "load")
    assert read(path, "load", "site", sheet="june").rows() == [(1, 2)]
    assert "'June'" in refusal(path, "load", sheet="Jun")


@pytest.mark.parametrize("cell", ["#DIV/0!", "broken", True, date(2026, 1, 2)])
def test_a_cell_that_is_no_number_names_sheet_and_row(workbook, cell):
    path = workbook((2, 1), Data=[["v"], [1.5], [], [cell], ["#N/A"], [2]])
    assert "t.xlsx, sheet 'Data', row 6" in refusal(path, "v")
    assert read(path, "v", drop_invalid=True)["x"].to_list() == [1.5, None, None, 2]


def test_numbers_beside_text_with_decimal_commas(workbook):
    assert read(workbook(Data=[["v"], [1.234], ["2,5"], [3]]))["x"].to_list() == [1.234, 2.5, 3]


def test_dates_durations_and_flags(workbook):
    rows = [
        [date(2026, 1, 2), datetime(2026, 1, 2, 3, 4), timedelta(hours=36), True],
        [date(2026, 1, 3), date(2026, 1, 3), timedelta(minutes=1), False],
    ]
    path = workbook(Data=[["day", "at", "life", "running"], *rows])
    assert read(path, "life", "day", time="at", every="1h", censored="running").rows() == [
        (date(2026, 1, 2), datetime(2026, 1, 2, 3), 129_600, 1, True),
        (date(2026, 1, 3), datetime(2026, 1, 3), 60, 1, False),
    ]


def test_a_chart_sheet_is_passed_over(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Data!$A$2:$A$3"})
        book.add_chartsheet().set_chart(chart)
        book.add_worksheet("Data").write_column("A1", ["v", 1, 2])
    assert read(path)["x"].to_list() == [1, 2]


def test_empty_sheets(workbook):
    assert "is empty" in refusal(workbook(Data=[]))
    assert read(workbook(Data=[["k", "v"]]), "v", "k").shape == (0, 2)
