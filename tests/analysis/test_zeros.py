"""`zeros="mass"`: a point mass at 0 beside a family for the positive values."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch

POSITIVE = stats.weibull_min(1.3, scale=50).rvs(30, random_state=1)
FLOWS = np.r_[np.zeros(10), POSITIVE, np.nan]
MASS = {"dist": "weibull", "zeros": "mass", "quantiles": [0.25, 0.7]}


def test_the_positive_values_are_fitted_and_quantiles_are_of_the_mixture():
    fit, alone = (
        ppbatch.fit(FLOWS, p_values=True, **MASS),
        ppbatch.fit(POSITIVE, dist="weibull", p_values=True),
    )
    same = ["status", "n_points", "ppcc", "shape", "scale", "p_value"]
    assert_frame_equal(fit.select(same), alone.select(same))
    assert fit.select("n", "n_dropped", "p_zero", "quantile_0.25").row(0) == (40, 1, 0.25, 0)
    positive_part = stats.weibull_min(fit["shape"][0], scale=fit["scale"][0])
    assert 0.25 + 0.75 * positive_part.cdf(fit["quantile_0.7"][0]) == pytest.approx(0.7)


def test_screen_and_fit_expr_agree_with_fit():
    fit = ppbatch.fit(FLOWS, **MASS)
    assert_frame_equal(ppbatch.screen(FLOWS, **MASS).select(fit.columns), fit)
    assert_frame_equal(pl.DataFrame({"x": [FLOWS]}).select(ppbatch.fit_expr("x", **MASS)).unnest("x"), fit)


def test_groups_without_a_fit(tmp_path):
    groups = {"dry": [0.0, -0.0, 0, 0], "few": [0.0, 0, 0, 5], "minus": [0.0, 0, -1, 2, 3, 4], "none": [None]}
    table = pl.DataFrame({"key": list(groups), "x": list(groups.values())}).explode("x")
    for function in (ppbatch.fit, ppbatch.screen):
        found = function(table, "x", "key", zeros="mass", quantiles=[0.25, 0.9])
        assert found.select("status", "n", "p_zero", "quantile_0.25", "quantile_0.9").rows() == [
            ("constant", 4, 1, 0, 0),
            ("too_few", 4, 0.75, 0, None),
            ("out_of_support", 6, 1 / 3, None, None),
            ("too_few", 0, None, None, None),
        ]
        summary = function(table, "x", "key", zeros="mass", output=tmp_path / "out.csv")
        assert (summary.rows_dropped, summary.groups_by_status["constant"]) == (1, 1)


@pytest.mark.parametrize(("flag", "zeros"), [("censored", 5), ("left_censored", 7)])
def test_counts_and_censored_zeros(flag, zeros):
    rows = {"x": [0.0, 0, -1, 2, 3, 7], "units": [5, 2, 0, 1, 1, 1], "hidden": [0, 1, 0, 0, 0, 0]}
    fit = ppbatch.fit(pl.DataFrame(rows), "x", count="units", **{flag: "hidden"}, **MASS)
    assert fit.select("status", "n", "n_censored", "n_points", "p_zero").row(0) == (
        "ok",
        10,
        2,
        3,
        zeros / 10,
    )


def test_no_quantile_is_negative():
    assert ppbatch.fit(FLOWS, zeros="mass", quantiles=[0.251])["quantile_0.251"][0] == 0


def test_a_plot_shows_the_positive_values_and_counts_the_zeros():
    def parts(figure):
        return {artist.get_gid(): artist for artist in figure.axes[0].get_children()}

    drawn, alone = (
        parts(ppbatch.plot(FLOWS, dist="weibull", zeros="mass")),
        parts(ppbatch.plot(POSITIVE, dist="weibull")),
    )
    np.testing.assert_allclose(drawn["fit"].get_xydata(), alone["fit"].get_xydata())
    np.testing.assert_allclose(drawn["band"].get_xy(), alone["band"].get_xy())
    assert "n = 40 (10 zeros not drawn)" in drawn["details"].get_text()
    assert "every value is 0" in parts(ppbatch.plot([0, 0, 0], zeros="mass"))["excuse"].get_text()
    assert "negative" in parts(ppbatch.plot([0, -1, 2, 3], zeros="mass"))["excuse"].get_text()


def test_a_dry_river_by_likelihood():
    flows = [0, 0, 158, 94, 35, 558, 1938, 65, 78, 269, 65, 113, 105]
    flows += [180, 444, 152, 372, 98, 206, 17, 35, 329, 82, 265, 255]
    fit = ppbatch.fit(flows, dist="gamma2", method="mle", zeros="mass", quantiles=[0.5])
    found = fit.select("p_zero", "shape", "scale", "quantile_0.5").row(0)
    assert found == pytest.approx((0.08, 1.01596, 253.048, 157.948), rel=1e-5)  # From SciPy.
