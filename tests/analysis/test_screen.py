"""False-discovery control and the choice of family."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

import ppbatch
from benchmarks import calibration
from ppbatch.stats.false_discovery import QValues
from tests.tables import table_of

PARAMETERS = {
    "normal": 2, "lognormal": 2, "weibull": 2, "exponential": 2, "gumbel_max": 2, "logistic": 2, "uniform": 2,
    "gamma": 3, "gev": 3,
}  # fmt: skip


@pytest.fixture(scope="module")
def mixed():
    random = np.random.default_rng(0)
    truths = [stats.norm(), stats.weibull_min(1.5), stats.gamma(2, 5), stats.cauchy(), stats.dweibull(5, 9)]
    samples = [truth.rvs(random.integers(20, 150), random_state=random) for truth in truths * 40]
    return table_of([*samples, [1.0, 2.0], [3.0] * 10])


def test_q_values_are_per_family_over_the_run(mixed):
    for _, fits in ppbatch.fit(mixed, "x", "key", dist=["normal", "weibull"], p_values=True).group_by("dist"):
        tested = fits.drop_nulls("p_value")
        np.testing.assert_allclose(
            tested["q_value"], stats.false_discovery_control(tested["p_value"]), rtol=1e-12
        )
        assert fits["q_value"].null_count() == fits.height - tested.height > 0


@pytest.mark.parametrize("most_in_memory", [10, 700, 10**6])
def test_q_values_in_bounded_memory(most_in_memory):
    random = np.random.default_rng(1)
    p = random.permutation(np.concatenate([random.random(3000) ** 4, [1.0] * 50, [1e-300] * 3, [0.25] * 40]))
    q_values = QValues.of(lambda: [*np.array_split(p, 7), np.array([np.nan])], most_in_memory)
    np.testing.assert_allclose(q_values(p), stats.false_discovery_control(p), rtol=1e-12)


@pytest.mark.parametrize("select", ["simplest", "ppcc"])
def test_the_verdict_follows_from_the_fits(mixed, select):
    fits = ppbatch.fit(mixed, "x", "key", dist=list(PARAMETERS), p_values=True).drop_nulls("ppcc")
    verdicts = ppbatch.screen(mixed, "x", "key", select=select, alpha=0.1).drop_nulls("ppcc")
    assert verdicts.columns == [*fits.columns, "flagged", "runner_up", "plausible"]

    def merit(fit):
        if select == "ppcc":
            return fit["ppcc"]
        return (1, -PARAMETERS[fit["dist"]], fit["ppcc"]) if fit["p_value"] >= 0.1 else (0, 0, fit["p_value"])

    for verdict in verdicts.iter_rows(named=True):
        ranked = sorted(fits.filter(key=verdict["key"]).iter_rows(named=True), key=merit, reverse=True)
        assert {name: verdict[name] for name in ranked[0]} == ranked[0] | {"q_value": verdict["q_value"]}
        assert verdict["runner_up"] == ranked[1]["dist"]
        assert verdict["plausible"] == ",".join(fit["dist"] for fit in ranked if fit["p_value"] >= 0.1)
    q = stats.false_discovery_control(fits.group_by("key").agg(pl.max("p_value")).sort("key")["p_value"])
    np.testing.assert_allclose(verdicts["q_value"], q, rtol=1e-12)
    assert verdicts["flagged"].to_list() == list(q <= 0.1)
    assert 0 < verdicts["flagged"].sum() < verdicts.height


def test_groups_that_nothing_can_be_fitted_to_are_not_flagged(mixed):
    verdicts = ppbatch.screen(mixed, "x", "key").tail(2)
    assert verdicts["dist", "status", "flagged"].rows() == [
        (None, "too_few", False),
        (None, "constant", False),
    ]


def test_a_candidate_that_cannot_be_fitted_does_not_affect_the_others():
    x = np.random.default_rng(2).normal(size=(50, 60))
    with_log_paper = ppbatch.screen(x, dist=["weibull", "normal", "logistic"], quantiles=[0.9])
    assert with_log_paper.equals(ppbatch.screen(x, dist=["normal", "logistic"], quantiles=[0.9]))


# One early failure can spoil a true Weibull plot, so that family needs more units for the same evidence.
@pytest.mark.parametrize(("dist", "n"), [("lognormal", 300), ("weibull", 1000)])
def test_a_gross_censored_misfit_stands_out_among_a_million(dist, n):
    random = np.random.default_rng(3)
    x = np.concatenate([random.normal(100, 2, n // 2), random.normal(300, 2, n // 2)])
    units = pl.DataFrame({"x": x, "c": random.random(n) < 0.2})
    verdict = ppbatch.screen(units, "x", censored="c", dist=dist)
    assert verdict["p_value"][0] < 0.05 / 1e6


def test_planted_faults_are_found():
    found, false = calibration.planted_faults(50_000, 300, "normal")
    assert found > 0.9
    assert false < 0.1


def test_the_true_family_is_usually_named():
    table = calibration.confusion(1500)
    assert np.mean([shares[truth] for truth, shares in table.items()]) >= 0.69


def test_keys_that_only_look_alike_stay_apart_with_a_notice(caplog):
    table = pl.DataFrame({"key": ["pump 1", "pump\u00a01"] * 3, "x": [1, 2, 3, 5, 8, 13]})
    assert ppbatch.fit(table, "x", "key")["n"].to_list() == [3, 3]
    assert "differ only in the kind of space" in caplog.text


@pytest.mark.parametrize("censored", [None, "running"])
def test_a_screen_of_rounded_readings_shows_what_fit_does(censored):
    """Fine and coarse steps, exact groups, zeros and negative readings, side by side."""
    random, families = np.random.default_rng(2), ["normal", "weibull", "lognormal", "exponential1", "gev"]
    samples = []
    for step, shape, shift in itertools.product([1e-9, 1, 10], [1, 2, 6], [0, 0, -20]):
        x = 100 * random.weibull(shape, random.integers(10, 90)) + shift
        samples.append(np.round(x / step) * step)
    table = table_of([*samples, [3.0] * 10])
    table = table.with_columns(running=random.random(table.height) < 0.1)
    fits = ppbatch.fit(table, "x", "key", dist=families, p_values=True, censored=censored)
    verdicts = ppbatch.screen(table, "x", "key", dist=families, censored=censored).drop_nulls("dist")
    shown = ["key", "dist", "status", "n_points", "ppcc", "shape", "loc", "scale", "resolution"]
    assert verdicts["dist"].n_unique() > 3
    assert verdicts[shown].equals(fits.join(verdicts, ["key", "dist"], "semi", maintain_order="left")[shown])
    passed = fits.group_by("key").agg(pl.col("dist").filter(pl.col("p_value") >= 0.05))
    for listed, expected in verdicts.join(passed, "key").select("plausible", "dist_right").rows():
        assert set((listed or "").split(",")) - {""} == set(expected)


@pytest.mark.parametrize(
    ("name", "truth", "n"),
    [
        ("weibull", stats.weibull_min(2, scale=100), 50),
        ("lognormal", stats.lognorm(1, scale=40), 200),
        ("exponential", stats.expon(0.3, 40), 200),
        ("uniform", stats.uniform(0.3, 100), 600),
        ("gamma", stats.gamma(0.7, 0.3, 80), 50),
    ],
)
def test_fine_rounding_leaves_the_verdict_as_on_exact_values(name, truth, n):
    x = truth.rvs((1500, n), random_state=3)
    exact, rounded = (ppbatch.fit(each, dist=name, p_values=True)["p_value"] for each in (x, x.round()))
    both = exact.is_not_null() & rounded.is_not_null()
    assert both.mean() > 0.9
    assert (rounded.filter(both) < 0.05).mean() == pytest.approx((exact.filter(both) < 0.05).mean(), abs=0.01)
