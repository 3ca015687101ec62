"""Rounding that is not one even step: significant figures, steps by range, and readings rounded twice."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from benchmarks.calibration import rejected
from benchmarks.calibration_rounding import CASES, by_range, figures, p_values, twice
from ppbatch.kernels.goodness.step_inference import infer_steps


def cells_of(x):
    x, steps, uneven = np.sort(x).astype(float), np.zeros(1), np.zeros(1, bool)
    infer_steps(x, np.array([0]), np.array([len(x)]), steps, uneven, cells := np.empty((len(x), 2)))
    assert uneven[0]
    return dict(zip(x.round(4), cells, strict=True))


@pytest.mark.parametrize("title", CASES)
@pytest.mark.slow
def test_true_samples_are_rejected_at_the_level(title):
    assert 0.02 < rejected(p_values(CASES[title], 900, 400)) < 0.1


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_cell_of_a_power_of_ten_is_lopsided(sign, dtype):
    cells = cells_of(sign * figures(2, dtype)(stats.norm.rvs(10, 2, 900, random_state=0)))
    for reading, cell in {9.9: (9.85, 9.95), 10: (9.95, 10.5), 11: (10.5, 11.5)}.items():
        assert sorted(sign * cells[sign * reading]) == pytest.approx(cell)


def test_the_cells_where_a_range_ends():
    x = by_range(stats.norm.rvs(20, 1.5, 900, random_state=0))
    cells = cells_of(x)
    assert [*cells[19.9], *cells[20], *cells[20.5]] == pytest.approx(
        [19.85, 19.95, 19.95, 20.25, 20.25, 20.75]
    )
    assert ppbatch.fit(x, p_values=True)["resolution"][0] == 0.5


def test_counted_sixteenths_printed_in_tenths():
    counts = [1, 11, 15, 99, 247, 153, 233, 103, 27, 10, 1]
    table = pl.DataFrame({"celsius": np.arange(205, 216) / 10, "readings": counts})
    assert ppbatch.screen(table, "celsius", count="readings", dist="normal")["p_value"][0] > 0.05
    assert cells_of(np.repeat(table["celsius"], counts))[21] == pytest.approx([21 - 1 / 32, 21 + 1 / 32])


@pytest.mark.parametrize(
    "truth", [stats.norm(10, 1), stats.norm(21, 0.3), stats.expon(9, 0.5), stats.uniform(9, 2)]
)
@pytest.mark.parametrize("n", [30, 200, 2000])
def test_evenly_rounded_groups_are_tested_at_their_one_step(truth, n):
    x = truth.rvs((200, n), random_state=1).round(1)
    inferred, told = (ppbatch.fit(x, p_values=True, resolution=step) for step in ("auto", 0.1))
    tied = inferred["resolution"] > 0
    assert inferred.filter(tied)["p_value"].equals(told.filter(tied)["p_value"])


@pytest.mark.parametrize("rounding", [figures(2), twice(1 / 16, 1), twice(0.0806, 1)])
def test_faults_show_through_uneven_rounding(rounding):
    z = np.random.default_rng(2).normal(size=(3, 900))
    z[0, :4] += 12
    z[1, 500:] += 6
    z[2, 400:] = -1.5
    assert ppbatch.screen(rounding(9.5 + z), dist="normal")["flagged"].all()


def test_a_rounded_zero_is_tested_on_paper_through_the_origin():
    x = stats.expon.rvs(0, 5, (1000, 100), random_state=3).round()
    p = ppbatch.fit(x, dist="exponential1", p_values=True)["p_value"]
    assert p.null_count() == 0
    assert 0.025 < rejected(p) < 0.075


def test_a_stuck_stretch_is_not_taken_for_a_wide_cell():
    x = stats.norm.rvs(21, 0.3, (300, 900), random_state=4)
    x[:, :90] = x[:, -1:]
    assert rejected(ppbatch.fit(x.round(1), p_values=True)["p_value"]) > 0.9
