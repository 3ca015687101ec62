"""Shapes by maximum PPCC, against dense grids and SciPy."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from ppbatch import PPBatchError
from tests import naive
from tests.tables import assert_row, table_of

SAMPLE = np.random.default_rng(0).gamma(3, size=40)
# The strength of airplane window glass, from the NIST/SEMATECH e-Handbook.
GLASS = [
    18.83, 20.8, 21.657, 23.03, 23.23, 24.05, 24.321, 25.5, 25.52, 25.8, 26.69, 26.77, 26.78, 27.05, 27.67,
    29.9, 31.11, 33.2, 33.73, 33.76, 33.89, 34.76, 35.75, 35.91, 36.98, 37.08, 37.09, 39.58, 44.045,
    45.29, 45.381,
]  # fmt: skip


def awkward_samples(n):
    """Skewed each way, normal, Cauchy tails, two modes, and one huge outlier; all positive and sorted."""
    random = np.random.default_rng(n)
    z = random.normal(size=n)
    samples = [
        random.gamma(2, size=n), -random.gamma(1, size=n), z, random.standard_cauchy(n),
        z + 9 * (np.arange(n) % 2), np.append(z[1:], 1e6),
    ]  # fmt: skip
    return np.sort([sample - sample.min() + 1 for sample in samples])


def assert_is_the_maximum(row, x, p, grid_r):
    true_r = naive.ppcc_at([x], p, row["dist"], [row["shape"]])[0, 0]
    assert row["ppcc"] == pytest.approx(true_r, abs=1e-6), row
    assert grid_r.max() < row["ppcc"] + 1e-6, row
    assert (row["status"] == "at_bound") == (row["shape"] in naive.SEARCHED[row["dist"]][1:])


@pytest.mark.parametrize("n", [3, 4, 9, 50, 700, 2500, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", naive.SEARCHED)
def test_no_shape_on_a_dense_grid_is_better(family, n):
    samples, p = awkward_samples(n), (np.arange(1, n + 1) - 0.3) / (n + 0.4)
    grid_r = naive.ppcc_at(samples, p, family, naive.shape_grid(family, min(max(200_000 // n, 16), 1000)))
    for x, r, row in zip(
        samples, grid_r, ppbatch.fit(samples, dist=family).iter_rows(named=True), strict=True
    ):
        assert_is_the_maximum(row, x, p, r)
        if n == 100_000:  # The grid is coarse here, so look on either side of the shape as well.
            nearby = np.clip(row["shape"] * np.array([0.998, 1.002]), *naive.SEARCHED[family][1:])
            assert naive.ppcc_at([x], p, family, nearby).max() < row["ppcc"] + 1e-6


@pytest.mark.parametrize("family", naive.SEARCHED)
@pytest.mark.parametrize("ties", ["sequential", "average", "collapse"])
def test_censored_and_tied_samples(family, ties):
    random = np.random.default_rng(1)
    samples = [np.ceil(8 * random.gamma(3, size=n)) for n in (12, 30, 200)]
    flags = [random.random(len(sample)) < 0.3 for sample in samples]
    fits = ppbatch.fit(table_of(samples, c=flags), "x", "key", dist=family, censored="c", ties=ties)
    for sample, censored, row in zip(samples, flags, fits.iter_rows(named=True), strict=True):
        x, p = naive.points(sample, censored, ties=ties)
        assert_is_the_maximum(row, x, p, naive.ppcc_at([x], p, family, naive.shape_grid(family, 300)))


@pytest.mark.parametrize("family", [name for name in naive.SEARCHED if name != "logpearson3"])
def test_fixed_and_searched_shapes_give_probplots_line(family):
    name = naive.SEARCHED[family][0]
    fixed, searched = ppbatch.fit(SAMPLE, dist=[f"{family}:0.8", family], positions="filliben").iter_rows(
        named=True
    )
    for row, shape, tolerance in ((fixed, 0.8, 1e-10), (searched, searched["shape"], 1e-6)):
        slope, intercept, r = stats.probplot(SAMPLE, shape, name)[1]
        assert_row(row, {"ppcc": r, "loc": intercept, "scale": slope, "shape": shape}, tolerance)


def test_airplane_glass():
    fits = ppbatch.fit(GLASS, dist=["weibull3", "lognormal3", "gamma"], positions="filliben")
    assert fits["shape"].to_list() == pytest.approx([2.1297, 0.1832, 11.778], rel=3e-4)
    assert fits["ppcc"].to_list() == pytest.approx([0.988285, 0.986362, 0.986752], abs=1e-6)


@pytest.mark.parametrize(
    ("family", "shape"),
    [("weibull3", 1.8), ("lognormal3", 0.4), ("gamma", 2.5), ("gev", 0.2), ("genpareto", -0.3),
     ("pearson3", -1), ("t", 8), ("tukeylambda", 0.5)],
)  # fmt: skip
def test_known_shapes_are_recovered(family, shape):
    x = getattr(stats, naive.SEARCHED[family][0]).rvs(shape, loc=5, scale=2, size=200_000, random_state=2)
    assert ppbatch.fit(x, dist=family)["shape", "loc", "scale"].row(0) == pytest.approx(
        (shape, 5, 2), rel=0.05
    )


def test_a_range_bounds_the_search():
    fits = ppbatch.fit(SAMPLE, dist=["gamma:0.1..0.5", "gamma:100..200", "gamma:0.5..90", "gamma"])
    assert fits["status", "shape"].head(2).rows() == [("at_bound", 0.5), ("at_bound", 100)]
    assert fits["shape"][2] == pytest.approx(fits["shape"][3], rel=1e-4)


@pytest.mark.parametrize(
    ("dist", "name", "shapes"),
    [
        ("norm", "norm", ()),
        ("weibull_min:2", "weibull_min", (2,)),
        ("maxwell", "maxwell", ()),
        (stats.hypsecant, "hypsecant", ()),
        (stats.chi2(4), "chi2", (4,)),
        ("beta:2,5", "beta", (2, 5)),
        (stats.beta(a=2, b=5), "beta", (2, 5)),
        ("scipy.pareto:3", "pareto", (3,)),
    ],
)
def test_any_scipy_family_gives_probplots_line(dist, name, shapes):
    slope, intercept, r = stats.probplot(SAMPLE, shapes, name)[1]
    row = ppbatch.fit(SAMPLE, dist=dist, positions="filliben").row(0, named=True)
    assert_row(row, {"ppcc": r, "loc": intercept, "scale": slope}, 1e-10)


@pytest.mark.parametrize("dist", ["chi2:1..60", (stats.chi2, (1, 60))])
def test_any_scipy_family_can_be_searched(dist):
    chi2, gamma = ppbatch.fit(SAMPLE, dist=[dist, "gamma"]).iter_rows(named=True)
    assert_row(chi2, {"ppcc": gamma["ppcc"], "shape": 2 * gamma["shape"], "scale": gamma["scale"] / 2}, 1e-4)


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        ("gamma:-1..5", "domain"),
        ("chi2:-3..5", "domain"),
        ("gamma:5..1", "low to high"),
        ("gamma:two", "not understood"),
        ("weibull:1..3", "weibull3"),
        ("normal:2", "no shape"),
        ("chi2", "needs a value for df"),
        ("poisson:3", "discrete"),
        ("gumbel", "gumbel_max.*gumbel_min"),
        ("wiebull", "Did you mean 'weibull'"),
        (stats.norm(3, 2), "loc or scale"),
        (stats.gamma(2, scale=4), "loc or scale"),
        (["normal", "norm"], "twice"),
        ([], "empty"),
    ],
)
def test_a_bad_family_is_refused_before_the_data_is_opened(dist, message):
    with pytest.raises(PPBatchError, match=message):
        ppbatch.fit("no-such-file.parquet", dist=dist)


@pytest.mark.parametrize(
    ("dist", "low", "high"), [("tukeylambda", -2, 2), ("weibull_min", 0.5, 5), ("chi2", 1, 9)]
)
def test_the_curve_matches_ppcc_plot(dist, low, high):
    shapes, ppcc = stats.ppcc_plot(SAMPLE, low, high, dist, N=25)
    curve = ppbatch.ppcc_curve(
        table_of([SAMPLE, [1.0]]), "x", "key", dist=dist, shapes=shapes, positions="filliben"
    )
    assert curve.columns == ["key", "shape", "ppcc"]
    np.testing.assert_allclose(
        curve.filter(key=0)["shape", "ppcc"], np.column_stack([shapes, ppcc]), rtol=1e-10
    )
    assert curve.filter(key=1)["ppcc"].null_count() == 25


def test_the_default_curve_spans_the_range():
    assert ppbatch.ppcc_curve(SAMPLE, dist="gamma")["shape"][[0, -1]].to_list() == [0.05, 500]
    with pytest.raises(PPBatchError, match="no shape to vary"):
        ppbatch.ppcc_curve(SAMPLE, dist="normal")


@pytest.mark.parametrize("dist", ["gev", "gamma2"])
def test_groups_searched_together_get_the_fit_of_each_alone(dist):
    """More groups of one size than are searched at once, among them stuck ones and ones with outliers."""
    random = np.random.default_rng(5)
    samples = [np.exp(random.standard_t(2, n)) for n in random.permutation([6] * 37 + [2, 3, 30, 2100, 2100])]
    for stuck in samples[::9]:
        stuck[:] = 1e5
    keys = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    data = pl.DataFrame({"key": keys, "x": np.concatenate(samples)})
    together = ppbatch.fit(data, "x", "key", dist=dist)
    alone = pl.concat(ppbatch.fit(group, "x", "key", dist=dist) for group in data.partition_by("key"))
    assert together.equals(alone)
    assert (together["status"] == "constant").to_list() == [len(x) > 2 and np.ptp(x) == 0 for x in samples]
