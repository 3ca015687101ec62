"""Plotting positions, and the tables and claims of Benard and Bos-Levenbach (reports SP 30 and SP 30A)."""

import numpy as np
import pytest
from scipy import stats

import ppbatch
from ppbatch import PPBatchError, plotting_positions
from tests import naive


@pytest.mark.parametrize("name", naive.POSITIONS)
@pytest.mark.parametrize("n", [2, 3, 10, 101])
def test_each_position_follows_its_formula(name, n):
    expected = [naive.position(name, i, n) for i in range(1, n + 1)]
    np.testing.assert_allclose(plotting_positions(n, name), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("given", "a", "b"),
    [("median", 0.3, 0.4), ("weibull", 0, 1), ("Herd-Johnson", 0, 1), ("tukey", 1 / 3, 1 / 3),
     (0.2, 0.2, 0.6), ((0.35, 0), 0.35, 0), ("0.35,0.1", 0.35, 0.1)],
)  # fmt: skip
def test_aliases_constants_and_pairs(given, a, b):
    np.testing.assert_allclose(plotting_positions(5, given), (np.arange(1, 6) - a) / (5 + b))


@pytest.mark.parametrize("given", [1.2, -0.1, (0.3, -0.5), (1, 2, 3), None, True, float("nan")])
def test_positions_outside_zero_to_one_are_refused(given):
    with pytest.raises(PPBatchError, match="positions="):
        plotting_positions(5, given)


def exact_constant(i, n):
    median = plotting_positions(n, "exact")[i - 1]
    return (i - median * (n + 1)) / (1 - 2 * median)


def test_table_one_of_exact_constants():
    table = {
        1: [293, 298, 300, 301, 302, 303, 303],
        2: [312, 315, 316, 317, 318],
        3: [319, 320, 321],
        4: [322],
    }
    for i, row in table.items():
        assert [1000 * exact_constant(i, n) for n in range(2 * i, 9)] == pytest.approx(row, abs=1)


def test_exact_constants_in_large_samples():
    limits = {1: 0.307, 2: 0.321, 3: 0.326, 4: 0.328, 5: 0.329, 10: 0.331, 50: 0.332, 100: 0.333}
    assert {i: exact_constant(i, 20_000) for i in limits} == pytest.approx(limits, abs=0.0012)
    assert exact_constant(1, 20_000) == pytest.approx(1 - np.log(2), abs=1e-4)


def test_benard_is_nearly_the_median():
    below = [1 - (1 - plotting_positions(n)[0]) ** n for n in range(2, 6)]
    assert below == pytest.approx([0.4983, 0.4992, 0.5000, 0.5005], abs=6e-5)
    for n in (10, 15):
        np.testing.assert_allclose(plotting_positions(n), plotting_positions(n, "exact"), rtol=0.01)


def test_only_benard_is_exceeded_half_the_time():
    ranks = np.arange(1, 11)
    chance = {
        name: stats.beta.sf(plotting_positions(10, name), ranks, 11 - ranks) for name in naive.CONSTANTS
    }
    np.testing.assert_allclose(chance["benard"], 0.5, atol=0.005)
    assert (chance["mean"][5:] > 0.505).all()
    assert (chance["hazen"][5:] < 0.497).all()


def test_worked_positions():
    fourth = [plotting_positions(15, name)[3] for name in ("hazen", "benard", "mean")]
    assert fourth == pytest.approx([0.23333, 0.24026, 0.25], abs=5e-6)
    assert plotting_positions(10, "gumbel")[[0, -1]] == pytest.approx([0.0656864, 0.9048374], abs=5e-8)


def test_worked_normal_fit():
    x = [17.50, 17.63, 17.75, 17.86, 17.90, 17.96, 18.00, 18.15, 18.22, 18.25]
    fit = ppbatch.fit(x, positions="hazen")
    assert fit["loc", "scale", "ppcc"].row(0) == pytest.approx((17.922, 0.2473798, 0.9865696), abs=5e-8)
