"""What the report, the printed summary and the notices make of a screen."""

import numpy as np
import pytest
from scipy import stats

import ppbatch
from ppbatch.cli.printing import print_summary
from ppbatch.plots.report import gallery
from tests.plots.drawn import benard
from tests.plots.report.page import Page

CAUTIONS = '<p class="caution">(.*?)</p>'


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "MOST_PLOTS", 1)

    def write(readings, dist):
        summary = ppbatch.report(readings, output=tmp_path / "report.html", dist=dist)
        return summary, Page(tmp_path / "report.html")

    return write


def spiky_fleet(groups, faulty):
    readings = np.random.default_rng(2).normal(20, 1, (groups, 300))
    readings[:faulty, :3] += 15
    return readings


def test_a_flagged_group_is_drawn_on_the_fleets_paper(report):
    readings = spiky_fleet(8, 1)
    _, page = report(readings, ["exponential", "normal"])
    line = stats.linregress(stats.norm.ppf(benard(np.arange(1, 301), 300)), np.sort(readings[0]))
    caption = page.texts("<figcaption>(.*?)</figcaption>", "plots")[0]
    assert page.table["dist"][0] == "exponential" and "In the table as exponential" in caption
    assert f"normal: loc {line.intercept:.4g}, scale {line.slope:.4g}r = {line.rvalue:.4f}, p = " in caption


def test_a_paper_that_cannot_show_the_group_is_passed_over(report):
    readings = np.exp(spiky_fleet(8, 0) - 20)
    readings[0, 0] = -50
    _, page = report(readings, ["lognormal", "normal"])
    assert page.texts("<p>(\\w+):", "plots") == ["normal"] and len(page.pictures) == 1


@pytest.mark.parametrize(("groups", "faulty", "doubted"), [(40, 14, True), (40, 6, False), (8, 4, False)])
def test_many_flags_in_a_large_fleet_are_doubted(report, caplog, capsys, groups, faulty, doubted):
    summary, page = report(spiky_fleet(groups, faulty), "normal")
    ppbatch.screen(spiky_fleet(groups, faulty), dist="normal")
    print_summary(summary, per_group=True)
    said = page.texts(CAUTIONS)
    assert ["independence of the readings" in text for text in said] == [True] * doubted
    assert caplog.messages == said * 2 and capsys.readouterr().err.splitlines()[2:] == said


def test_fits_that_exclude_their_data_are_counted_once(report, caplog, capsys):
    summary, page = report(spiky_fleet(3, 0), "exponential")
    print_summary(summary, per_group=True)
    (said,) = page.texts(CAUTIONS)
    assert said.startswith("3 fits have") and caplog.messages == [said] and said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("readings", "words"),
    [(spiky_fleet(2, 0), "No group was flagged."), ([1, 1, 1], "No group could be tested.")],
)
def test_no_flags_do_not_read_as_a_failure(report, capsys, readings, words):
    summary, page = report(readings, "normal")
    print_summary(summary, per_group=True)
    assert capsys.readouterr().err.splitlines()[1] == words and "no candidate fits" not in page.markup
