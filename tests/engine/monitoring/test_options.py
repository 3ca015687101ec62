import json
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

from ppbatch import PPBatchError
from tests.engine.monitoring.fleets import BERLIN, JANUARY, fleet, monitor


@pytest.mark.parametrize(
    ("name", "given"),
    [
        (name, given)
        for name, bad in {
            "time": [None],
            "every": [None, "0d", "daily", 1, "99999999999999999999d"],
            "history": [6, 7.5, "many", True, 10**9],
            "season": ["36h", "1h", "1mo", "", 7, "99999999999999999999d"],
            "baseline": [
                "2025-01-01",
                "2025-02-01..2025-01-01",
                (1, 2),
                5,
                "2025-01-01T00:00Z..2025-02-01T00:00Z",
            ],
            "peers": ["nowhere", [], 3, ["site", "sensor"], "time"],
            "alpha": [0, 1.5, float("nan"), "low"],
        }.items()
        for given in bad
    ],
)
def test_a_bad_option_is_named_in_one_line(name, given):
    with pytest.raises(PPBatchError, match=name) as caught:
        monitor(fleet(), **{name: given})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "baseline",
    [
        "2025-01-03..2025-01-17",
        (date(2025, 1, 3), date(2025, 1, 17)),
        ("2025-01-02T23:00Z", "2025-01-17T01:00+02:00"),
    ],
)
def test_spellings_of_a_baseline_agree(baseline):
    data = fleet(zone=BERLIN)
    assert monitor(data, baseline=baseline).equals(monitor(data, baseline=JANUARY))


@pytest.mark.parametrize("unit", ["ms", "ns"])
@pytest.mark.parametrize("zone", [None, BERLIN])
@pytest.mark.parametrize(
    "options", [{"history": 100_000, "season": "52w"}, {"baseline": (datetime.min, datetime(2025, 1, 20))}]
)
def test_a_reach_beyond_the_calendar_works(options, zone, unit):
    data = fleet(zone=zone).with_columns(pl.col("time").dt.cast_time_unit(unit))
    whole, last = monitor(data, **options), pl.col("time").dt.month() == 2
    assert monitor(data.filter(last), past=whole, **options).equals(whole.filter(last))


def test_no_rows_give_the_columns():
    assert monitor(fleet().clear()).equals(monitor(fleet()).clear())


@pytest.mark.parametrize("peers", [None, "all"])
@pytest.mark.parametrize("power", [-900, -200, 200, 1000])
def test_the_unit_of_the_readings_does_not_matter(power, peers):
    # The rounded sensor is left out, since its resolution has four decimal digits.
    data, verdict = fleet().filter(pl.col("sensor") != 5), ["status", "score", "p_value", "change"]
    scaled = data.with_columns(pl.col("x") * 2.0**power)
    assert monitor(scaled, peers=peers)[verdict].equals(monitor(data, peers=peers)[verdict])


@pytest.mark.parametrize("wild", [1.797e308, -1.797e308, 3.4e38])
def test_a_wild_reading_is_flagged_and_leaves_the_rest_scored(wild):
    day = datetime(2025, 2, 10)
    at = (pl.col("time") == day) & (pl.col("sensor") == 6)
    found = monitor(fleet().with_columns(x=pl.when(at).then(wild).otherwise("x")))
    assert found.filter(at).select("score", "flagged").row(0) == (1e6, True)
    assert found["status"].equals(monitor(fleet())["status"])
    assert found.filter(pl.col("time") > day, sensor=6)["score"].max() < 100


@pytest.mark.slow
def test_the_command_counts_and_fails_on_flags(command, tmp_path):
    fleet().write_csv(tmp_path / "in.csv")
    line = "monitor in.csv --value x --by site --by sensor --time time --every 1d --past results"
    line = [*line.split(), "-o", "results/a.parquet", "--summary", "s.json"]
    done, expected = command(*line, "--fail-on-flagged"), monitor(fleet(), alpha=0.01)
    assert done.returncode == 3, done.stderr
    assert pl.read_parquet(tmp_path / "results/a.parquet")["score"].equals(expected["score"])
    summary, counts = (
        json.loads((tmp_path / "s.json").read_text()),
        dict(expected["status"].value_counts().rows()),
    )
    assert (summary["groups"], summary["groups_by_status"]) == (expected.height, counts)
    assert summary["groups_flagged"] == expected["flagged"].sum()
    assert f"{summary['groups_flagged']} windows flagged" in done.stderr
    for status in ("learning", "partial", "silent"):
        assert any(
            text.startswith(f"{counts[status]} ") and status in text for text in done.stderr.split("\n")
        )
    assert f"{summary['groups_untested']} of the {counts['ok']} scored windows could not be" in done.stderr
    assert command(*line).returncode == 0
    calm = command(*line, "--fail-on-flagged", "--where", "sensor = 0")
    assert calm.returncode == 0, calm.stderr


@pytest.mark.parametrize(
    ("sensors", "days", "untested", "is_told"),
    [(30, 8, 30, True), (30, 9, 30, False), (10, 40, 20, False), (3, 30, 21, True), (1, 26, 19, True)],
)
def test_a_small_pool_is_told_of_only_beyond_a_short_start(
    tmp_path, caplog, sensors, days, untested, is_told
):
    """At alpha 0.05 a pool needs 19 scores, and scoring starts on the eighth day."""
    sensor, day, _ = np.indices((sensors, days, 5)).reshape(3, -1)
    x = np.random.default_rng(0).normal(size=len(day))
    data = pl.DataFrame({"sensor": sensor, "time": np.datetime64("2025-01-01") + day, "x": x})
    summary = monitor(data, by="sensor", output=tmp_path / "out.parquet")
    assert (summary.groups_untested, summary.pool_is_small) == (untested, is_told)
    assert ("could not be flagged" in caplog.text) == is_told
