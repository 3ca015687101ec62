"""The vector kernels against NumPy and SciPy, at the edges that whole fits seldom reach."""

import numpy as np
import pytest
from scipy import stats

import ppbatch
from ppbatch.kernels.fitting.logarithms import logarithms
from ppbatch.kernels.fitting.sort import sort_groups


def test_every_size_sorts_with_its_finite_values_first():
    random = np.random.default_rng(0)
    sizes = random.permutation([*range(600), *range(600, 2100, 7), 2047, 2048, 2049])
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    values = random.normal(size=offsets[-1])
    values[::53] = random.choice([np.nan, np.inf, -np.inf], len(values[::53]))
    ordered, lengths = sort_groups(values, offsets)
    for start, size, length in zip(offsets[:-1], sizes, lengths, strict=True):
        own = values[start : start + size]
        assert np.array_equal(ordered[start : start + length], np.sort(own[np.isfinite(own)]))


def test_logarithms_are_as_exact_as_numpys():
    random = np.random.default_rng(1)
    edges = [5e-324, 2.2e-308, 2.3e-308, 1.0, np.nextafter(1, 0), np.nextafter(1, 2), 0.5**0.5, 1.79e308]
    x = np.sort([*edges, *np.exp(random.uniform(-744, 709, 5003)), *random.uniform(0.5, 2, 5000)])
    logs, _ = logarithms(x, np.array([0]), np.array([len(x)]))
    np.testing.assert_allclose(logs, np.log(x), rtol=5e-16)


@pytest.mark.parametrize(
    ("dist", "family"), [("normal", stats.norm), ("cauchy", stats.cauchy), ("gumbel_max", stats.gumbel_r)]
)
def test_tabulated_quantiles_are_exact_into_both_tails(dist, family):
    n = 300_000
    points = ppbatch.points(np.arange(n), dist=dist, positions="hazen")
    expected = family.ppf((np.arange(n) + 0.5) / n)
    np.testing.assert_allclose(points["theoretical"], expected, rtol=1e-11, atol=1e-13)
