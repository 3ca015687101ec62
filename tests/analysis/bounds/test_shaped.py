"""Bounds with a searched shape, against samples of known truth and against theory."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from ppbatch.analysis.bounds.shaped import tables

pytestmark = pytest.mark.slow
GEV = {"dist": "gev", "method": "lmoments", "confidence": 0.9}


def fits(samples, **options):
    groups = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    data = pl.DataFrame({"g": groups, "x": np.concatenate(samples)})
    return ppbatch.fit(data, value="x", by="g", **GEV | options)


def ends(rows, name):
    return rows.select(f"{name}_low", f"{name}_high").to_numpy().T


def floods(groups, n=40, shape=-0.1):
    return stats.genextreme(shape, 700, 200).rvs((groups, n), np.random.default_rng(n))


@pytest.mark.parametrize(
    ("dist", "method", "n", "truth"),
    [
        ("gev", "line", 40, stats.genextreme(-0.2, 700, 200)),
        ("gev", "lmoments", 47, stats.genextreme(0.2, 700, 200)),
        ("gev", "mle", 40, stats.genextreme(-0.2, 700, 200)),
        ("gamma2", "mle", 40, stats.gamma(2, 0, 30)),
        ("weibull3", "line", 40, stats.weibull_min(1.5, -5, 30)),
    ],
)
def test_each_side_misses_about_one_sample_in_twenty(dist, method, n, truth):
    samples = truth.rvs((3000, n), np.random.default_rng(1))
    rows = fits(samples, dist=dist, method=method, quantiles=[0.1, 0.99])
    right = dict(zip(("shape", "loc", "scale"), truth.args, strict=True))
    right |= {"quantile_0.1": truth.ppf(0.1), "quantile_0.99": truth.ppf(0.99)}
    if dist == "gamma2":
        del right["loc"]
        assert rows["loc_low"].is_null().all()
    for name, value in right.items():
        low, high = ends(rows, name)
        assert 0.02 < np.mean(low > value) < 0.09, name
        assert 0.02 < np.mean(high < value) < 0.09, name


def test_the_correction_holds_a_bound_at_the_end_of_the_range():
    # Uncorrected, the lower bound lies above the truth in 23% of these samples.
    low, _ = ends(fits(floods(3000, shape=1), method="line", quantiles=0.99), "quantile_0.99")
    assert np.mean(low > stats.genextreme(1, 700, 200).ppf(0.99)) < 0.1


def test_a_narrow_range_gives_the_bounds_of_student():
    x = np.random.default_rng(2).normal(30, 4, 40)
    rows = fits([x], dist="pearson3:-0.001..0.001", method="line", quantiles=0.5)
    right = stats.t.interval(0.9, 39, x.mean(), stats.sem(x))
    assert ends(rows, "quantile_0.5").ravel() == pytest.approx(right, abs=0.15 * stats.sem(x))


def test_a_huge_sample_has_the_published_variance():
    # Hosking, Wallis and Wood (1985): at shape 0, n times the variance of the shape tends to 0.5633.
    rows = fits(floods(1, 30_000, shape=0))
    right = stats.norm.interval(0.9, 0, np.sqrt(0.5633 / 30_000))
    assert ends(rows, "shape").ravel() - rows["shape"][0] == pytest.approx(right, rel=0.15)


def test_quantiles_and_the_cdf_read_one_band():
    levels = [1e-4, 0.01, 0.3, 0.9, 0.99, 0.9999]
    rows = fits(floods(1), quantiles=levels)
    band = np.hstack([ends(rows, f"quantile_{level}") for level in levels])
    assert (np.diff(band, axis=0) > 0).all()
    assert (np.diff(band, axis=1) > 0).all()
    for edge, side in zip(band, ("high", "low"), strict=True):
        chances = fits(floods(1), at=edge).select(pl.col(f"^cdf_.*_{side}$")).row(0)
        assert chances == pytest.approx(levels, rel=1e-6)


def test_values_and_levels_beyond_the_tables():
    rows = fits(floods(1), at=[-1e9, 1e30], quantiles=1e-12)
    assert rows.select(pl.col("^cdf_.*_(low|high)$")).row(0) == (0, 0, 1, 1)
    assert rows.select(pl.col("^quantile_.*_(low|high)$")).row(0) == (None, None)


def test_a_bound_at_the_end_of_the_range_is_that_end():
    rows = fits(floods(300), dist="gev:-0.3..0.1")
    low, high = ends(rows, "shape")
    assert (low.min(), high.max()) == (-0.3, 0.1)
    assert (low[rows["shape"] == -0.3] == -0.3).all()
    assert (high[rows["shape"] == 0.1] == 0.1).all()
    assert (low < high).all()


def test_log_paper_has_the_bounds_of_the_logarithms():
    logs, options = np.log10(floods(5)), {"quantiles": 0.99}
    plain = fits(logs, dist="pearson3", at=3, **options)
    logged = fits(10**logs, dist="logpearson3", at=[1000, 0], **options)
    assert ends(logged, "quantile_0.99") == pytest.approx(10 ** ends(plain, "quantile_0.99"))
    assert ends(logged, "cdf_1000") == pytest.approx(ends(plain, "cdf_3"))
    assert ends(logged, "scale") == pytest.approx(ends(plain, "scale"))
    assert (ends(logged, "cdf_0") == 0).all()


def test_bounds_depend_on_the_seed_and_not_on_neighbours_or_the_cache():
    sample, options = floods(1, 47)[0], {"quantiles": 0.99, "at": 1500}
    alone = fits([sample], **options)
    tables._cached_table.cache_clear()
    together = fits([sample, sample[:20], sample[:2], np.ones(40)], **options)
    assert together.row(0) == alone.row(0)
    assert together["shape_low"].is_null().to_list() == [False, False, True, True]
    assert (ends(fits([sample[:20]], seed=1), "shape") != ends(together[1], "shape")).all()
