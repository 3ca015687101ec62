"""The report of `monitor` and the history plot, against the rows of `monitor` and the raw readings."""

import datetime
import html
import re

import numpy as np
import polars as pl
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import ppbatch
from ppbatch.cli.deliver import deliver
from ppbatch.engine.requests import monitor_request

START, DAYS = datetime.datetime(2026, 1, 1), 30
NAMES = ["<script>document.title='run'</script>", "{{ 7 * 7 }} $x$", *(f"s{number}" for number in range(18))]
DAILY = {"time": "at", "every": "1d"}
PERCENTS = [0, 1, 5, 25, 50, 75, 95, 99, 100]


def day(number):
    return START + datetime.timedelta(days=number)


def telemetry():
    """On the last day the first series is higher, and the second silent."""
    x = np.random.default_rng(3).normal(size=(len(NAMES), DAYS * 24))
    x[0, -24:] += 9
    x[1, -24:] = np.nan
    hours = pl.datetime_range(START, day(DAYS), "1h", closed="left", eager=True)
    rows = {"n": np.repeat(NAMES, len(hours)), "at": pl.concat([hours] * len(NAMES)), "x": x.ravel()}
    return pl.DataFrame(rows).drop_nans("x")


def write_report(rows, folder, output="out.parquet", by="n", **options):
    request = monitor_request(rows, "x", by, DAILY | options, folder / output)
    deliver(request, folder / output, None, folder / "report.html")
    return (folder / "report.html").read_text()


def bars(page):
    return re.findall(r'title="([-\d]+): (\d+) of (\d+) flagged"', page)


def listed(page):
    return [html.unescape(key) for key in re.findall(r'class="key">([^<]*)</td>', page)]


def artist(figure, gid):
    return figure.findobj(lambda each: each.get_gid() == gid)[0]


def test_the_page_has_the_flags_of_the_results(tmp_path):
    page, results = write_report(telemetry(), tmp_path), pl.read_parquet(tmp_path / "out.parquet")
    counts = results.group_by("time").agg(pl.col("flagged").sum(), pl.len()).sort("time")
    assert bars(page) == [(str(time.date()), str(flags), str(rows)) for time, flags, rows in counts.rows()]
    last = results.filter("flagged", time=day(DAYS - 1)).sort("score", descending=True, nulls_last=True)
    assert listed(page) == last["n"].to_list()
    assert (listed(page)[0], listed(page)[-1]) == (NAMES[0], NAMES[1])
    assert NAMES[0] not in page


@pytest.mark.slow
def test_nights_with_stragglers_give_the_page_of_one_run(tmp_path):
    rows = pl.concat([telemetry(), pl.DataFrame({"n": "s3", "at": day(DAYS), "x": 0.0})])
    whole, past = write_report(rows, tmp_path), tmp_path / "past"
    assert "series flagged in the window of 2026-01-30" in whole
    assert listed(whole)[0] == NAMES[0]
    at = pl.col("at")
    # The first night holds a reading of the second, and the third holds one straggler alone.
    for name, night in enumerate([at <= day(20), at.is_between(day(20), day(DAYS), "left"), at >= day(DAYS)]):
        page = write_report(rows.filter(night), tmp_path, f"past/{name}.parquet", past=past)
    assert (bars(page), listed(page)) == (bars(whole), listed(whole))
    assert re.findall('base64,[^"]+', page) == re.findall('base64,[^"]+', whole)


def test_short_windows_list_a_whole_day(tmp_path):
    page = write_report(telemetry(), tmp_path, every="6h")
    flagged = pl.read_parquet(tmp_path / "out.parquet").filter("flagged", pl.col("time") >= day(DAYS - 1))
    assert flagged["time"].n_unique() > 1
    assert sorted(listed(page)) == sorted(flagged["n"])


def test_no_rows_and_no_keys(tmp_path):
    assert "No windows" in write_report(telemetry().clear(), tmp_path)
    page = write_report(telemetry().filter(n=NAMES[0]), tmp_path, by=None, alpha=0.1)
    assert "1 of 1 series flagged" in page
    assert "All rows" in page


@pytest.mark.parametrize(
    ("options", "references"),
    [
        ({}, range(1, 29)),
        ({"history": 7, "season": "2d"}, range(15, 29, 2)),
        ({"baseline": "2026-01-03..2026-01-15"}, range(2, 14)),
        ({"peers": "all", "history": 10}, range(19, 29)),
    ],
)
def test_the_plot_has_monitors_flags_and_the_usual_profile(options, references):
    rows, options = telemetry(), DAILY | options | {"alpha": 0.1}
    figure = ppbatch.plot(rows, "x", "n", kind="history", group=NAMES[0], **options)
    results = ppbatch.monitor(rows, "x", "n", **options).filter("flagged", n=NAMES[0])
    assert list(artist(figure, "flagged").get_xdata()) == list(
        dates.date2num(results["time"].to_numpy()) + 0.5
    )
    profiles = np.percentile(rows.filter(n=NAMES[0])["x"].to_numpy().reshape(DAYS, 24), PERCENTS, axis=1).T
    expected = [np.median(profiles[list(references)], axis=0), profiles[-1]]
    np.testing.assert_allclose(artist(figure, "against_usual").get_data(), expected)
    assert ("peers" in figure.get_supxlabel()) == ("peers" in options)


def test_the_plot_takes_a_frame_as_past_and_the_users_axes():
    rows, ax, is_old = telemetry(), Figure().add_subplot(), pl.col("at") < day(DAYS - 1)
    past = ppbatch.monitor(rows.filter(is_old), "x", "n", **DAILY)
    figure = ppbatch.plot(
        rows.filter(~is_old), "x", "n", kind="history", group=NAMES[1], past=past, ax=ax, **DAILY
    )
    assert figure.axes == [ax]
    assert list(artist(figure, "silent").get_xdata()) == [dates.date2num(day(DAYS - 1)) + 0.5]
    assert artist(figure, "median").get_xdata()[0] == dates.date2num(START)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "history", "dist": "weibull"}, "dist does not apply"),
        ({"kind": "history", "censored": "x"}, "censored does not apply"),
        ({"season": "1w"}, "season applies only"),
        ({"past": pl.DataFrame({"a": [1]})}, "past applies only"),
        ({"kind": "history"}, "several groups"),
        ({"kind": "history", "group": "s1x"}, "Did you mean 's1"),
        ({"kind": "history", "group": ("s1", "2026-01-01")}, "a value for each key"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ppbatch.PPBatchError, match=message):
        ppbatch.plot(telemetry(), "x", "n", **DAILY, **options)
