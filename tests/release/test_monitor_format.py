"""monitor-format-1.parquet has the results for the first 30 days of `readings`. Never write it anew."""

import json
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

import ppbatch
from tests import naive_monitor

STORED = Path(__file__).with_name("monitor-format-1.parquet")
OPTIONS = {"value": "x", "by": "sensor", "time": "time", "every": "1d", "alpha": 0.05}
NEXT_NIGHT = [
    ("a", 1.33, 0.06451612903225806, None),
    ("b", 52.1, 0.010752688172043012, "higher"),
    ("c", 1.28, 0.06451612903225806, None),
    ("d", None, None, "silent"),
]


def readings(days):
    """Plain arithmetic, which no library's version changes. On day 30, b jumps and d stops."""
    rows = [
        (sensor, date(2026, 1, 1) + timedelta(day), pow(7 + day * 24 + hour, 5 + k, 1009) / 64 + 40 * jumps)
        for day in days
        for k, sensor in enumerate("abcd")
        for jumps in [(sensor, day) == ("b", 30)]
        for hour in range(0 if (sensor, day) == ("d", 30) else 24)
    ]
    return pl.DataFrame(rows, ["sensor", "time", "x"], orient="row")


def test_format_1_serves_as_past():
    found = ppbatch.monitor(readings([30]), past=STORED, **OPTIONS)
    assert found.select("sensor", "score", "p_value", "change").rows() == NEXT_NIGHT


def test_the_pinned_scores_follow_the_definition():
    rows = naive_monitor.Fleet(readings(range(31)).rows(), "1d").judged(0.05)
    for sensor, score, p_value, _ in NEXT_NIGHT:
        row = rows[sensor, naive_monitor.instant(date(2026, 1, 31))]
        assert (row["score"], row["p_value"]) == (score, p_value)


def test_a_later_format_is_refused(tmp_path):
    record = json.loads(pl.read_parquet_metadata(STORED)["ppbatch"])
    assert (record["format"], record["format_version"]) == ("monitor", 1)
    later = {"ppbatch": json.dumps(record | {"format_version": 2})}
    pl.read_parquet(STORED).write_parquet(tmp_path / "later.parquet", metadata=later)
    with pytest.raises(ppbatch.PPBatchError, match=r"format 2 of monitor.*Upgrade"):
        ppbatch.monitor(readings([30]), past=tmp_path, **OPTIONS)
