"""From cumulative histogram buckets, as Prometheus exports them, to each service's 99th percentile."""

import numpy as np
import polars as pl
from scipy import special

import ppbatch

# Each service's requests, and the median and shape of its true lognormal latency, in seconds.
SERVICES = {"cart": (3_000, 0.04, 0.8), "login": (250_000, 0.12, 0.6), "search": (4 * 10**9, 0.2, 1.0)}
BUCKETS = ["0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1", "+Inf"]


def scraped() -> pl.DataFrame:
    """The label `le` is text, and each count includes all faster requests."""
    random, ends, rows = np.random.default_rng(0), np.array(BUCKETS, float), []
    for service, (requests, median, shape) in SERVICES.items():
        shares = np.diff(special.ndtr(np.log(ends / median) / shape), prepend=0)
        counts = random.multinomial(requests, shares).cumsum()
        rows.append(pl.DataFrame({"service": service, "le": BUCKETS, "requests": counts}))
    return pl.concat(rows)


def to_intervals(buckets: pl.DataFrame) -> pl.DataFrame:
    """Each bucket starts where the one before ends. The first has no lower end."""
    ordered = buckets.with_columns(pl.col("le").cast(pl.Float64)).sort("service", "le")
    return ordered.with_columns(
        above=pl.col("le").shift().over("service"),
        requests=pl.col("requests") - pl.col("requests").shift(fill_value=0).over("service"),
    )


def main() -> None:
    fits = ppbatch.fit(
        to_intervals(scraped()),
        "above",
        "service",
        upper="le",
        count="requests",
        dist="lognormal",
        method="mle",
        quantiles=[0.99],
        confidence=0.9,
        p_values=True,
    )
    # The bounds hold if the family does, so read the p-value with them.
    true_p99 = [median * np.exp(shape * special.ndtri(0.99)) for _, median, shape in SERVICES.values()]
    tails = fits.select(
        "service", "n", "p_value", low="quantile_0.99_low", p99="quantile_0.99", high="quantile_0.99_high"
    )
    print(tails.with_columns(true_p99=pl.Series(true_p99)))


if __name__ == "__main__":
    main()
