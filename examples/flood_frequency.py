"""The 100-year flood of each gauge, with bounds: from daily flows to maxima by water year and L-moments."""

from datetime import date

import numpy as np
import polars as pl
from scipy import stats

import ppbatch

GAUGES, FEWEST_DAYS = 150, 330
# SciPy's sign, which ppbatch shares: a negative shape is a heavy upper tail.
GROWTH_CURVE = stats.genextreme(-0.2, loc=1, scale=0.35)
TYPICAL_FLOWS = np.random.default_rng(0).lognormal(6, 1, GAUGES)


def daily_flows() -> pl.DataFrame:
    """The greatest of a year's flows follows the growth curve. The record starts and ends mid-year."""
    days = pl.date_range(date(1980, 6, 1), date(2020, 12, 31), eager=True)
    gauge = np.repeat(np.arange(GAUGES), len(days))
    chance = np.random.default_rng(1).random(len(gauge)) ** 365.25
    flow = TYPICAL_FLOWS[gauge] * GROWTH_CURVE.ppf(chance).clip(0.05)
    return pl.DataFrame({"gauge": gauge, "day": pl.concat([days] * GAUGES), "flow": flow})


def annual_maxima(daily: pl.DataFrame) -> pl.DataFrame:
    """A water year starts on 1 October, so a wet season stays whole. A part of a year may miss its flood."""
    water_year = pl.col("day").dt.year() + (pl.col("day").dt.month() >= 10)
    years = daily.group_by("gauge", water_year=water_year).agg(pl.max("flow"), days=pl.count("flow"))
    return years.filter(pl.col("days") >= FEWEST_DAYS)


def main() -> None:
    maxima = annual_maxima(daily_flows())
    # L-moments err least on short records: see docs/estimators.md. 1% a year is the 0.99 quantile.
    fits = ppbatch.fit(
        maxima,
        "flow",
        "gauge",
        dist=["gev", "logpearson3"],
        method="lmoments",
        quantiles=[0.99],
        confidence=0.9,
    )
    low, high = pl.col("quantile_0.99_low"), pl.col("quantile_0.99_high")
    print(fits.select("gauge", "dist", "n", "ppcc", "shape", "quantile_0.99", low=low, high=high).head(6))

    truth = pl.DataFrame({"gauge": np.arange(GAUGES), "true_level": TYPICAL_FLOWS * GROWTH_CURVE.ppf(0.99)})
    error = pl.col("quantile_0.99") / pl.col("true_level") - 1
    errors = (
        fits.join(truth, on="gauge")
        .group_by("dist")
        .agg(
            bias=error.median(),
            typical_error=error.abs().median(),
            within_bounds=pl.col("true_level").is_between(low, high).mean(),
        )
    )
    print(errors.sort("dist"))


if __name__ == "__main__":
    main()
