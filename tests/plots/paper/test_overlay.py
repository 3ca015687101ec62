"""Several groups on one paper."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import ppbatch
from tests.plots.drawn import coordinates, tick_labels

NAMES = ["$\\frac$", "_b", None]
LOTS = pl.DataFrame(
    {
        "_lot": NAMES * 20,
        "line": [1, 2] * 30,
        "x": np.random.default_rng(1).weibull(2, 60) * ([1, 5, 25] * 20),
    }
)


def drawn(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", ["paper", "sf"])
def test_each_group_is_drawn_as_it_is_alone_and_named_as_it_is_spelled(kind):
    options = {"dist": "weibull", "kind": kind}
    (ax,) = ppbatch.plot(LOTS, "x", "_lot", groups=["_b", "null", NAMES[0]], **options).axes
    for number, name in enumerate(["_b", None, NAMES[0]]):
        (alone,) = ppbatch.plot(LOTS, "x", "_lot", group=(name,), **options).axes
        for gid in "points", "fit":
            assert_array_equal(drawn(ax, gid)[number].get_xydata().T, coordinates(alone, gid))
    assert [text.partition(": shape")[0] for text in legend(ax)] == [
        "_lot = _b",
        "_lot = null",
        "_lot = $\\frac$",
    ]
    assert len({points.get_color() for points in drawn(ax, "points")}) == 3
    assert ax.get_xlim()[0] < LOTS["x"].min() and ax.get_xlim()[1] > LOTS["x"].max()
    assert tick_labels(ax.yaxis)  # Drawing fails if the name is read as mathematics.


def test_a_group_without_a_line_stays_in_the_legend_of_the_users_axes():
    data, ax = pl.DataFrame({"lot": [1, 2, 2, 2, 2], "x": [1.0, 1, 2, 4, 5]}), Figure().subplots()
    ppbatch.plot(data, "x", "lot", groups=np.array([1, 2]), ax=ax, at=3)
    assert legend(ax)[0].startswith("lot = 1: Too few points") and "CDF at 3: 50%" in legend(ax)[1]
    assert len(drawn(ax, "points")) == len(drawn(ax, "at")) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "_b"}, "not a list of groups"),
        ({"groups": []}, "not a list of groups"),
        ({"groups": ["_b", "_c"]}, "No group has _lot = '_c'"),
        ({"groups": [None, "null"]}, "names a group twice"),
        ({"groups": list("abcdefghi")}, "at most 8"),
        ({"groups": ["_b"], "group": "_b"}, "only one of them"),
        ({"groups": ["_b"], "dist": "gev"}, "its own gev paper"),
        ({"groups": ["_b"], "dist": "gev", "kind": "ppcc"}, "shows one group"),
        ({"groups": ["_b"], "by": None}, "Add by"),
        ({"groups": ["_b", 1, "_b"], "by": ["_lot", "line"]}, "a value for each key"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(ppbatch.PPBatchError, match=message):
        ppbatch.plot(LOTS, "x", **{"by": "_lot"} | options)


@pytest.mark.slow
def test_the_command_takes_each_groups_keys_in_turn(tmp_path):
    LOTS.write_parquet(tmp_path / "lots.parquet")
    flags = (
        "--value x --by _lot,line --groups _b --groups 2 --groups null --groups 1 --at 2,3 --confidence 0.9"
    )
    command = [sys.executable, "-m", "ppbatch", "plot", tmp_path / "lots.parquet", *flags.split()]
    subprocess.run([*command, "-o", tmp_path / "lots.svg"], check=True, timeout=300)
    picture = (tmp_path / "lots.svg").read_text()
    for text in "_lot = _b, line = 2", "_lot = null, line = 1", "CDF at 3", "90 percent confidence":
        assert text in picture
