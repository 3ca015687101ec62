"""A fixed slope or origin is part of what is tested."""

import numpy as np
import pytest
from scipy import stats

import ppbatch
from benchmarks.calibration import censored_p, complete_p, rejected
from benchmarks.calibration_held import HELD


@pytest.mark.parametrize("name", HELD)
def test_true_samples_are_rejected_at_the_level(name):
    for n in (5, 47):
        assert 0.045 <= rejected(complete_p(name, HELD[name], n, 30_000)) <= 0.055


@pytest.mark.parametrize("name", ["weibull:2", "exponential1"])
def test_censored_and_rounded_samples_too(name):
    assert 0.03 <= rejected(censored_p(name, HELD[name], 30, 1500, "fixed end")) <= 0.07
    rounded = complete_p(name, HELD[name], 60, 3000, step=0.25)
    assert 0.035 <= rejected(rounded) <= 0.065


def test_readings_rounded_to_zero_are_tested_through_the_origin():
    p = ppbatch.fit(
        np.random.default_rng(0).exponential(8, (3000, 80)).round(), dist="exponential1", p_values=True
    )
    assert p["p_value"].null_count() == 0
    assert 0.035 <= rejected(p["p_value"]) <= 0.065


@pytest.mark.parametrize(("shape", "power"), [(4, 0.99), (1.5, 0.8)])
def test_a_wrong_slope_is_rejected(shape, power):
    assert rejected(complete_p("weibull:1", stats.weibull_min(shape), 50, 5000)) > power


def test_a_wrong_slope_is_rejected_under_censoring():
    assert rejected(censored_p("weibull:1", stats.weibull_min(4), 50, 20, "random 30%")) == 1


@pytest.mark.parametrize("select", ["simplest", "ppcc"])
@pytest.mark.parametrize(
    ("truth", "held", "free"),
    [
        (stats.weibull_min(4, scale=1000), "weibull:1", "weibull"),
        (stats.expon(1000, 300), "exponential1", "exponential"),
    ],
)
def test_screen_frees_the_line_where_it_must(truth, held, free, select):
    samples = truth.rvs((300, 50), random_state=1)
    assert set(ppbatch.screen(samples, dist=[held, free], select=select)["dist"]) == {free}
    fits = ppbatch.fit(samples[0], dist=[held, free], p_values=True)
    assert fits["ppcc"][0] == fits["ppcc"][1]
    assert fits["p_value"][0] < 0.001


def test_of_two_fixed_slopes_the_nearer_is_chosen():
    samples = stats.weibull_min(2).rvs((400, 30), random_state=2)
    chosen = ppbatch.screen(samples, dist=["weibull:1.5", "weibull:2"])["dist"]
    assert (chosen == "weibull:2").mean() > 0.7


@pytest.mark.parametrize("name", ["weibull:2", "exponential1"])
def test_the_critical_value_bounds_the_agreement_that_the_manual_defines(name):
    x = np.sort(HELD[name].rvs((2000, 30), random_state=3))
    p = (np.arange(1, 31) - 0.3) / 30.4
    y, q = (np.log(x), stats.gumbel_l.ppf(p)) if name == "weibull:2" else (x, stats.expon.ppf(p))
    weights = p * (1 - p)
    own = np.polyfit(q, y.T, 1, w=np.sqrt(weights))[0]
    held = 1 / 2 if name == "weibull:2" else y @ weights / (q @ weights)
    fits = ppbatch.fit(x, dist=name, p_values=True)
    agreement = fits["ppcc"].to_numpy() / (1 + 2 * np.log(own / held) ** 2)
    np.testing.assert_array_equal(agreement < ppbatch.critical_value(30, dist=name), fits["p_value"] < 0.05)
