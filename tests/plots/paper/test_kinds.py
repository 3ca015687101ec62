"""The plotted coordinates, against SciPy and hand formulas."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ppbatch
from ppbatch.stats.families import FAMILIES
from tests.plots.drawn import artist, benard, coordinates, tick_labels

SAMPLE = np.sort(100 * np.random.default_rng(1).weibull(1.7, 40))
RANKS = np.arange(1, 41)
P = benard(RANKS, 40)
# So coarse that there is no p-value, which for unusual families and positions takes seconds to simulate.
UNTESTED = {"resolution": 1e6}
PUMPS = pl.DataFrame(
    {
        "hours": [150, 340, 560, 800, 1130, 1720, 2470, 4210, 5230, 6890],
        "running": [0, 1, 0, 0, 1, 0, 1, 1, 0, 0],
    }
)


def panel(data=SAMPLE, **arguments):
    (ax,) = ppbatch.plot(data, **arguments).axes
    return ax


@pytest.mark.parametrize(
    ("dist", "standard", "scale"),
    [
        ("normal", stats.norm, "linear"),
        ("weibull", stats.gumbel_l, "log"),
        ("gamma:2", stats.gamma(2), "linear"),
    ],
)
def test_paper_has_the_points_line_band_and_percent_ticks(dist, standard, scale):
    ax = panel(SAMPLE[::-1], dist=dist, **UNTESTED)
    onto, back = (np.log, np.exp) if scale == "log" else (np.asarray, np.asarray)
    q = standard.ppf(P)
    line = stats.linregress(q, onto(SAMPLE))
    assert ax.get_xscale() == scale
    assert_allclose(coordinates(ax, "points"), [SAMPLE, q], atol=1e-12)
    assert_allclose(coordinates(ax, "fit"), [back(line.intercept + line.slope * q), q], atol=1e-9)

    low, high = (
        back(line.intercept + line.slope * standard.ppf(p))
        for p in stats.beta(RANKS, 41 - RANKS).interval(0.95)
    )
    outline = artist(ax, "band").get_xy()[:80].T
    assert_allclose(outline, [np.r_[low, high[::-1]], np.r_[q, q[::-1]]], atol=1e-8)

    ticks = tick_labels(ax.yaxis)
    assert len(ticks) >= 6
    assert_allclose([float(label.get_text()) for label in ticks.values()], 100 * standard.cdf(list(ticks)))
    assert f"r = {line.rvalue:.4f}" in artist(ax, "details").get_text()


@pytest.mark.parametrize("dist", ["gev", "logpearson3"])
def test_paper_of_a_searched_family_is_spaced_for_the_shape_found(dist):
    fit = ppbatch.fit(SAMPLE, dist=dist).row(0, named=True)
    standard = (stats.genextreme if dist == "gev" else stats.pearson3)(fit["shape"])
    ax = panel(dist=dist)
    line = fit["loc"] + fit["scale"] * standard.ppf(P)
    assert_allclose(coordinates(ax, "fit"), [line if dist == "gev" else 10**line, standard.ppf(P)], atol=1e-8)
    ticks = tick_labels(ax.yaxis)
    assert_allclose([float(label.get_text()) for label in ticks.values()], 100 * standard.cdf(list(ticks)))


def test_qq_is_scipys_probplot():
    (q, ordered), (slope, intercept, _) = stats.probplot(SAMPLE, dist="gumbel_r")
    ax = panel(dist="gumbel_r", kind="qq", positions="filliben", **UNTESTED)
    assert_allclose(coordinates(ax, "points"), [q, ordered], atol=1e-12)
    assert_allclose(coordinates(ax, "fit"), [q, intercept + slope * q], atol=1e-9)


@pytest.mark.parametrize(("n", "tolerance"), [(40, 1e-8), (6000, 1e-6)])
def test_ppcc_is_r_at_each_shape_with_the_maximum_marked(n, tolerance):
    sample = np.sort(np.random.default_rng(2).weibull(1.7, n))
    ax = panel(sample, dist="weibull3", kind="ppcc")
    shapes, r = coordinates(ax, "curve")
    p = benard(np.arange(1, n + 1), n)
    expected = [np.corrcoef(sample, stats.weibull_min.ppf(p, shape))[0, 1] for shape in shapes]
    assert (shapes[0], shapes[-1]) == (0.1, 50)
    assert_allclose(r, expected, atol=tolerance, rtol=0)
    assert_array_equal(coordinates(ax, "maximum").ravel(), [shapes[r.argmax()], r.max()])


@pytest.mark.parametrize("kind", ["cdf", "sf", "chf", "pdf", "hf"])
@pytest.mark.parametrize(("dist", "scipy_family"), [("weibull", stats.weibull_min), ("gamma", stats.gamma)])
def test_functions_are_the_empirical_points_over_scipys_curve(kind, dist, scipy_family):
    fit = ppbatch.fit(SAMPLE, dist=dist).row(0, named=True)
    law = scipy_family(fit["shape"], fit["loc"], fit["scale"])
    density = np.r_[np.nan, np.diff(P) / np.diff(SAMPLE)]
    heights, curve = {
        "cdf": (P, law.cdf),
        "sf": (1 - P, law.sf),
        "chf": (-np.log(1 - P), lambda x: -law.logsf(x)),
        "pdf": (density, law.pdf),
        "hf": (density / (1 - P), lambda x: law.pdf(x) / law.sf(x)),
    }[kind]
    ax, known = panel(dist=dist, kind=kind), ~np.isnan(heights)
    assert_allclose(coordinates(ax, "points"), [SAMPLE[known], heights[known]])
    x, y = coordinates(ax, "fit")
    assert x[0] <= SAMPLE[1] and x[-1] >= SAMPLE[-1]
    assert_allclose(y, curve(x), rtol=1e-4, atol=1e-8)


def test_censored_units_are_marked_along_the_value_axis():
    ax = panel(PUMPS, value="hours", censored="running", dist="weibull")
    cdf = [0.06730769, 0.1741453, 0.28098291, 0.40562678, 0.61336657, 0.82110636]
    assert_allclose(
        coordinates(ax, "points"), [[150, 560, 800, 1720, 5230, 6890], stats.gumbel_l.ppf(cdf)], 1e-6
    )
    assert_array_equal(coordinates(ax, "censored")[0], [340, 1130, 2470, 4210])
    assert artist(ax, "censored").get_marker() == ">"
    assert "shape 0.8027, scale 4,047" in artist(ax, "details").get_text()
    assert "n = 10 (4 censored)" in artist(ax, "details").get_text()

    ax = panel(PUMPS, value="hours", left_censored="running", kind="qq")
    assert_array_equal(coordinates(ax, "censored")[1], [340, 1130, 2470, 4210])
    assert artist(ax, "censored").get_marker() == "v"


def test_a_censored_unit_beyond_the_last_failure_is_in_view():
    units = pl.DataFrame({"hours": [1, 2, 4, 900], "failed": [1, 1, 1, 0], "units": [1, 2, 1, 50]})
    ax = panel(units, value="hours", event="failed", count="units", dist="weibull")
    assert ax.get_xlim()[1] > 900
    assert_allclose(coordinates(ax, "points"), [[1, 2, 2, 4], stats.gumbel_l.ppf(benard([1, 2, 3, 4], 54))])


def test_method_and_p_value_options_reach_the_plot():
    rounded, options = np.round(SAMPLE, -1), {"ties": "collapse", "regression": "rry"}
    ax = panel(rounded, seed=5, resolution=10, **options)
    values, counts = np.unique(rounded, return_counts=True)
    q = stats.norm.ppf(benard(counts.cumsum(), 40))
    line = stats.linregress(values, q)
    assert_allclose(coordinates(ax, "fit"), [(q - line.intercept) / line.slope, q], atol=1e-9)
    p = ppbatch.fit(rounded, p_values=True, seed=5, resolution=10, **options)["p_value"].item()
    assert f"p = {p:#.2g}," in artist(ax, "details").get_text()


def test_a_position_of_one_is_left_off_the_paper_but_not_off_the_cdf():
    assert_array_equal(coordinates(panel(positions="kaplan_meier", **UNTESTED), "points")[0], SAMPLE[:-1])
    assert_allclose(
        coordinates(panel(positions="kaplan_meier", **UNTESTED, kind="cdf"), "points"), [SAMPLE, RANKS / 40]
    )


def test_several_families_get_a_panel_each_with_the_straightest_first():
    sample = np.r_[0, SAMPLE]
    r = {
        name: np.corrcoef(sample, law.ppf(benard(np.arange(1, 42), 41)))[0, 1]
        for name, law in {
            "gumbel_min": stats.gumbel_l,
            "normal": stats.norm,
            "gumbel_max": stats.gumbel_r,
        }.items()
    }
    figure = ppbatch.plot(sample, dist=["weibull", *r])
    assert [ax.get_title("left") for ax in figure.axes] == [*sorted(r, key=r.get, reverse=True), "weibull"]


def test_a_million_points_are_thinned_in_the_middle_only():
    random = np.random.default_rng(3)
    sample = np.sort(np.r_[random.normal(0, 1, 600_000), 25, random.normal(50, 1, 399_999)])
    ax = panel(sample)
    x, q = coordinates(ax, "points")
    assert len(x) < 5000
    assert_array_equal(x[:1000], sample[:1000])
    assert_array_equal(x[-1000:], sample[-1000:])
    assert set(sample[599_999:600_002]) <= set(x), "the gap's edges, and the stray point in it"
    assert_allclose(q, stats.norm.ppf(benard(np.searchsorted(sample, x) + 1, 10**6)), atol=1e-9)
    assert ax.get_ylim()[0] < q[0] and ax.get_ylim()[1] > q[-1]


@pytest.mark.parametrize("dist", FAMILIES)
def test_every_family_keeps_its_extreme_points_in_view(dist):
    ax = panel(PUMPS, value="hours", censored="running", dist=dist)
    x, q = coordinates(ax, "points")
    assert_array_equal(x, [150, 560, 800, 1720, 5230, 6890])
    assert ax.get_xlim()[0] < x[0] and x[-1] < ax.get_xlim()[1]
    assert ax.get_ylim()[0] < q[0] and q[-1] < ax.get_ylim()[1]


@pytest.mark.parametrize("kind", ["paper", "ppcc", "hf"])
@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ([518.67] * 9, "Stuck: every point has the value 518.67."),
        ([1.0, 2.0], "Too few points: 2, and a line needs 3."),
        ([np.nan] * 4, "Too few points: 0, and a line needs 3. 4 unusable values dropped."),
        ([-3.0, 1.0, 2.0, 5.0], "logpearson3 paper cannot show the value -3."),
    ],
)
def test_a_group_without_a_line_says_why(sample, words, kind):
    ax = panel(sample, dist="logpearson3", kind=kind)
    assert words in artist(ax, "excuse").get_text().replace("\n", " ")


def test_the_largest_float_as_a_placeholder_is_named():
    ax = panel(np.r_[SAMPLE, np.finfo(float).max])
    ax.figure.draw_without_rendering()
    assert "No axis can reach the value 1.798e308" in artist(ax, "excuse").get_text()
