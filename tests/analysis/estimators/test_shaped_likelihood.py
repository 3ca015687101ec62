"""`gamma2` and `gev` by likelihood, against SciPy's densities and optimisers."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import ppbatch

pytestmark = pytest.mark.slow
RANGES = {"gev": (-1, 1), "gev:-0.2..0.1": (-0.2, 0.1), "gamma2": (0.05, 500), "gamma2:2..3": (2, 3)}


def height(dist, x, seen, side, shape, loc, scale):
    family = stats.genextreme if dist.startswith("gev") else stats.gamma
    tail = family.logsf if side == "right" else family.logcdf
    total = family.logpdf(x[seen], shape, loc, scale).sum()
    return total if seen.all() else total + tail(x[~seen], shape, loc, scale).sum()


def fitted(dist, x, seen=None, side="right"):
    data = pl.DataFrame({"x": x, "seen": np.ones(len(x), bool) if seen is None else seen})
    options = {"left_censored": "below"} if side == "left" else {"event": "seen"}
    data = data.with_columns(below=~pl.col("seen"))
    found = ppbatch.fit(data, value="x", dist=dist, method="mle", **options)
    return found.row(0, named=True)


@pytest.mark.parametrize("dist", RANGES)
@pytest.mark.parametrize("side", [None, "right", "left"])
def test_no_point_nearby_is_higher(dist, side):
    rng = np.random.default_rng(3)
    x = np.ceil(100 * rng.weibull(1.5, 60))
    seen = rng.random(60) < (0.6 if side else 1)
    row = fitted(dist, x, seen, side or "right")
    start, (low, high) = [row["shape"], row["loc"], row["scale"]], RANGES[dist]
    assert row["status"] == ("at_bound" if row["shape"] in (low, high) else "ok")
    assert row["log_likelihood"] == pytest.approx(height(dist, x, seen, side, *start), abs=1e-8)

    def depth(p):
        loc = p[1] if dist.startswith("gev") else 0
        return -height(dist, x, seen, side, np.clip(p[0], low, high), loc, p[2])

    polished = optimize.minimize(depth, start, method="Nelder-Mead", options={"fatol": 1e-9})
    assert row["log_likelihood"] > -polished.fun - 1e-8


@pytest.mark.parametrize("dist", ["gev", "gamma2"])
def test_units_and_counts_change_nothing(dist):
    rng = np.random.default_rng(4)
    x, counts = rng.gamma(3, size=30), rng.integers(1, 5, 30)
    data = pl.DataFrame({"x": x, "k": counts})
    counted = pl.DataFrame(ppbatch.fit(data, value="x", count="k", dist=dist, method="mle"))
    for unit in (1e-150, 1, 1e150):
        row = fitted(dist, np.repeat(x, counts) * unit)
        assert row["shape"] == pytest.approx(counted["shape"][0], abs=1e-10)
        assert row["scale"] / unit == pytest.approx(counted["scale"][0], rel=1e-10)


def test_gev_stops_where_its_density_becomes_unbounded():
    x = -(np.linspace(0.1, 2, 20) ** 4)
    row = fitted("gev:-1..2", x)
    assert (row["status"], row["shape"]) == ("at_bound", 1)
    assert row["log_likelihood"] == pytest.approx(stats.expon.logpdf(-x, *stats.expon.fit(-x)).sum())


@pytest.mark.parametrize(
    ("dist", "x", "status"),
    [
        ("gamma2", [0.0, 1, 2, 3, 4], "out_of_support"),
        ("gamma2", [2.0] * 5, "constant"),
        ("gev", [2.0] * 5, "constant"),
        ("gev", [1.0, 2], "too_few"),
        ("gev", [1.0] * 20 + [2, 3, 9], "no_estimate"),
    ],
)
def test_without_a_maximum_nothing_is_reported(dist, x, status):
    row = fitted(dist, x)
    assert (row["status"], row["shape"], row["log_likelihood"]) == (status, None, None)
