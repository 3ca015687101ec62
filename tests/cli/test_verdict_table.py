"""The table that a terminal gets of `screen` and `monitor`."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from ppbatch.cli.verdict_table import print_verdicts
from ppbatch.job import Task


@pytest.fixture
def shown(capsys, monkeypatch):
    def show(frames, task, keys, width=80):
        monkeypatch.setenv("COLUMNS", str(width))
        print_verdicts(frames, task, keys, lambda: None)
        *table, rest, remedy = capsys.readouterr().out.splitlines()
        assert "-o FILE" in remedy
        return [line.split() for line in table], max(map(len, table)), rest

    return show


def screened(rows=300):
    q = np.random.default_rng(0).random(rows).round(2)
    return pl.DataFrame({"key": range(rows), "q_value": q, "flagged": q <= 0.05}).with_columns(
        dist=pl.lit("normal"), status=pl.lit("ok"), n=50, ppcc=0.9876543, loc=0.0
    )


@pytest.mark.parametrize("rows_per_frame", [7, 41, 300])
def test_the_worst_groups_of_every_frame_lead(shown, rows_per_frame):
    frame = screened()
    table, _, rest = shown(frame.iter_slices(rows_per_frame), Task.SCREEN, ["key"])
    assert table[0] == ["key", "flagged", "status", "dist", "q_value", "n", "ppcc"]
    assert [int(row[0]) for row in table[1:]] == sorted(range(300), key=frame["q_value"].item)[:40]
    assert "260 more rows and 1 more column." in rest


@pytest.mark.parametrize(
    ("width", "last"), [(80, "ppcc"), (52, "quantile_0.9"), (20, "status"), (5, "flagged")]
)
def test_a_narrow_terminal_loses_the_least_needed_columns(shown, width, last):
    table, widest, _ = shown(
        [screened().with_columns(pl.lit(1.5).alias("quantile_0.9"))], Task.SCREEN, ["key"], width
    )
    assert (len(table), table[0][-1]) == (41, last)
    assert widest <= max(width, len("key  flagged"))


def test_a_key_may_be_named_like_a_result(shown):
    frame = screened().rename({"flagged": "flagged_fit"}).rename({"key": "flagged"})
    table, _, _ = shown([frame], Task.SCREEN, ["flagged"])
    assert (table[0][:2], table[1][1]) == (["flagged", "flagged_fit"], "true")


def test_no_rows_leave_the_header(shown):
    assert len(shown([screened().clear()], Task.SCREEN, ["key"])[0]) == 1


def test_flagged_windows_lead_and_then_the_latest(shown):
    days = [date(2026, 1, 1) + timedelta(day) for day in range(100)]
    frame = pl.DataFrame({"time": days, "flagged": [day in (3, 20) for day in range(100)]}).with_columns(
        status=pl.lit("ok"), change=None, score=1.0, p_value=0.5, n=9, percentile_50=2.0
    )
    table, _, _ = shown(frame.iter_slices(30), Task.MONITOR, ["time"])
    assert [row[0] for row in table[1:5]] == [str(days[day]) for day in (20, 3, 99, 98)]
