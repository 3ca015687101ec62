"""Censored p-values against a plain simulation of the same null."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch


def simulated_p(x, hidden, truth, from_top, draws=20_000):
    """Benard's positions at Johnson's ranks, mirrored if the hidden units lie below."""
    order = np.argsort(-x if from_top else x)
    at_risk = (len(x) - np.arange(len(x)))[~hidden[order]]
    ranks = (len(x) + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
    quantile = truth.isf if from_top else truth.ppf
    q = quantile((ranks - 0.3) / (len(x) + 0.4))
    hazards = np.cumsum(np.random.default_rng(0).exponential(size=(draws, len(q))) / at_risk, axis=1)
    drawn = stats.pearsonr(quantile(-np.expm1(-hazards)), q, axis=1).statistic
    return np.mean(drawn <= np.corrcoef(x[order][~hidden[order]], q)[0, 1])


@pytest.mark.slow
@pytest.mark.parametrize("n", [12, 60, 900])
@pytest.mark.parametrize(
    ("dist", "truth", "side"),
    [
        ("gumbel_min", stats.gumbel_l, "censored"),
        ("cauchy", stats.cauchy, "censored"),
        ("uniform", stats.uniform, "censored"),
        ("normal", stats.norm, "left_censored"),
    ],
)
def test_the_mean_over_seeds_is_that_of_a_plain_simulation(dist, truth, side, n):
    random = np.random.default_rng(n)
    x = truth.rvs(size=n, random_state=random)
    hidden = x < np.quantile(x, 0.3) if side == "left_censored" else random.random(n) < 0.3
    if side == "left_censored":
        x[hidden] = np.quantile(x, 0.3)
    # Shifted copies have the same r, and draws of their own.
    copies = np.arange(300).repeat(n)
    data = pl.DataFrame({"copy": copies, "x": np.tile(x, 300) + copies, "hidden": np.tile(hidden, 300)})
    found = ppbatch.fit(data, "x", "copy", dist=dist, p_values=True, resolution=0, **{side: "hidden"})
    # The draws until the twentieth worse one average 20 / p.
    p = 1 / (1 / found["p_value"]).mean()
    assert p == pytest.approx(simulated_p(x, hidden, truth, side == "left_censored"), rel=0.06, abs=0.015)
