"""`monitor` flags about `alpha` of healthy windows, and finds and names the faults."""

import numpy as np
import pytest

from benchmarks import monitor_rates as rates
from benchmarks import monitor_rates_servers as servers
from benchmarks.monitor_fleets import FAULTS, generate


@pytest.fixture(scope="module")
def faulty():
    fleet = generate(1200, rates.DAYS, list(FAULTS), 50)
    return fleet, rates.judged(fleet)


@pytest.mark.parametrize("alpha", [0.01, 0.001])
def test_healthy_windows_are_flagged_at_about_alpha(faulty, alpha):
    assert 0.5 <= rates.healthy_rate(faulty[1], alpha) / alpha <= 1.3


@pytest.mark.parametrize("kind", FAULTS)
def test_faults_are_found_and_named(faulty, kind):
    found, named = rates.found_and_named(*faulty, [kind])
    assert found > 0.9
    assert named > 0.8


@pytest.mark.parametrize(
    ("kinds", "weather", "option"),
    [(["drift"], False, {"baseline": rates.BASELINE}), (rates.OFFSETS, True, {"peers": "site"})],
    ids=["drift", "weather"],
)
def test_an_option_finds_what_the_rolling_history_misses(kinds, weather, option):
    fleet = generate(400, rates.DAYS, kinds, 30, weather=weather)
    days = rates.judged(fleet, **option)
    assert rates.found_and_named(fleet, days, kinds)[0] > 0.9
    assert 0.005 <= rates.healthy_rate(days, 0.01) <= 0.013
    assert rates.found_and_named(fleet, rates.judged(fleet), kinds)[0] < 0.3


def test_auc_counts_pairs_and_halves_ties():
    assert servers.auc(np.array([3, 1, 1, 2]), np.array([True, True, False, False])) == 2.5 / 4


@pytest.mark.parametrize(("every", "least"), [("1d", 0.79), pytest.param("1h", 0.84, marks=pytest.mark.slow)])
def test_server_incidents_outrank_healthy_windows(reference_data, every, least):
    rows = servers.monitored(servers.read(reference_data), every)
    truth, flagged = rows["truth"].to_numpy(), rates.flagged_at(rows, 0.05)
    assert servers.auc(rows["score"].fill_null(0).to_numpy(), truth) >= least
    assert flagged[~truth].mean() <= 0.05
    assert flagged[truth].mean() >= 0.25


def test_engines_are_flagged_late_in_life_and_seldom_early(reference_data):
    windows = rates.engine_windows(reference_data)
    late = windows.filter(windows["life"] - windows["cycle"] < 25)
    assert late.filter("flagged")["engine"].n_unique() == 100
    assert rates.flagged_at(windows.filter(windows["cycle"] <= rates.EARLY_CYCLES), 0.01).mean() < 0.03
