from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from ppbatch import PPBatchError
from ppbatch.engine.monitoring.judging import Judging
from tests.engine.monitoring.fleets import BERLIN, CASES, JANUARY, fleet, monitor

TIME, NIGHT = pl.col("time"), datetime(2025, 2, 10)
TONIGHT = TIME.dt.date() == NIGHT.date()


def assert_same(found, expected):
    assert expected.height
    assert_frame_equal(found, expected, check_exact=True)


def nights(data, options, random, most):
    """Filters for runs of whole windows. The first takes in any baseline."""
    starts = data["time"].dt.truncate(options.get("every", "1d")).unique().sort()
    place = 21 if "baseline" in options else 1
    yield starts[:place]
    while place < len(starts):
        yield starts[place : (place := place + int(random.integers(1, most + 1)))]


@pytest.mark.parametrize(("shape", "options"), CASES)
@pytest.mark.slow
def test_a_frame_as_past_gives_the_rows_of_one_run(shape, options):
    data, random = fleet(2, **shape), np.random.default_rng(2)
    whole = monitor(data, **options)
    past, window = whole.clear(), TIME.dt.truncate(options.get("every", "1d"))
    for starts in nights(data, options, random, 6):
        tonight = window.is_in(starts.implode())
        found = monitor(data.filter(tonight), past=past, **options)
        assert_same(found, whole.filter(tonight))
        past = pl.concat([found, past])


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "options"), CASES)
def test_files_as_past_give_the_rows_of_one_run(tmp_path, shape, options):
    data, random, folder = fleet(3, **shape), np.random.default_rng(3), tmp_path / "not" / "yet"
    whole, window, done = monitor(data, **options), TIME.dt.truncate(options.get("every", "1d")), []

    def run(number, starts, past):
        tonight, output = window.is_in(starts.implode()), folder / f"{number}.parquet"
        monitor(data.filter(tonight), past=past, output=output, **options)
        assert_same(pl.read_parquet(output), whole.filter(tonight))

    for number, starts in enumerate(nights(data, options, random, 3)):
        run(number, starts, [folder, f"{folder}/*.parquet", list(folder.glob("*"))][number % 3])
        done.append((number, starts))
    for repeated in (done[-1], done[len(done) // 2], done[0]):
        run(*repeated, folder)


@pytest.mark.parametrize("options", [{}, {"season": "1h"}])
def test_the_repeated_hour_leaves_the_pool_as_in_one_run(options):
    start, options = datetime(2025, 10, 25, 12), {"every": "15m", "history": 7, "by": None} | options
    times = pl.datetime_range(start, start + timedelta(days=29), "5m", time_zone=BERLIN, eager=True)
    data = pl.DataFrame({"time": times, "x": np.random.default_rng(0).normal(size=len(times))})
    whole = monitor(data, **options)
    for minute in (0, 15, 30, 45):
        now = TIME.dt.truncate("15m") == pl.datetime(2025, 11, 23, 2, minute, time_zone=BERLIN)
        assert_same(monitor(data.filter(now), past=whole, **options), whole.filter(now))


def test_early_readings_of_tomorrow_silence_nobody_and_are_superseded(tmp_path):
    data = fleet()
    whole = monitor(data)
    monitor(data.filter(TIME < NIGHT), output=tmp_path / "first.parquet")
    for day in range(4):
        start, output = NIGHT + timedelta(days=day), tmp_path / f"{9 - day}.parquet"
        today = TIME.dt.date() == start.date()
        early = (start + timedelta(days=1) == TIME) & (pl.col("sensor") == 6)
        monitor(data.filter(today | early), past=tmp_path, output=output)
        found = pl.read_parquet(output)
        assert found.filter(today).equals(whole.filter(today))
        assert found.filter(~today)["status"].to_list() == ["partial"] * data.filter(early).height


def test_late_readings_of_yesterday_are_told_of_and_spoil_no_later_night(tmp_path, caplog):
    data, tomorrow = fleet(), TIME.dt.date() == (NIGHT + timedelta(days=2)).date()
    monitor(data.filter(TIME < NIGHT), output=tmp_path / "a.parquet")
    late = (NIGHT - timedelta(hours=3) == TIME) & (pl.col("sensor") == 6)
    monitor(data.filter(TONIGHT), past=tmp_path)
    assert "already judged" not in caplog.text
    monitor(data.filter(TONIGHT | late), past=tmp_path, output=tmp_path / "b.parquet")
    assert "2025-02-09 00:00:00, which past has already judged" in caplog.text
    found = monitor(data.filter(tomorrow), past=tmp_path)
    assert_same(found.select("n_reference", "score"), monitor(data).filter(tomorrow)["n_reference", "score"])


@pytest.mark.parametrize(
    ("options", "days_back"),
    [
        ({}, range(1, 29)),
        ({"history": 40}, range(1, 41)),
        ({"season": "1w", "history": 7}, [*range(1, 29), 35, 42, 49]),
        ({"baseline": JANUARY}, [*range(1, 29), *range(64, 78)]),
    ],
)
def test_only_the_needed_windows_are_read(monkeypatch, options, days_back):
    data, night = fleet(1, windows=90), datetime(2025, 3, 21)
    past, read, enter = monitor(data, **options), set(), Judging._enter

    def noted(self, frame, origin=None):
        read.update(() if origin is None else frame["time"])
        enter(self, frame, origin)

    monkeypatch.setattr(Judging, "_enter", noted)
    monitor(data.filter(TIME.dt.date() == night.date()), past=past, **options)
    assert read == {night - timedelta(days=back) for back in days_back} & set(past["time"])


@pytest.fixture
def stored(tmp_path):
    monitor(fleet().filter(TIME < NIGHT), output=tmp_path / "old.parquet")
    return tmp_path / "old.parquet"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "sensor"}, r"by=\['site', 'sensor'\].*by=\['sensor'\]"),
        ({"value": "y"}, r"value=\['x'\].*value=\['y'\]"),
        ({"every": "12h"}, "every='1d'.*every='12h'"),
        ({"history": 9}, "history=28.*history=9"),
        ({"season": "7d"}, "season=None.*season='1w'"),
        ({"baseline": JANUARY}, "baseline=None.*baseline='2025-01-03"),
        ({"peers": "all"}, "peers=None.*peers='all'"),
    ],
)
def test_other_settings_are_refused_by_name(stored, options, words):
    with pytest.raises(PPBatchError, match=words):
        monitor(fleet().filter(TONIGHT), past=stored, **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (pl.col("sensor").cast(pl.String), "'sensor' is Int64.*String"),
        (TIME.dt.replace_time_zone(BERLIN), "'time' is .*Berlin"),
    ],
)
def test_other_types_of_keys_are_refused_by_name(stored, change, words):
    with pytest.raises(PPBatchError, match=words):
        monitor(fleet().filter(TONIGHT).with_columns(change), past=stored)


@pytest.mark.parametrize(
    "change",
    [pl.col("sensor").cast(pl.UInt8), pl.col("site").cast(pl.Categorical), TIME.dt.cast_time_unit("ns")],
)
def test_harmless_differences_are_accepted(stored, change):
    data, options = fleet().with_columns(change), {"alpha": 0.2, "by": ["sensor", "site"]}
    found = monitor(data.filter(TONIGHT), past=stored, **options)
    assert_same(found, monitor(data, **options).filter(TONIGHT))


def test_what_is_no_past_is_refused(stored, tmp_path):
    data, frame = fleet().filter(TONIGHT), pl.read_parquet(stored)
    ppbatch.fit(data, "x", output=tmp_path / "fit.parquet")
    frame.write_csv(tmp_path / "old.csv")
    (tmp_path / "cut.parquet").write_bytes(stored.read_bytes()[:999])
    for past, words in [
        (tmp_path / "fit.parquet", "results of fit"),
        (tmp_path / "old.csv", "takes Parquet"),
        (tmp_path / "cut.parquet", "cut.parquet"),
        (tmp_path / "none.parquet", "does not exist"),
        ("", "names no"),
        ("ftp://127.0.0.1/results", "local"),
        (frame.drop("score"), "lacks the column 'score'"),
        (frame.drop("site"), "has the keys"),
        (monitor(fleet(), every="12h"), "other windows"),
        (monitor(fleet(), every="2d").filter(NIGHT - timedelta(days=3) > TIME), "longer windows"),
        ([frame, frame], "one frame"),
        (3, "takes paths"),
    ]:
        with pytest.raises(PPBatchError, match=words):
            monitor(fleet().filter(TIME >= NIGHT), past=past)


@pytest.mark.parametrize("kind", ["tonight", "empty", "timeless"])
def test_stored_windows_are_never_overwritten(stored, kind):
    data, before = fleet().filter(TONIGHT), stored.read_bytes()
    timeless = data.with_columns(time=pl.lit(None, pl.Datetime))
    with pytest.raises(PPBatchError, match="would lose its window 2025-01-01"):
        data = {"tonight": data, "empty": data.clear(), "timeless": timeless}[kind]
        monitor(data, past=stored.parent, output=stored)
    assert stored.read_bytes() == before


def test_an_empty_night_leaves_a_past_that_opens(stored, tmp_path):
    data = fleet()
    assert monitor(data.clear(), past=tmp_path, output=tmp_path / "empty.parquet").groups == 0
    assert_same(monitor(data.filter(TONIGHT), past=tmp_path), monitor(data).filter(TONIGHT))


@pytest.mark.parametrize("name", ["status", "n", "score", "place", "rows", "^s.*$", "*", "percentile_50"])
def test_keys_may_have_any_name(tmp_path, name):
    data, options = fleet().rename({"site": name}), {"by": [name, "sensor"], "peers": name}
    monitor(data.filter(TIME < NIGHT), output=tmp_path / "a.parquet", **options)
    found = monitor(data.filter(TONIGHT), past=tmp_path, **options)
    assert found.columns[0] == name
    assert found.rows() == monitor(fleet(), peers="site").filter(TONIGHT).rows()
