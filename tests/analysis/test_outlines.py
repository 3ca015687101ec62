"""A single line is fitted without storing the sorted values, and comes out the same."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from ppbatch.analysis import points
from tests.tables import table_of


@pytest.fixture(scope="module")
def samples():
    random = np.random.default_rng(0)
    found = [random.gamma(2, 10.0 ** random.integers(-200, 200), n) for n in random.integers(1, 70, 600)]
    for sample in found[::3]:
        sample[random.random(len(sample)) < 0.3] = random.choice([np.nan, np.inf, -np.inf, -1.0])
    return [*found, np.full(9, 2.0), np.full(5, np.nan), np.full(12, -np.inf), np.array([np.inf, 1, -np.inf])]


@pytest.mark.parametrize("dist", ["normal", "uniform", "exponential1", "chi2:4"])
@pytest.mark.parametrize("positions", ["benard", (0, 0), (1, -1)])
def test_the_rows_are_those_from_sorted_values(samples, dist, positions, tmp_path, monkeypatch):
    table, options = table_of(samples), {"dist": dist, "positions": positions, "quantiles": [0.9]}
    with monkeypatch.context() as patch:
        patch.setattr(
            points, "outline_groups", lambda *a, real=points.outline_groups: seen.append(1) or real(*a)
        )
        seen = []
        outlined = ppbatch.fit(table, "x", "key", **options)
        excluding = ppbatch.fit(table, "x", "key", **options, output=tmp_path / "a.csv").fits_excluding_data
    assert seen
    monkeypatch.setattr(points, "_outline_suffices", lambda job: False)
    assert_frame_equal(outlined, ppbatch.fit(table, "x", "key", **options), check_exact=True)
    assert (
        excluding == ppbatch.fit(table, "x", "key", **options, output=tmp_path / "b.csv").fits_excluding_data
    )


def test_the_line_is_scipys():
    x = np.random.default_rng(1).normal(size=(200, 40))
    x[::2, 7] = np.nan
    fits = ppbatch.fit(table_of(list(x)), "x", "key", positions="filliben")
    expected = [stats.probplot(row[~np.isnan(row)])[1] for row in x]
    np.testing.assert_allclose(fits["scale", "loc", "ppcc"], expected, rtol=1e-10)
