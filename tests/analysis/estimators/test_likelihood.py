"""method="mle" for the families without a searched shape, against SciPy's densities and fits."""

import subprocess
import sys
import warnings

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import ppbatch

pytestmark = pytest.mark.slow  # The solver takes many seconds to compile.

LINEAR = {
    "normal": stats.norm, "logistic": stats.logistic, "laplace": stats.laplace, "cauchy": stats.cauchy,
    "uniform": stats.uniform, "exponential": stats.expon, "gumbel_max": stats.gumbel_r,
    "gumbel_min": stats.gumbel_l, "rayleigh": stats.rayleigh, "halfnormal": stats.halfnorm,
}  # fmt: skip
LOG = {
    "lognormal": stats.lognorm, "weibull": stats.weibull_min, "loglogistic": stats.fisk,
    "frechet": stats.invweibull, "pareto": stats.pareto,
}  # fmt: skip
SCIPY = LINEAR | LOG | {"exponential1": stats.expon} | {f"{name}:2": law for name, law in LOG.items()}
SIDES = ["censored", "left_censored"]
NUMBERS = ["shape", "loc", "scale", "log_likelihood"]


def samples(side, count, seed=1):
    """True, wrong, tiny, rounded, heavily censored and badly scaled samples, all positive."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        size = rng.choice([3, 5, 12, 60, 300])
        draws = [rng.weibull(1.5, (2, size)), rng.lognormal(0, 2, (2, size)), rng.normal(50, 1, (2, size))]
        draws += [rng.uniform(1, 2, (2, size)), np.ceil(rng.gamma(4, 3, (2, size)))]
        x, limits = draws[number % 5] * rng.choice([1, 1, 1e-9, 1e12])
        if rng.random() < 0.4:
            limits[:] = np.quantile(x, 0.1 if side == "censored" else 0.9)
        hidden = (x > limits if side == "censored" else x < limits) & (rng.random() < 0.7)
        hidden[np.argsort(x if side == "censored" else -x)[:3]] = False
        yield np.where(hidden, limits, x), hidden


def table_of(groups):
    parts = [pl.DataFrame({"g": g, "x": x, "hidden": hidden}) for g, (x, hidden) in enumerate(groups)]
    return pl.concat(parts)


def fit(table, dist, side="censored", **options):
    found = ppbatch.fit(table, value="x", by="g", dist=dist, method="mle", **{side: "hidden"}, **options)
    return found.sort("g", maintain_order=True)


def parameters(row):
    return [row[name] for name in ("shape", "loc", "scale") if row[name] is not None]


def log_likelihood(law, given, x, hidden, side):
    with np.errstate(all="ignore"):
        beyond = law.logsf if side == "censored" else law.logcdf
        return law.logpdf(x[~hidden], *given).sum() + beyond(x[hidden], *given).sum()


def scipy_fit(dist, x, hidden, side):
    held = {} if dist in LINEAR else {"floc": 0} | ({"f0": 2} if ":" in dist else {})
    censor = stats.CensoredData.right_censored if side == "censored" else stats.CensoredData.left_censored
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return SCIPY[dist].fit(censor(x, hidden) if hidden.any() else x, **held)
        except (stats.FitError, OverflowError):
            return None


def nudged(dist, row):
    """Parameters all around a fit's, one trial a column."""
    angles = np.arange(24) * np.pi / 12
    a, b = (np.outer([1e-4, 1e-2, 0.3], turn(angles)).ravel() for turn in (np.cos, np.sin))
    if dist in LINEAR:
        return [row["loc"] + a * row["scale"], row["scale"] * np.exp(b)]
    if dist == "exponential1":
        return [0, row["scale"] * np.exp(b)]
    return [row["shape"] * np.exp(b * (":" not in dist)), 0, row["scale"] * np.exp(a / 10)]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("dist", SCIPY)
def test_the_fit_is_a_maximum_of_scipys_likelihood(dist, side, count=25):
    groups, law = list(samples(side, count)), SCIPY[dist]
    beyond = law.logsf if side == "censored" else law.logcdf
    for row, (x, hidden) in zip(fit(table_of(groups), dist, side).to_dicts(), groups, strict=True):
        if row["status"] != "ok":
            tied = np.unique(x[~hidden], return_counts=True)[1].max() / (~hidden).sum()
            assert tied >= (0.5 if dist == "cauchy" else 1), row
            continue
        theirs = log_likelihood(law, parameters(row), x, hidden, side)
        assert row["log_likelihood"] == pytest.approx(theirs, rel=1e-9, abs=1e-8)
        around = nudged(dist, row)
        with np.errstate(all="ignore"):
            near = law.logpdf(x[~hidden, None], *around).sum(0) + beyond(x[hidden, None], *around).sum(0)
        assert near.max() <= theirs + 1e-8 + 1e-11 * abs(theirs), row


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("dist", SCIPY)
def test_scipys_fit_is_never_better(dist, side):
    groups = list(samples(side, 5, seed=2))
    for row, (x, hidden) in zip(fit(table_of(groups), dist, side).to_dicts(), groups, strict=True):
        if (theirs := scipy_fit(dist, x, hidden, side)) is not None:
            assert not row["log_likelihood"] < log_likelihood(SCIPY[dist], theirs, x, hidden, side) - 1e-6


@pytest.mark.parametrize("side", SIDES)
def test_order_company_and_counts_change_nothing(side):
    table = table_of(samples(side, 20, seed=3))
    table = table.with_columns(n=np.random.default_rng(4).integers(0, 4, len(table)))
    repeated = table[np.random.default_rng(5).permutation(np.repeat(np.arange(len(table)), table["n"]))]
    counted = fit(table, list(SCIPY), side, count="n").filter(pl.col("g") > 6, pl.col("n") > 0)
    alone = fit(repeated.filter(pl.col("g") > 6), list(SCIPY), side)
    assert counted["status"].to_list() == alone["status"].to_list()
    np.testing.assert_array_equal(counted[NUMBERS].to_numpy(), alone[NUMBERS].to_numpy())


def one(x, hidden, dist, side="censored", **options):
    table = table_of([(np.array(x, float), np.array(hidden, bool))])
    return fit(table, dist, side, **options).row(0, named=True)


def test_a_step_that_lands_beside_a_limit_is_not_taken_for_the_maximum():
    test_the_fit_is_a_maximum_of_scipys_likelihood("pareto:2", "left_censored", count=150)


def test_a_fixed_slope_needs_one_failure():
    row = one([900, 1200, 1200, 1500, 1500], [0, 1, 1, 1, 1], "weibull:2")
    assert (row["status"], row["ppcc"]) == ("ok", None)
    assert row["scale"] == pytest.approx(np.sqrt(900**2 + 2 * 1200**2 + 2 * 1500**2), rel=1e-14)
    assert one([900, 1200], [0, 1], "exponential1")["scale"] == pytest.approx(2100, rel=1e-14)


@pytest.mark.parametrize(
    ("x", "hidden", "dist", "side", "status"),
    [
        ([1000, 1500], [1, 1], "weibull:2", "censored", "no_estimate"),
        ([1, 2, 3], [0, 1, 1], "weibull", "censored", "too_few"),
        ([2, 2, 2, 1], [0, 0, 0, 1], "weibull", "censored", "constant"),
        ([2, 2, 2, 3], [0, 0, 0, 1], "weibull", "censored", "ok"),
        ([0, 1, 2, 3], [0, 0, 0, 0], "weibull", "censored", "out_of_support"),
        ([0, 1, 2, 3], [1, 0, 0, 0], "weibull", "censored", "ok"),
        ([0, 1, 2, 3], [1, 0, 0, 0], "weibull", "left_censored", "out_of_support"),
        ([-1, 1, 2], [0, 0, 0], "exponential1", "censored", "out_of_support"),
        ([0, 0, 0], [0, 0, 0], "exponential1", "censored", "no_estimate"),
        ([1, 1, 2, 5], [0, 0, 0, 0], "cauchy", "censored", "no_estimate"),
        ([1, 1, 1, 2, 5], [0, 0, 0, 0, 0], "cauchy", "censored", "no_estimate"),
    ],
)
def test_statuses(x, hidden, dist, side, status):
    row = one(x, hidden, dist, side)
    assert row["status"] == status
    assert (row["scale"] is None) == (row["log_likelihood"] is None) == (status != "ok")


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("offset", "factor"), [(2.0**40, 1), (0, 2.0**-900), (0, 2.0**900)])
def test_the_fit_shifts_and_scales_with_the_data(side, offset, factor):
    x, hidden = np.array([1.0, 2, 4, 5, 9, 3, 7]), np.arange(7) > 4
    plain, moved = (fit(table_of([(v, hidden)]), list(LINEAR), side) for v in (x, offset + factor * x))
    np.testing.assert_allclose(moved["scale"] / factor, plain["scale"], rtol=1e-12)
    np.testing.assert_allclose(
        moved["log_likelihood"] + 5 * np.log(factor), plain["log_likelihood"], rtol=1e-11
    )


@pytest.mark.parametrize("side", SIDES)
def test_a_trillion_censored_units_cost_one_row(side):
    limit = 10.0 if side == "censored" else 0.5
    table = pl.DataFrame({"g": 0, "x": [1, 2, 4, 7, limit], "hidden": np.arange(5) > 3}, strict=False)
    found = fit(table.with_columns(n=np.array([1, 1, 1, 1, 10**12])), list(SCIPY), side, count="n")
    assert found.filter(pl.col("status") != "ok")["dist"].to_list() == []


def test_censored_cauchy_clusters_get_the_highest_maximum():
    rng = np.random.default_rng(6)
    x = np.concatenate([rng.normal(0, 0.01, 5), rng.normal(10, 0.01, 3), [9.0, 30]])
    hidden = np.arange(10) > 7

    def loss(at):
        return -log_likelihood(stats.cauchy, (at[0], np.exp(at[1])), x, hidden, "censored")

    best = min(optimize.minimize(loss, start).fun for start in [(0, -4), (10, -4), (5, 2)])
    assert one(x, hidden, "cauchy")["log_likelihood"] >= -best - 1e-9


def test_parameters_are_those_of_reliability_and_lifelines():
    import lifelines
    from reliability import Fitters

    life, limits = 100 * np.random.default_rng(7).weibull(1.5, (2, 80))
    x, hidden = np.minimum(life, limits), life > limits
    given = {"failures": x[~hidden], "right_censored": x[hidden]}
    given |= {"show_probability_plot": False, "print_results": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weibull, lognormal = Fitters.Fit_Weibull_2P(**given), Fitters.Fit_Lognormal_2P(**given)
        right = lifelines.LogLogisticFitter().fit(x, ~hidden)
        left = lifelines.WeibullFitter().fit_left_censoring(x, ~hidden)
    for dist, side, theirs in [
        ("weibull", "censored", (weibull.beta, 0, weibull.alpha)),
        ("lognormal", "censored", (lognormal.sigma, 0, np.exp(lognormal.mu))),
        ("loglogistic", "censored", (right.beta_, 0, right.alpha_)),
        ("weibull", "left_censored", (left.rho_, 0, left.lambda_)),
    ]:
        assert parameters(one(x, hidden, dist, side)) == pytest.approx(theirs, rel=2e-4)


@pytest.mark.parametrize(
    ("method", "dist", "options", "remedy"),
    [
        ("mle", "weibull3", {}, "dist='weibull'"),
        ("mle", "gamma", {"censored": "hidden"}, "Use method='line', or dist='gamma2'"),
        ("mle", "gev:0.1", {}, "dist='gev'"),
        ("mle", "chi2:3", {}, "Use method='line'"),
        ("lmoments", "cauchy", {}, "no mean. Use method='mle'"),
        ("lmoments", "t:1", {}, "no mean"),
        ("lmoments", "weibull", {"event": "hidden"}, "censoring. Use method='mle'"),
    ],
)
def test_other_pairings_are_refused_before_reading(method, dist, options, remedy):
    with pytest.raises(ppbatch.PPBatchError, match=remedy):
        ppbatch.fit("absent.csv", value="x", dist=dist, method=method, **options)


def test_a_user_of_the_line_compiles_no_likelihood():
    script = """
import sys, polars, ppbatch
for method in ["line", "mle"]:
    ppbatch.fit(polars.DataFrame({"x": [1.0, 2, 4, 7]}), value="x", dist="weibull", method=method)
    module = sys.modules.get("ppbatch.kernels.estimators.likelihood.maxima")
    print(len(module.maxima.compiled.signatures) if module else 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.stdout.split() == ["0", "1"], done.stderr


def real_groups(folder, name):
    table = pl.read_parquet(folder / "real" / f"{name}.parquet")
    if "failed" in table.columns:
        table = table.select(g="model", x=pl.col("days").cast(float), hidden=~pl.col("failed").cast(bool))
    else:
        table = table.select(g="gauge", x=pl.col("flow_cfs").cast(float), hidden=False)
    return table.filter(pl.col("x") > 0)


@pytest.mark.parametrize("name", ["backblaze_drive_life", "usgs_hcdn_annual_max_flow"])
def test_real_files_are_fitted_as_well_as_by_scipy(reference_data, name):
    table = real_groups(reference_data, name)
    found = fit(table, list(SCIPY))
    enough = found.filter(pl.col("n") - pl.col("n_censored") >= 3)
    assert set(enough["status"]) == {"ok"}
    for row in enough.filter(pl.col("n") < 2000).sample(40, seed=1).to_dicts():
        group = table.filter(pl.col("g") == row["g"])
        x, hidden, law = group["x"].to_numpy(), group["hidden"].to_numpy(), SCIPY[row["dist"]]
        ours = log_likelihood(law, parameters(row), x, hidden, "censored")
        assert row["log_likelihood"] == pytest.approx(ours, rel=1e-9)
        if (theirs := scipy_fit(row["dist"], x, hidden, "censored")) is not None:
            assert not ours < log_likelihood(law, theirs, x, hidden, "censored") - 1e-6
