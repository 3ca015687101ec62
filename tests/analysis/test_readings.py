"""`at` and `confidence`: their columns, their refusals and what is stored of them."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from ppbatch.stats.families import FAMILIES, Paper

SAMPLE = np.random.default_rng(5).gamma(4, 3, 60)


def scipy_cdf(name, row, x):
    family = FAMILIES.get(name.partition(":")[0])
    if family is None:
        shapes = [float(shape) for shape in name.split(":")[1:]] if ".." not in name else [row["shape"]]
        return getattr(stats, name.partition(":")[0]).cdf(x, *shapes, row["loc"], row["scale"])
    shapes = [] if row["shape"] is None else [row["shape"]]
    if family.paper is Paper.LOG10:
        x = np.log10(max(x, 1e-300))
    return getattr(stats, family.scipy_name).cdf(x, *shapes, row["loc"], row["scale"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FAMILIES, "weibull:2", "gev:0", "pearson3:-1", "beta:2:5", "chi2:1..30"])
def test_the_cdf_is_scipys_within_the_support_and_beyond(name):
    at = {"cdf_-40": -40, "cdf_0": 0, "cdf_4.5": 4.5, "cdf_12": 12, "cdf_30": 30, "cdf_500": 500}
    row = ppbatch.fit(SAMPLE, dist=name, at=at.values()).row(0, named=True)
    for column, x in at.items():
        assert row[column] == pytest.approx(scipy_cdf(name, row, x), rel=1e-9, abs=1e-13)


def test_the_cdf_of_a_mixture_includes_its_zeros():
    values = np.r_[SAMPLE, np.zeros(20)]
    row = ppbatch.fit(values, dist="weibull", zeros="mass", at=[-1, -0.0, 9]).row(0, named=True)
    assert (row["cdf_-1"], row["cdf_0"]) == (0, 0.25)
    assert row["cdf_9"] == pytest.approx(0.25 + 0.75 * scipy_cdf("weibull", row, 9))


def test_bounds_follow_their_columns_even_without_a_fit():
    found = ppbatch.fit([1.0], quantiles=[0.1], at=2, confidence=0.9)
    names = ("shape", "loc", "scale", "quantile_0.1", "cdf_2")
    assert found.columns[-15:] == [name + end for name in names for end in ("", "_low", "_high")]
    assert found.select(found.columns[-15:]).row(0) == (None,) * 15
    assert found.dtypes[-15:] == [pl.Float64] * 15


@pytest.mark.parametrize(
    "options",
    [{"confidence": bad} for bad in (0, 1, 90, True, "high", float("nan"), 0.9999, [0.9])]
    + [{"at": bad} for bad in ([1, 1.0], [0.0, -0.0], ["x"], [np.inf], None, [True])],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(ppbatch.PPBatchError, match=f"{next(iter(options))}="):
        ppbatch.fit(SAMPLE, **options)
