"""The report's numbers, against the screen's table."""

import re

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from ppbatch import PPBatchError
from ppbatch.plots.report import gallery
from tests.plots.drawn import benard, coordinates
from tests.plots.report.page import Page, mixed_fleet


@pytest.fixture
def report(tmp_path):
    def write(*arguments, dist="normal", **options):
        ppbatch.report(*arguments, output=tmp_path / "report.html", dist=dist, **options)
        return Page(tmp_path / "report.html")

    return write


@pytest.fixture
def few_plots(monkeypatch):
    monkeypatch.setattr(gallery, "MOST_PLOTS", 2)


def test_each_verdict_is_counted_listed_and_drawn(tmp_path):
    path = tmp_path / "report.html"
    summary = ppbatch.report(
        mixed_fleet(), "x", "sensor", output=path, dist="normal", quantiles=[0.5], alpha=0.01
    )
    page = Page(path)
    assert (summary.groups, summary.groups_flagged, summary.groups_untested) == (5, 1, 1)
    assert page.texts("<h1>(.*?)</h1>") == ["1 of 5 groups flagged, 1 stuck"]
    assert page.counts == {"groups": 5, "flagged": 1, "constant": 1, "too_few": 1, "untested": 1}
    assert page.table["sensor"] == ["shifted", "stuck", "well", "coarse", "short"]
    assert page.table["verdict"] == ["flagged", "stuck", "not flagged", "untested", "too few"]
    assert page.table["quantile_0.5"][2] == f"{mixed_fleet().filter(sensor='well')['x'].mean():.4g}"
    assert page.plot_titles == ["sensor = shifted", "sensor = well", "sensor = coarse"]
    options = dict(zip(page.texts("<dt>(.*?)</dt>"), page.texts("<dd>(.*?)</dd>"), strict=True))
    assert options.items() >= {"alpha": "0.01", "by": "sensor", "positions": "benard"}.items()
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', page.markup)


def test_each_picture_shows_its_own_group(report, monkeypatch):
    axes, draw = [], gallery.draw_panel
    monkeypatch.setattr(gallery, "draw_panel", lambda ax, *rest: (axes.append(ax), draw(ax, *rest)))
    # Each key alone is shared with a group that is not drawn.
    fleet = pl.concat([mixed_fleet().with_columns(site=1), mixed_fleet(list("abcde")).with_columns(site=2)])
    fleet = fleet.with_columns(y=pl.col("x") * 3).sample(fraction=1, shuffle=True, seed=1)
    monkeypatch.setattr(gallery, "MOST_PLOTS", 5)
    page = report(fleet, ["x", "y"], ["site", "sensor"])
    assert len(axes) == 5
    for ax, title in zip(axes, page.plot_titles, strict=True):
        site, sensor, variable = re.findall(r"= (\w+)", title)
        x = fleet.filter(site=int(site), sensor=sensor)[variable].sort()
        assert_allclose(coordinates(ax, "points"), [x, stats.norm.ppf(benard(np.arange(1, 201), 200))])


@pytest.mark.slow
def test_many_groups_are_summarised_the_same_however_they_stream_by(report, few_plots):
    readings = np.random.default_rng(2).normal(20, 1, (30_000, 12))
    readings[::20, 0] += 500
    readings[1::100] = 1
    dist = ["normal", "uniform"]
    verdicts, page = ppbatch.screen(readings, dist=dist), report(readings, dist=dist)
    flagged = verdicts.filter("flagged").sort("q_value", "p_value", "ppcc")
    assert flagged.height > 1000 and page.counts["flagged"] == flagged.height
    assert page.table["group"][:1000] == flagged["group"].head(1000).cast(str).to_list()
    assert page.table["verdict"][1000:] == ["stuck"] * 200 + ["not flagged"] * 200

    bars = [int(count.replace(",", "")) for count in page.texts(r": ([\d,]+) group", "p-values")]
    assert_array_equal(bars, np.histogram(verdicts["p_value"].drop_nulls(), 20, (0, 1))[0])
    chosen = verdicts["dist"].drop_nulls().value_counts(sort=True)
    assert page.texts(r"<td>(.*?)</td>", "families") == [f"{count:,}" for count in chosen["count"]]
    median = verdicts.filter(dist=chosen["dist"][0], flagged=False)["loc"].median()
    assert float(page.texts(r"median ([\d.]+)", "parameters")[0]) == pytest.approx(median, abs=0.01)

    in_pieces = report(readings, dist=dist, memory_limit="20MB")
    assert in_pieces.markup.partition("<footer>")[0] == page.markup.partition("<footer>")[0]


@pytest.mark.slow
def test_a_full_report_with_awkward_keys_stays_under_5_mb(report):
    readings = np.random.default_rng(3).normal(20, 1, (1600, 30))
    readings[:1100, 0] += 500
    readings[1400:] = 1
    keys = [f"{number:04}" + '"<&>' * 200 for number in range(1600)]
    page = report(pl.DataFrame({"key": np.repeat(keys, 30), "x": readings.ravel()}), "x", "key")
    assert (len(page.pictures), len(page.table["key"])) == (24, 1400)
    assert len(page.markup.encode()) < 5_000_000


@pytest.mark.parametrize("name", ["flagged", "dist", "q_value", "row", "verdict", "^a$"])
def test_a_key_may_be_named_like_a_result(report, name, few_plots):
    page = report(mixed_fleet().rename({"sensor": name}), "x", name)
    assert page.plot_titles == [f"{name} = shifted", f"{name} = well"]
    assert page.counts["flagged"] == 1 and len(page.pictures) == 2


def test_one_group_no_groups_and_no_fits(report):
    assert report([1, 2, 4, 8.0]).plot_titles == ["All rows"]
    empty = report(mixed_fleet(), "x", "sensor", where="x < 0")
    assert empty.texts("<h1>(.*?)</h1>") == ["No groups: there were no rows to screen"]
    unfit = report([-1, 2, 4, 8.0], dist="weibull")
    assert unfit.texts("<h1>(.*?)</h1>") == ["No group could be tested"]
    assert unfit.counts["out_of_support"] == 1 and not unfit.pictures


def test_a_group_too_large_to_draw_does_not_cost_the_report(report):
    page = report(np.random.default_rng(4).normal(size=10_000), memory_limit="10MB")
    assert page.counts["groups"] == 1 and not page.pictures
    assert "exceed memory_limit" in page.section("plots")


@pytest.mark.slow
def test_input_that_can_be_read_only_once(report, command, tmp_path):
    fleet = mixed_fleet()
    expected = report(fleet, "x", "sensor")
    stream = pa.RecordBatchReader.from_batches(fleet.to_arrow().schema, fleet.to_arrow().to_batches(64))
    assert len(expected.pictures) == 3 and report(stream, "x", "sensor").pictures == expected.pictures

    flags = "--by", "sensor", "--dist", "normal", "--report", "piped.html", "-o", "verdicts.parquet"
    done = command("screen", "-", *flags, input=fleet.write_csv())
    assert done.returncode == 0, done.stderr
    assert Page(tmp_path / "piped.html").pictures == expected.pictures
    verdicts = pl.read_parquet(tmp_path / "verdicts.parquet")
    assert_frame_equal(verdicts, ppbatch.screen(fleet, "x", "sensor", dist="normal"))


@pytest.mark.parametrize(
    ("name", "words"), [("report.pdf", "End it in .html"), ("no/r.html", "does not exist")]
)
def test_the_path_is_checked_before_the_input_is_opened(tmp_path, name, words):
    with pytest.raises(PPBatchError, match=words):
        ppbatch.report(tmp_path / "absent.parquet", output=tmp_path / name)


def test_a_failed_run_leaves_the_old_report(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(PPBatchError):
        ppbatch.report(pl.DataFrame({"x": [1.0], "units": [-1]}), "x", count="units", output=path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "value", "by", "options", "counts"),
    [
        ("usgs_hcdn_annual_max_flow", "flow_cfs", "gauge", {}, {"groups": 702}),
        ("ushcn_temperature_extremes", "temp", ["station", "series"], {}, {"groups": 848}),
        ("cmapss_turbofan_sensors", "value", ["engine", "sensor"], {}, {"groups": 2100, "constant": 638}),
        ("backblaze_drive_life", "days", "model", {"event": "failed"}, {"groups": 85}),
    ],
)
@pytest.mark.slow
def test_real_data(report, reference_data, few_plots, name, value, by, options, counts):
    page = report(
        reference_data / "real" / f"{name}.parquet", value, by, dist=["normal", "weibull"], **options
    )
    assert page.counts.items() >= counts.items() and len(page.pictures) == 2
