"""Labels, lettering, and living beside the user's own matplotlib."""

import doctest
import io
import itertools
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ppbatch
from ppbatch.plots import api
from tests.plots.drawn import coordinates, tick_labels

Z = np.random.default_rng(1).normal(size=300)


@pytest.mark.parametrize("inches", [(2.6, 2.2), (9, 7)])
@pytest.mark.parametrize(
    ("sample", "dist"),
    [
        (2388.05 + 0.03 * Z, "normal"),
        (2388.05 + 0.03 * Z, "weibull"),
        (1.7e9 + Z, "normal"),
        (np.exp(9 * Z), "lognormal"),
        (np.exp(Z / 2), "lognormal"),
        (1e-200 * Z, "exponential"),
        (1e200 * Z, "uniform"),
    ],
)
def test_tick_labels_are_true_and_never_overlap(sample, dist, inches):
    ax = Figure(inches).add_subplot()
    ppbatch.plot(sample, dist=dist, ax=ax)
    for axis in (ax.yaxis, ax.xaxis):
        ticks = tick_labels(axis)
        boxes = [label.get_window_extent() for label in ticks.values()]
        assert len(boxes) >= (1 if inches[0] < 3 else 4)
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    read = [float(label.get_text().replace(",", "").replace("\u2212", "-")) for label in ticks.values()]
    assert_allclose(read, list(ticks), rtol=1e-12)


def test_a_few_failures_among_many_units_still_get_percent_ticks():
    units = pl.DataFrame({"days": [3, 5, 9, 10], "running": [0, 0, 0, 1], "units": [1, 1, 1, 70_000]})
    (ax,) = ppbatch.plot(units, "days", censored="running", count="units", dist="weibull").axes
    assert [label.get_text() for label in tick_labels(ax.yaxis).values()] == [
        "0.001",
        "0.002",
        "0.003",
        "0.004",
    ]


def test_ax_is_drawn_on_and_its_neighbours_are_left_alone():
    figure = Figure()
    left, right = figure.subfigures(1, 1).subplots(1, 2)
    assert ppbatch.plot(Z, ax=right) is figure
    assert_allclose(coordinates(right, "points")[0], np.sort(Z))
    assert figure.axes == [left, right] and not left.has_data() and not figure.legends


@pytest.mark.parametrize(
    ("key", "drawn"),
    [
        (r"$\frac{$ <b>&amp; 5% _x", r"$\frac{$ <b>&amp; 5% _x"),
        ("Жук ωμέγα", "Жук ωμέγα"),
        ("\u306e", "\u306e"),  # Not in matplotlib's usual font, but in another that it ships.
        ("a\nb\U0010fffd", r"a\nb\U0010fffd"),
    ],
)
@pytest.mark.parametrize("dist", ["normal", ["normal", "logistic"]])
def test_users_text_stays_text(key, drawn, dist):
    figure = ppbatch.plot(pl.DataFrame({"$k$": key, "cost $a_$": Z}), by="$k$", dist=dist)
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    spelled = drawn.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert f">$k$ = {spelled}</text>" in picture.getvalue()
    assert ">cost $a_$</text>" in picture.getvalue()


def test_long_keys_stay_inside_the_figure():
    keys = {f"key{number}": "some/long/path/" * 30 for number in range(3)}
    figure = ppbatch.plot(pl.DataFrame({**keys, "x" * 300: Z}), by=list(keys))
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (
        box.x0 >= 0 and box.y0 >= 0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
    )


def test_a_figure_can_be_pickled_and_shown_in_a_notebook():
    assert pickle.loads(pickle.dumps(ppbatch.plot(Z)))._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_importing_is_light_and_drawing_leaves_matplotlib_as_it_was(tmp_path):
    script = """
import sys, ppbatch
assert not {"numpy", "polars", "matplotlib", "jinja2"} & set(sys.modules)
import matplotlib
matplotlib.rcParams["axes.facecolor"] = "black"
before = repr(dict.items(matplotlib.rcParams))
ppbatch.plot([1, 2, 4, 9]).savefig("plot.png")
ppbatch.report([1, 2, 4, 9], output="report.html", dist="normal")
assert repr(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_docstring_examples_run():
    outcome = doctest.testmod(api)
    assert outcome.attempted and not outcome.failed
