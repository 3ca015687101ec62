"""The report in headless Chromium, opened as a local file."""

import shutil

import polars as pl
import pytest

import ppbatch
from tests.plots.report import test_changes
from tests.plots.report.page import mixed_fleet

MARKUP = "</script><script>document.title='run'</script><img src=x onerror=\"document.title='run'\">"
NAMES = [MARKUP, "{{ 7 * 7 }} $x$", "温度計", "مستشعر", "well &amp; good"]
UNITS = [100, 9, 1000, 20, -5]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=executable)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def report_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("browser") / "report.html"
    fleet = mixed_fleet(NAMES).with_columns(unit=pl.col("sensor").replace_strict(NAMES, UNITS))
    ppbatch.report(fleet.rename({"x": "<i>x</i>"}), "<i>x</i>", "sensor", output=path, dist="normal")
    ppbatch.report(fleet, "x", "unit", output=path.with_name("units.html"), dist="normal")
    return path


@pytest.fixture
def page(browser, report_file):
    opened, problems = browser.new_page(offline=True), []
    opened.on("pageerror", lambda error: problems.append(error))
    opened.on("console", lambda message: problems.append(message.text))
    opened.on("request", lambda sent: sent.url.startswith(("file:", "data:")) or problems.append(sent.url))
    opened.goto(report_file.as_uri())
    yield opened
    opened.close()
    assert not problems


def keys(page):
    return page.locator("#worst tbody tr:visible td:first-child").all_text_contents()


def test_users_text_stays_text(page):
    assert sorted(keys(page)) == sorted(NAMES)
    assert page.title() == "ppbatch screen: <i>x</i> by sensor"
    assert page.locator(".card h3").first.text_content().startswith("sensor = </script><script>")
    assert page.locator(".card .axis").first.text_content() == "<i>x</i>"
    assert page.evaluate("[document.scripts.length, ...[...document.images].map(i => i.naturalWidth)]") == [
        1, 720, 720, 720,
    ]  # fmt: skip


def test_headings_sort_by_value_with_empty_cells_last(page, report_file):
    page.goto(report_file.with_name("units.html").as_uri())

    def sorted_by(heading):
        page.get_by_role("button", name=heading).first.click()
        return [int(key) for key in keys(page)]

    assert sorted_by("unit") == sorted(UNITS)
    assert sorted_by("unit") == sorted(UNITS, reverse=True)
    assert sorted_by("p_value")[:2] == [100, -5]
    assert sorted_by("p_value")[:2] == [-5, 100]
    assert page.locator("th[aria-sort=descending]").all_text_contents() == ["p_value"]


def test_search_keeps_the_matching_rows(page):
    for query, expected in [
        ("温度", ["温度計"]),
        ("GOOD normal", [NAMES[4]]),
        ("flagged", [MARKUP]),
        ("not flagged", [NAMES[4]]),
        ("$x$", [NAMES[1]]),
        (".*", []),
    ]:
        page.fill("#search", query)
        assert keys(page) == expected
        assert page.text_content("#shown") == f"{len(expected)} of 5 rows"
    page.fill("#search", "")
    assert len(keys(page)) == 5


def test_a_row_links_to_its_plot(page):
    page.locator("#worst tr", has_text="good").get_by_role("link").click()
    assert page.locator(".card:target h3").text_content() == f"sensor = {NAMES[4]}"


@pytest.mark.parametrize("width", [320, 768, 1440])
def test_the_page_never_scrolls_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_report_of_monitor(page, tmp_path):
    test_changes.write_report(test_changes.telemetry(), tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.title() == "ppbatch monitor: x by n, time"
    assert keys(page)[0] == test_changes.NAMES[0]
    assert page.evaluate("[document.scripts.length, document.images[0].naturalWidth]") == [1, 2160]
    page.fill("#search", "silent")
    assert keys(page) == [test_changes.NAMES[1]]
    page.locator("#worst tr:visible").get_by_role("link").click()
    assert page.locator(".card:target h3").text_content() == f"n = {test_changes.NAMES[1]}"
    page.set_viewport_size({"width": 320, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
