"""The 100-year flood of each gauge, from annual maxima, by two families that hydrologists use."""

import numpy as np
import polars as pl
from scipy import stats

import ppbatch

GAUGES = 500
# SciPy's sign, which ppbatch shares: a negative shape is a heavy upper tail.
GROWTH_CURVE = stats.genextreme(-0.1, loc=1, scale=0.35)


def annual_maxima() -> pl.DataFrame:
    random = np.random.default_rng(0)
    years, typical_flow = random.integers(30, 100, GAUGES), random.lognormal(6, 1, GAUGES)
    gauge = np.repeat(np.arange(GAUGES), years)
    flow = typical_flow[gauge] * GROWTH_CURVE.rvs(len(gauge), random_state=random)
    return pl.DataFrame({"gauge": gauge, "typical_flow": typical_flow[gauge], "flow": flow})


def main() -> None:
    maxima = annual_maxima()
    # Hydrologists use Cunnane's positions. A chance of 1% a year is the 0.99 quantile.
    fits = ppbatch.fit(
        maxima, "flow", "gauge", dist=["gev", "logpearson3"], positions="cunnane", quantiles=[0.99]
    )
    print(fits.select("gauge", "dist", "status", "n", "ppcc", "shape", "quantile_0.99").head(6))

    truth = maxima.group_by("gauge").agg(true_level=pl.first("typical_flow") * GROWTH_CURVE.ppf(0.99))
    error = pl.col("quantile_0.99") / pl.col("true_level") - 1
    errors = (
        fits.join(truth, on="gauge")
        .group_by("dist")
        .agg(bias=error.median(), typical_error=error.abs().median())
    )
    print(errors.sort("dist"))


if __name__ == "__main__":
    main()
