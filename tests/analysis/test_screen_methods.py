"""`screen`, plots and the report under the methods other than the line."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from benchmarks.calibration import TWO_PARAMETER, confusion

RANDOM = np.random.default_rng(4)
MIXED = np.vstack([RANDOM.weibull(1.5, (20, 60)), RANDOM.normal(size=(20, 60)), RANDOM.random((20, 60))])
CANDIDATES = ["normal", "weibull", "uniform", "gev"]
ONE_FAILURE = pl.DataFrame({"hours": [900.0, 1200, 1500, 1700], "failed": [1, 0, 0, 0]})
WEIBAYES = {"event": "failed", "dist": "weibull:2", "method": "mle"}


def parts(figure):
    return {artist.get_gid(): artist for artist in figure.axes[0].get_children()}


@pytest.mark.parametrize("method", ["mle", "lmoments"])
@pytest.mark.parametrize("counted", [False, True])
def test_the_plot_chooses_and_the_method_estimates(method, counted):
    table = pl.DataFrame({"group": np.repeat(np.arange(60), 60), "x": MIXED.ravel(), "units": 1})
    options = {"dist": CANDIDATES, "quantiles": [0.9], "count": "units" if counted else None}
    screened = ppbatch.screen(table, "x", "group", method=method, **options)
    plots = ["dist", "ppcc", "p_value", "q_value", "flagged"]
    assert_frame_equal(screened.select(plots), ppbatch.screen(table, "x", "group", **options).select(plots))
    fits = ppbatch.fit(table, "x", "group", method=method, **options)
    fits = fits.join(screened, on=["group", "dist"], how="semi").sort("group")
    assert_frame_equal(screened.select(fits.columns), fits)


def test_aic_takes_the_least():
    fits = ppbatch.fit(MIXED, dist=CANDIDATES, method="mle").drop_nulls("aic").sort("group", "aic")
    ranked = fits.group_by("group", maintain_order=True).agg("dist")["dist"].list.head(2).to_list()
    screened = ppbatch.screen(MIXED, dist=CANDIDATES, method="mle", select="aic")
    assert [list(row) for row in screened.select("dist", "runner_up").rows()] == ranked


@pytest.mark.slow
def test_aic_names_the_true_family():
    table = confusion(2000, dist=TWO_PARAMETER, method="mle", select="aic")
    assert np.mean([table[name][name] for name in table]) >= 0.79


def test_aic_needs_a_likelihood():
    with pytest.raises(ppbatch.PPBatchError, match="Add method='mle'"):
        ppbatch.screen(MIXED, select="aic")


def test_gamma2_stands_in_for_gamma():
    named = set(ppbatch.screen(RANDOM.gamma(3, size=(30, 300)), method="mle")["dist"])
    assert "gamma2" in named
    assert "gamma" not in named


def test_a_candidate_without_an_estimate_is_not_chosen(tmp_path):
    # Log paper shows the failures, but no Weibull unit lies below a limit of 0.
    table = pl.DataFrame(
        {"x": np.r_[0, stats.weibull_min(0.7).rvs(40, random_state=1)], "low": [1] + [0] * 40}
    )
    options = {"left_censored": "low", "dist": ["weibull", "normal"]}
    assert ppbatch.screen(table, "x", **options)["dist"][0] == "weibull"
    assert ppbatch.screen(table, "x", method="mle", **options).select("dist", "runner_up").row(0) == (
        "normal",
        None,
    )
    options |= {"dist": "weibull", "method": "mle"}
    assert ppbatch.screen(table, "x", **options).select("dist", "scale").row(0) == (None, None)
    assert ppbatch.report(table, "x", output=tmp_path / "r.html", **options).groups_by_status["ok"] == 0
    assert "excuse" in parts(ppbatch.plot(table, "x", **options))


def test_one_failure_is_screened_and_drawn(tmp_path):
    scale = np.sqrt((ONE_FAILURE["hours"] ** 2).sum())
    screened = ppbatch.screen(ONE_FAILURE, "hours", **WEIBAYES | {"dist": ["gev", "weibull:2"]})
    assert screened.select("dist", "scale", "ppcc").row(0) == ("weibull:2", pytest.approx(scale), None)
    x, y = parts(ppbatch.plot(ONE_FAILURE, "hours", **WEIBAYES))["fit"].get_data()
    assert len(x) > 1
    np.testing.assert_allclose(y, 2 * np.log(x / scale))
    ppbatch.report(ONE_FAILURE, "hours", output=tmp_path / "r.html", **WEIBAYES)
    assert "fitted line by maximum likelihood" in (tmp_path / "r.html").read_text()


def test_a_plot_draws_the_line_of_the_method():
    drawn = parts(ppbatch.plot(MIXED[20], method="mle"))
    x, q = drawn["fit"].get_data()
    np.testing.assert_allclose(x, MIXED[20].mean() + MIXED[20].std() * q, atol=1e-7)
    assert "by maximum likelihood" in drawn["details"].get_text()


def test_the_likelihood_with_zeros_is_the_mixture_s():
    x = np.r_[np.zeros(15), MIXED[0]]
    expression = ppbatch.fit_expr("x", dist="lognormal", method="mle", zeros="mass")
    fit = pl.DataFrame({"x": [x]}).select(expression).item()
    shape, _, scale = stats.lognorm.fit(MIXED[0], floc=0)
    total = stats.lognorm.logpdf(MIXED[0], shape, 0, scale).sum() + 15 * np.log(0.2) + 60 * np.log(0.8)
    assert (fit["log_likelihood"], fit["aic"]) == pytest.approx((total, 6 - 2 * total))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_the_command_and_dask_agree_with_the_call(method, tmp_path):
    pytest.importorskip("distributed")
    table = pl.DataFrame({"group": np.repeat(np.arange(60), 60), "x": MIXED.ravel().clip(0)})
    table.write_parquet(source := tmp_path / "in.parquet")
    options = {"dist": ["normal", "weibull"], "method": method, "zeros": "mass"}
    expected = ppbatch.screen(table, "x", "group", **options)
    assert expected["p_zero"].max() > 0.3
    assert_frame_equal(ppbatch.screen(source, "x", "group", engine="dask", **options), expected)
    flags = f"--value x --by group --dist normal,weibull --method {method} --zeros mass".split()
    output = tmp_path / "out.parquet"
    subprocess.run([sys.executable, "-m", "ppbatch", "screen", source, *flags, "-o", output], check=True)
    assert_frame_equal(pl.read_parquet(output), expected)
