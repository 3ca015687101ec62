"""From life data to B10 lives with bounds: the age by which a tenth of each part's units have failed."""

import numpy as np
import polars as pl

import ppbatch

# Each part's true Weibull shape and scale, in hours.
PARTS = {"bearing": (2.2, 9000), "fan": (1.1, 20_000), "seal": (3.5, 6000)}
UNITS = 400


def field_records() -> pl.DataFrame:
    """Units enter service at different times, so most are still running, at different ages."""
    random, records = np.random.default_rng(0), []
    for part, (shape, scale) in PARTS.items():
        life, age = scale * random.weibull(shape, UNITS), random.uniform(500, 8000, UNITS)
        records.append(pl.DataFrame({"part": part, "hours": np.minimum(life, age), "failed": life <= age}))
    return pl.concat(records)


def main() -> None:
    records = field_records()
    # The likelihood errs least on censored lives: see docs/estimators.md. The p-value still tests the plot.
    fits = ppbatch.fit(
        records,
        "hours",
        "part",
        event="failed",
        dist="weibull",
        method="mle",
        quantiles=[0.1],
        confidence=0.9,
        p_values=True,
    )
    true_b10 = [scale * (-np.log(0.9)) ** (1 / shape) for shape, scale in PARTS.values()]
    print(fits.select("part", "n", "n_censored", "shape", "scale", "p_value"))
    # Each end of a two-sided 90% interval is a one-sided 95% bound: `low` is the life that the data prove.
    lives = fits.select("part", low="quantile_0.1_low", b10="quantile_0.1", high="quantile_0.1_high")
    print(lives.with_columns(true_b10=pl.Series(true_b10)))


if __name__ == "__main__":
    main()
