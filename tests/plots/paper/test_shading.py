"""The pointwise band, the confidence bounds and the marks of `at`."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ppbatch
from benchmarks.coverage_pattern import WEIBULL, censored_groups
from ppbatch.engine.requests import fit_request
from ppbatch.plots.group_rows import GroupRows
from ppbatch.plots.paper.band import pointwise_band
from ppbatch.plots.report import gallery
from tests.plots.drawn import artist, coordinates

pytestmark = pytest.mark.slow
LIVES = censored_groups(WEIBULL.truth, "random", 20, 1).drop("g")
FIT = {"censored": "hidden", "dist": "weibull", "confidence": 0.8}


def panel(data=LIVES, **options):
    (ax,) = ppbatch.plot(data, "x", **FIT | options).axes
    return ax


def edges(ax):
    """The low and the high edge of the bounds, each as rows of coordinates."""
    low, high = np.split(artist(ax, "bounds").get_xy()[:-1], 2)
    return low.T, high[::-1].T


@pytest.mark.parametrize("left", [False, True])
def test_the_band_holds_95_percent_of_censored_points_even_where_few_remain(left):
    random, inside, flag = np.random.default_rng(3), [], {"left_censored" if left else "censored": "censored"}
    request = fit_request([1.0], None, None, {"dist": "uniform"} | flag)
    job, truth = request.job, (np.array(np.nan), np.array(0.0), np.array(1.0))
    lives, ends = random.random(100_000), random.random(100_000) ** 3
    x, g = np.minimum(lives, ends), np.arange(500).repeat(200)
    data = pl.DataFrame({"g": g, "value": 1 - x if left else x, "censored": ends < lives, "count": 1})
    for number, drawn in enumerate(ppbatch.points(data, "value", "g", **flag).partition_by("g")):
        rows = GroupRows(data.slice(200 * number, 200), request.resources)
        band = pointwise_band(rows, job, job.families[0], truth, drawn["rank"].to_numpy(), 200)
        values, (low, high) = drawn["value"].to_numpy(), band.to_numpy().T
        inside.append(((low < values) & (values < high))[:: -1 if left else 1])
    assert 0.93 < np.concatenate(inside).mean() < 0.97
    assert 0.93 < np.concatenate([each[-5:] for each in inside]).mean() < 0.99


def test_the_band_of_a_test_stopped_at_a_failure_is_that_of_its_order_statistics():
    x, ranks = np.sort(np.random.default_rng(1).normal(size=30)), np.arange(1, 13)
    data = pl.DataFrame({"x": np.minimum(x, x[11]), "hidden": x > x[11]})
    fit = ppbatch.fit(data, "x", censored="hidden")
    low, high = stats.norm(fit["loc"][0], fit["scale"][0]).ppf(stats.beta(ranks, 31 - ranks).interval(0.95))
    outline = artist(panel(data, dist="normal", confidence=None), "band").get_xy()[:24, 0]
    assert_allclose(outline, np.r_[low, high[::-1]], atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "to_cdf"),
    [
        ("paper", stats.gumbel_l.cdf),
        ("qq", stats.gumbel_l.cdf),
        ("sf", lambda y: 1 - y),
        ("chf", stats.expon.cdf),
    ],
)
def test_the_bounds_drawn_are_those_of_fit(kind, to_cdf):
    ax = panel(kind=kind, seed=5)
    assert "band" not in [child.get_gid() for child in ax.get_children()]
    for end, edge in zip(("low", "high"), edges(ax), strict=True):
        values, heights = edge[::-1] if kind == "qq" else edge
        fit = ppbatch.fit(LIVES, "x", quantiles=to_cdf(heights), seed=5, **FIT)
        assert_allclose(values, fit.select(pl.col(f"^quantile.*{end}$")).row(0), rtol=1e-9)


def test_with_a_mass_of_zeros_the_bounds_are_those_of_the_positive_values():
    with_zeros = LIVES.vstack(pl.DataFrame({"x": [0.0] * 9, "hidden": False}))
    assert_allclose(edges(panel(with_zeros, zeros="mass")), edges(panel()))


@pytest.mark.parametrize("kind", ["paper", "cdf"])
def test_at_is_marked_in_view_and_read_in_the_heading(kind):
    ax, fit = panel(at=[400, -1], kind=kind), ppbatch.fit(LIVES, "x", at=400, **FIT)
    assert coordinates(ax, "at")[0].tolist() == [400, 400]
    assert ax.get_xlim()[1] > 400 <= coordinates(ax, "fit")[0].max()
    low = 100 * fit["cdf_400_low"][0]
    assert f"% ({low:.3g}% to " in artist(ax, "details").get_text().splitlines()[-2]
    assert "CDF at -1: 0%" in artist(ax, "details").get_text()


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "pdf"},
        {"kind": "ppcc", "dist": "gev"},
        {"kind": "ppcc", "dist": "gev", "confidence": None, "at": 3},
    ],
)
def test_a_kind_that_cannot_show_them_refuses_confidence_and_at(options):
    with pytest.raises(ppbatch.PPBatchError, match=r"confidence out|Leave out at"):
        panel(**options)


def test_the_report_draws_the_bounds_and_reads_at(tmp_path, monkeypatch):
    axes, draw = [], gallery.draw_panel
    monkeypatch.setattr(gallery, "draw_panel", lambda ax, *rest: (axes.append(ax), draw(ax, *rest)))
    ppbatch.report(LIVES, "x", output=tmp_path / "report.html", at=50, **FIT)
    page = (tmp_path / "report.html").read_text()
    assert "80% confidence bounds" in page and "pointwise" not in page and "CDF at 50: " in page
    assert_allclose(edges(axes[0]), edges(panel(at=50)))


@pytest.mark.parametrize("options", [{}, {"method": "mle", "confidence": 0.9}, {"confidence": 0.9}])
def test_intervals_are_drawn_at_the_share_that_had_failed_by_each_inspection(options, tmp_path, monkeypatch):
    data = pl.DataFrame({"x": [0, 10, 20, 40, 80], "to": [10, 20, 40, 80, None], "k": [5, 15, 30, 35, 15]})
    given, axes, draw = {"upper": "to", "count": "k", "dist": "weibull"} | options, [], gallery.draw_panel
    monkeypatch.setattr(gallery, "draw_panel", lambda ax, *rest: (axes.append(ax), draw(ax, *rest)))
    ppbatch.report(data, "x", output=tmp_path / "report.html", **given)
    assert "pointwise" not in (tmp_path / "report.html").read_text()
    for ax in axes[0], ppbatch.plot(data, "x", **given).axes[0]:
        values, q = coordinates(ax, "points")
        assert values.tolist() == [10, 20, 40, 80]
        assert_allclose(stats.gumbel_l.cdf(q), [0.05, 0.2, 0.5, 0.85], atol=0.01)
        gids = [child.get_gid() for child in ax.get_children()]
        assert "band" not in gids
        assert "bounds" in gids or "method" not in options


@pytest.mark.parametrize("method", ["line", "mle", "lmoments"])
@pytest.mark.parametrize("dist", ["weibull", "gev"])
def test_every_method_has_its_own_bounds_drawn(method, dist):
    options = {"censored": None, "method": method, "dist": dist}
    values, p = edges(panel(kind="cdf", **options))[0]
    fit = ppbatch.fit(LIVES, "x", quantiles=p[28], **FIT | options)
    assert_allclose(values[28], fit.select(pl.col("^quantile.*low$")).item(), rtol=1e-9)
