import gzip

import pytest
import xlsxwriter


@pytest.fixture(params=["csv", "gzip", "xlsx"])
def table(request, saved, tmp_path):
    def save(text):
        if request.param != "xlsx":
            return saved(gzip.compress(text.encode()) if request.param == "gzip" else text)
        with xlsxwriter.Workbook(path := tmp_path / "t.xlsx", {"strings_to_numbers": True}) as book:
            sheet = book.add_worksheet()
            for row, line in enumerate(text.splitlines()):
                sheet.write_row(row, 0, line.split(","))
        return path

    return save
