"""The public functions that compute. They import the engine late, so that importing ppbatch is quick."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack, overload

from ppbatch.options import (
    CurveOptions,
    ExpressionOptions,
    FilePath,
    FitOptions,
    MonitorOptions,
    PointsOptions,
    ScreenOptions,
    accepts,
    pick,
)
from ppbatch.summary import Summary

if TYPE_CHECKING:
    import polars as pl

    from ppbatch.arrays import Floats
    from ppbatch.engine.requests import Request

    Value = str | Sequence[str] | None
    By = str | pl.Expr | Sequence[str | pl.Expr] | None
    PositionsSpec = str | float | tuple[float, float]


@overload
def fit(
    data: Any, value: Value = ..., by: By = ..., *, output: FilePath, **options: Unpack[FitOptions]
) -> Summary: ...
@overload
def fit(
    data: Any, value: Value = ..., by: By = ..., *, output: None = ..., **options: Unpack[FitOptions]
) -> pl.DataFrame: ...
@accepts(FitOptions)
def fit(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    output: FilePath | None = None,
    **options: Unpack[FitOptions],
) -> pl.DataFrame | Summary:
    """Fit a probability plot's line to every group, as `scipy.stats.probplot` does for one sample.

    Args:
        data: A path, glob, folder or list of them; a polars, pandas or Arrow table; or an array.
        value: The column to fit, or a list of them. Needed unless only one column could be meant.
        by: Key columns or polars expressions. Without them all rows are one group.
        dist: A family or a list: "weibull", "gamma:2", "gamma:0.5..20", or any of scipy.stats.
        p_values: Add `p_value`, `q_value` and `resolution`.
        quantiles: Probabilities at which to read the fit.
        at: Values at which to read the fitted CDF: 1000 adds `cdf_1000`.
        confidence: A two-sided level. Each parameter, quantile and CDF value X gets `X_low` and `X_high`.
        method: "line", "lmoments", or "mle", which adds `log_likelihood` and `aic`.
        zeros: "mass" fits the positive values, adds `p_zero`, and gives quantiles of the mixture.
        output: A Parquet or CSV file to stream the table to.
        **options: The shared options, which docs/reference.md lists.

    Returns:
        A row per group and distribution, sorted by key, or a `Summary` if `output` is given.

    >>> import ppbatch
    >>> fits = ppbatch.fit([25, 43, 53, 65, 76, 86, 95, 115, 132, 150], dist="weibull", regression="rry")
    >>> round(fits["shape"][0], 4), round(fits["scale"][0], 2)
    (2.0274, 96.37)
    """
    from ppbatch.engine.requests import fit_request

    return _deliver(fit_request(data, value, by, options), output)


@overload
def screen(
    data: Any, value: Value = ..., by: By = ..., *, output: FilePath, **options: Unpack[ScreenOptions]
) -> Summary: ...
@overload
def screen(
    data: Any, value: Value = ..., by: By = ..., *, output: None = ..., **options: Unpack[ScreenOptions]
) -> pl.DataFrame: ...
@accepts(ScreenOptions)
def screen(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    output: FilePath | None = None,
    **options: Unpack[ScreenOptions],
) -> pl.DataFrame | Summary:
    """Choose a family for every group, and flag the groups that no candidate fits.

    Args:
        dist: The candidates. By default normal, lognormal, weibull, exponential, gumbel_max, logistic,
            uniform, gamma and gev, with gamma2 for gamma under "mle".
        alpha: The level at which a candidate is rejected, and the false discovery rate of `flagged`.
        select: "simplest" prefers fewer parameters among the candidates not rejected; "ppcc" takes
            the highest correlation; "aic", with `method="mle"`, the lowest AIC. "fleet" chooses one family
            for all groups and tests each against it, which finds the most faults.

    The other arguments are those of `fit`.

    Returns:
        A row per group, sorted by key, or a `Summary` if `output` is given.

    >>> import numpy as np, ppbatch
    >>> readings = np.random.default_rng(1).normal(20, 1, (3, 200))
    >>> readings[1, 100:] += 8
    >>> ppbatch.screen(readings)["flagged"].to_list()
    [False, True, False]
    """
    from ppbatch.engine.requests import screen_request

    return _deliver(screen_request(data, value, by, options), output)


@overload
def points(
    data: Any, value: Value = ..., by: By = ..., *, output: FilePath, **options: Unpack[PointsOptions]
) -> Summary: ...
@overload
def points(
    data: Any, value: Value = ..., by: By = ..., *, output: None = ..., **options: Unpack[PointsOptions]
) -> pl.DataFrame: ...
@accepts(PointsOptions)
def points(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    output: FilePath | None = None,
    **options: Unpack[PointsOptions],
) -> pl.DataFrame | Summary:
    """List every plotted observation with its rank and empirical functions.

    With one family as `dist`, add its standard quantile, the fitted value and the residual, the last two
    in the data's units. The other arguments are those of `fit`.

    Returns:
        A row per point, ascending within each group, or a `Summary` if `output` is given. A group with
        nothing to plot has one row of nulls.

    >>> import polars as pl, ppbatch
    >>> units = pl.DataFrame({"hours": [10, 20, 30, 40, 50], "running": [1, 1, 0, 0, 0]})
    >>> ppbatch.points(units, "hours", censored="running")["rank"].to_list()
    [1.5, 3.0, 4.5]
    """
    from ppbatch.engine.requests import points_request

    return _deliver(points_request(data, value, by, options), output)


@overload
def ppcc_curve(
    data: Any,
    value: Value = ...,
    by: By = ...,
    *,
    dist: Any,
    output: FilePath,
    **options: Unpack[CurveOptions],
) -> Summary: ...
@overload
def ppcc_curve(
    data: Any,
    value: Value = ...,
    by: By = ...,
    *,
    dist: Any,
    output: None = ...,
    **options: Unpack[CurveOptions],
) -> pl.DataFrame: ...
@accepts(CurveOptions)
def ppcc_curve(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    dist: Any,
    output: FilePath | None = None,
    **options: Unpack[CurveOptions],
) -> pl.DataFrame | Summary:
    """Give every group's PPCC at each shape of a family, as `scipy.stats.ppcc_plot` does for one sample.

    `shapes` defaults to 80 across the family's range. The other arguments are those of `fit`.

    >>> import ppbatch
    >>> curve = ppbatch.ppcc_curve([6, 1, -4, 8, -2, 5, 0], dist="tukeylambda", shapes=[-1, 0.14, 1])
    >>> curve["ppcc"].round(3).to_list()
    [0.935, 0.985, 0.992]
    """
    from ppbatch.engine.requests import curve_request

    return _deliver(curve_request(data, value, by, dist, options), output)


@overload
def monitor(
    data: Any, value: Value = ..., by: By = ..., *, output: FilePath, **options: Unpack[MonitorOptions]
) -> Summary: ...
@overload
def monitor(
    data: Any, value: Value = ..., by: By = ..., *, output: None = ..., **options: Unpack[MonitorOptions]
) -> pl.DataFrame: ...
@accepts(MonitorOptions)
def monitor(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    output: FilePath | None = None,
    **options: Unpack[MonitorOptions],
) -> pl.DataFrame | Summary:
    """Flag the windows in which a series behaved unlike itself. A series is one value of the keys.

    Args:
        time: The column of times, and `every` the length of a window, such as "1d". Both are required.
        history: How many earlier windows a window is compared with.
        season: A length such as "1d" or "1w": use only windows that lie whole seasons back.
        baseline: A pair of times: compare with the windows that start between them, not with the latest.
        peers: Some of the keys, or "all": first remove what the series that share them did together.
        past: Earlier results, as paths or a frame. They are the history, and only new windows are returned.
        alpha: The share of ordinary windows that may be flagged.

    The other arguments are those of `fit`, without censoring and counts.

    Returns:
        A row per series and window, sorted by key, or a `Summary` if `output` is given.

    >>> import numpy as np, polars as pl, ppbatch
    >>> hours = pl.datetime_range(pl.date(2026, 1, 1), pl.date(2026, 3, 1), "1h", closed="left", eager=True)
    >>> load = np.random.default_rng(1).normal(20, 1, len(hours))
    >>> load[-24:] += 5
    >>> days = ppbatch.monitor({"hour": hours, "load": load}, time="hour", every="1d", alpha=0.05)
    >>> days.select("flagged", "change").row(-1)
    (True, 'higher')
    """
    from ppbatch.engine.requests import monitor_request

    return _deliver(monitor_request(data, value, by, options, output), output)


@accepts(ExpressionOptions)
def fit_expr(column: str | pl.Expr, **options: Unpack[ExpressionOptions]) -> pl.Expr:
    """Return a polars expression that fits one family, as a struct of `fit`'s columns.

    A column of numbers is aggregated, as by `mean`: a fit for each group of `agg` or `over`, or one in a
    plain `select`. A column of lists gets a fit for each list.

    Args:
        censored: A column of true/false or 1/0, or a polars condition. So are `event` and `left_censored`.
        p_values: Add `p_value` and `resolution`. `q_value` needs all groups at once, so only `fit` has it.

    The other arguments are those of `fit`.

    >>> import polars as pl, ppbatch
    >>> readings = pl.DataFrame({"sensor": list("aaabbb"), "x": [1, 2, 3, 4, 4, 4]})
    >>> fits = readings.group_by("sensor").agg(ppbatch.fit_expr("x")).unnest("x")
    >>> fits.sort("sensor")["status"].to_list()
    ['ok', 'constant']
    """
    from ppbatch.engine.expression import fit_expression
    from ppbatch.engine.requests import fit_job, one_family

    one_family(pick(ExpressionOptions, options)["dist"], "fit_expr")
    return fit_expression(column, fit_job(options), options)


def plotting_positions(n: int, positions: PositionsSpec = "benard") -> Floats:
    """Return the plotting positions of a complete sample of `n`.

    >>> import ppbatch
    >>> ppbatch.plotting_positions(4, "hazen")
    array([0.125, 0.375, 0.625, 0.875])
    """
    from ppbatch.job import whole_number
    from ppbatch.stats.positions import resolve_positions

    return resolve_positions(positions).of_sample(whole_number("n", n, 0))


def critical_value(
    n: int, alpha: float = 0.05, *, dist: Any = "normal", positions: PositionsSpec = "benard"
) -> float:
    """Return the PPCC below which a complete sample of `n` is rejected at the level `alpha`.

    For a searched shape the threshold depends on the shape found; this is the lowest over the range.
    With a fixed slope or origin it applies to the agreement with that line, which is at most the PPCC: a
    sample above the threshold is still rejected if its slope is far enough off.

    >>> import ppbatch
    >>> round(ppbatch.critical_value(30), 2)
    0.96
    """
    from ppbatch.engine.requests import one_family
    from ppbatch.job import probability, whole_number
    from ppbatch.stats.null.lookup import critical_ppcc
    from ppbatch.stats.positions import resolve_positions

    standard = one_family(dist, "critical_value").tested
    return critical_ppcc(
        standard, resolve_positions(positions), whole_number("n", n, 3), probability("alpha", alpha)
    )


def _deliver(request: Request, output: FilePath | None) -> pl.DataFrame | Summary:
    from ppbatch.engine.run import run_to_file, run_to_frame

    return run_to_frame(request) if output is None else run_to_file(request, output)
