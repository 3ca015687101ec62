"""`gamma2` under the line, against a direct calculation with SciPy."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import ppbatch

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("true_shape", [0.3, 2, 40])
def test_line_matches_a_direct_calculation(true_shape):
    x = np.sort(np.random.default_rng(1).gamma(true_shape, 7, 50))
    p = (np.arange(50) + 0.5) / 50

    def miss(shape):
        q = stats.gamma.ppf(p, shape)
        return (p - 0.5) @ (q / q.sum() - x / x.sum())

    shape = optimize.brentq(miss, 0.05, 500)
    q = stats.gamma.ppf(p, shape)
    row = ppbatch.fit(x, dist="gamma2", positions="hazen").row(0, named=True)
    expected = [shape, 0, q @ x / (q @ q), np.corrcoef(q, x)[0, 1]]
    assert [row[name] for name in ("shape", "loc", "scale", "ppcc")] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("true_shape", [0.7, 5])
@pytest.mark.parametrize("kind", ["complete", "censored", "rounded"])
def test_p_values_are_calibrated(kind, true_shape):
    x = np.random.default_rng(2).gamma(true_shape, size=2000 * 40)
    limit = stats.gamma.ppf(0.7, true_shape) if kind == "censored" else np.inf
    shown = np.round(x, 1) if kind == "rounded" else np.minimum(x, limit)
    data = pl.DataFrame({"g": np.arange(len(x)) // 40, "x": shown, "seen": x < limit})
    event = "seen" if kind == "censored" else None
    p = ppbatch.screen(data, "x", "g", dist="gamma2", event=event)["p_value"]
    assert p.null_count() == 0
    assert 0.03 < (p < 0.05).mean() < 0.07
