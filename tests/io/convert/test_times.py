from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tests.io.reading import read, refusal

MOMENTS = [datetime(2026, 4, 3, 15, 30), datetime(2026, 4, 25, 0, 0)]


def table_of(cells):
    return "t;v\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-04-03T15:30:00", "2026-04-25T00:00:00"],
        ["2026-04-03 15:30:00.250", "2026-04-25"],
        ["2026/04/03 15:30", "2026/04/25 00:00"],
        ["03/04/2026 15:30", "25/04/2026"],
        ["4/3/2026 3:30 PM", "4/25/2026 12:00:00 AM"],
        ["4/3/26 15:30", "4/25/26 0:00"],
        ["03.04.2026, 15:30", "25.04.2026, 00:00"],
        ["3 Apr 2026 15:30", "25 April 2026 00:00"],
        ["03-Apr-26 15:30", "25-Apr-26 00:00"],
        ["April 3, 2026 3:30 PM", "April 25, 2026"],
    ],
    ids=lambda cells: cells[0],
)
@pytest.mark.parametrize("batch_rows", [1, 1000])
def test_spellings_of_a_time(saved, cells, batch_rows):
    times = read(saved(table_of([*cells, "NA"])), "v", time="t", every="30m", batch_rows=batch_rows)
    assert times["time"].to_list() == [*MOMENTS, None]


def test_dates_stay_dates(saved):
    months = read(saved(table_of(["20260403", "20260525"])), "v", time="t", every="1mo")
    assert months["time"].to_list() == [date(2026, 4, 1), date(2026, 5, 1)]


def test_offsets_are_converted_to_utc_with_a_notice(saved, caplog):
    path = saved(table_of(["2026-04-03T17:30:00+02:00", "2026-04-25 00:00:00Z"]))
    assert read(path, "v", time="t", every="1m")["time"].to_list() == [m.replace(tzinfo=UTC) for m in MOMENTS]
    assert "follow UTC" in caplog.text


def test_an_ambiguous_date_asks_for_its_format(saved):
    path = saved(table_of(["01/01/2026 10:00", "03/04/2026 10:00"]))
    message = refusal(path, "v", time="t", every="1d")
    assert all(part in message for part in ("row 3", "03/04/2026", "--time-format", "'%d/%m/%Y %H:%M'"))
    days = read(path, "v", time="t", every="1d", time_format="%m/%d/%Y %H:%M")
    assert days["time"][1] == datetime(2026, 3, 4)


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-04-03", "soon"],
        ["25/04/2026", "04/25/2026"],
        ["2026-04-03 10:00Z", "2026-04-03 10:00"],
        ["2026-04-03 10:00", "2026-04-03 10:00Z"],
        ["2026-04-03", "2026-02-30"],
        ["2026-04-03", "46115"],
    ],
)
def test_a_cell_that_is_no_time_is_refused(saved, cells):
    assert "--time-format" in refusal(saved(table_of(cells)), "v", time="t", every="1d", drop_invalid=True)


def test_seconds_of_any_year_by_their_format():
    table = pl.DataFrame({"t": [-86_400, 5], "v": 1.0})
    assert "%s" in refusal(table, "v", time="t", every="1d")
    days = read(table, "v", time="t", every="1d", time_format="%s")["time"]
    assert days.to_list() == [datetime(1969, 12, 31), datetime(1970, 1, 1)]
    milliseconds = pl.DataFrame({"t": [1_700_000_000_000], "v": 1.0})
    assert "does not follow" in refusal(milliseconds, "v", time="t", every="1d", time_format="%s")


@pytest.mark.parametrize("dtype", [pl.Int64, pl.UInt64, pl.Float64, pl.String])
@pytest.mark.parametrize(
    ("unit", "power"), [("seconds", 0), ("milliseconds", 3), ("microseconds", 6), ("nanoseconds", 9)]
)
def test_counts_since_1970_are_told_by_their_size(caplog, dtype, unit, power):
    moments = [datetime(1985, 1, 1), datetime(2026, 4, 25, 10, 59, 59), datetime(2090, 7, 1, 23)]
    counts = [(moment - datetime(1970, 1, 1)) // timedelta(seconds=1) * 10**power for moment in moments]
    table = pl.DataFrame({"t": pl.Series([None, *counts]).cast(dtype), "v": 1.0})
    hours = [moment.replace(minute=0, second=0) for moment in moments]
    assert read(table, "v", time="t", every="1h")["time"].to_list() == [None, *hours]
    assert [f"as {unit} since" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["1700000000", "1700000001", "0"], "'0' in column 't' is no time"),
        (["1700000000", "1700000001", "1700000002000"], "is no time"),
        (["2026042510", "2026042511"], "'%Y%m%d%H' or '%s'"),
        (["2604251030", "2604251040"], "'%y%m%d%H%M' or '%s'"),
        (["202604251030"], "--time-format"),
        (["20260425103000"], "--time-format"),
        (["46115.0625"], "'excel'"),
    ],
)
def test_other_counts_are_not_guessed(saved, cells, words):
    assert words in refusal(saved(table_of(cells)), "v", time="t", every="1d")


def test_a_stamp_that_ends_with_the_hour(saved):
    hours = read(saved(table_of(["2026042510"])), "v", time="t", every="1h", time_format="%Y%m%d%H")
    assert hours["time"].to_list() == [datetime(2026, 4, 25, 10)]


def test_a_spreadsheets_day_numbers(saved):
    # 1 January 2000 is day 36526.
    days = [36526.3958333333, 36527]
    expected = [datetime(2000, 1, 1, 9, 30), datetime(2000, 1, 2)]
    for data in pl.DataFrame({"t": days, "v": 1.0}), saved("t;v\n36526,3958333333;1\n36527;1\n"):
        assert "'excel'" in refusal(data, "v", time="t", every="30m")
        assert read(data, "v", time="t", every="30m", time_format="excel")["time"].to_list() == expected


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ("1D", "1d"),
        ("D", "1d"),
        ("15min", "15m"),
        ("15T", "15m"),
        ("2 Hours", "2h"),
        ("1h 30min", "1h30m"),
        ("1 month", "1mo"),
        (timedelta(days=7), "7d"),
        (timedelta(hours=36), "36h"),
        (np.timedelta64(1500, "ms"), "1500ms"),
    ],
)
def test_other_spellings_of_a_length(given, plain):
    table = pl.DataFrame({"t": MOMENTS, "v": 1.0})
    windows = read(table, "v", time="t", every=given)["time"]
    assert windows.to_list() == table["t"].dt.truncate(plain).to_list()


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", date(2025, 3, 30), 23),
        ("Europe/Berlin", date(2025, 10, 26), 25),
        ("America/Havana", date(2025, 11, 2), 25),
        ("America/Sao_Paulo", date(2018, 11, 4), 23),
    ],
)
def test_windows_follow_the_time_zone_across_clock_changes(zone, day, hours):
    year = pl.datetime_range(date(day.year, 1, 1), date(day.year, 12, 31), "1h", time_zone="UTC", eager=True)
    table = pl.DataFrame({"t": year.dt.convert_time_zone(zone), "v": 1.0})
    days = read(table, "v", time="t", every="1d").filter(pl.col("time").dt.date() == day)
    assert (days.height, days["time"].n_unique()) == (hours, 1)
    assert read(table, "v", time="t", every="1h")["time"].n_unique() == table.height


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "t", "every": "daily"}, "no window length"),
        ({"time": "t", "every": "0d"}, "no window length"),
        ({"time": "t", "every": "1M"}, "no window length"),
        ({"time": "t", "every": "MS"}, "no window length"),
        ({"time": "t", "every": timedelta(0)}, "no window length"),
        ({"time": "t", "every": timedelta(hours=-1)}, "no window length"),
        ({"time": "t"}, "needs every"),
        ({"every": "1d"}, "needs time"),
        ({"time": "v", "every": "1d"}, "not dates or times"),
        ({"time": "t", "every": "1d", "time_format": "%Y"}, "Leave it out"),
    ],
)
def test_mistaken_window_options(options, words):
    assert words in refusal(pl.DataFrame({"t": MOMENTS, "v": 1.0}), "v", **options)


@pytest.mark.parametrize("cell", ["26-04-23", "26/04/23", "26.04.23", "26-04-23 10:00", "260411", "15/06/55"])
def test_a_year_of_two_digits_is_not_guessed(saved, cell):
    assert "--time-format" in refusal(saved(table_of([cell])), "v", time="t", every="1d")


def test_a_year_of_two_digits_may_come_first(saved):
    days = read(saved(table_of(["26-04-23"])), "v", time="t", every="1d", time_format="%y-%m-%d")
    assert days["time"].to_list() == [date(2026, 4, 23)]
    assert read(saved(table_of(["99-04-23"])), "v", time="t", every="1d")["time"][0] == date(1999, 4, 23)
