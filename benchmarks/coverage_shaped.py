"""How often each side of a 90% bound misses the truth, for complete samples with a searched shape."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table

LEVELS = (0.01, 0.1, 0.5, 0.99)
SIZES = (8, 20, 40, 150)
BOTH, ALL = ("line", "lmoments"), ("line", "lmoments", "mle")
# SciPy's family, the true shapes, and the methods.
CASES = {
    "gev": (stats.genextreme, (-0.4, -0.1, 0.25), ALL),
    "gamma2": (stats.gamma, (0.5, 3, 30), ALL),
    "weibull3": (stats.weibull_min, (0.8, 1.5, 3.5), BOTH),
    "lognormal3": (stats.lognorm, (0.25, 0.6, 1.2), BOTH),
    "gamma": (stats.gamma, (0.7, 3, 10), BOTH),
    "genpareto": (stats.genpareto, (-0.4, 0, 0.3), BOTH),
    "logpearson3": (stats.pearson3, (-1, 0, 1.5), BOTH),
    "t": (stats.t, (2.5, 4, 6), BOTH),
    "tukeylambda": (stats.tukeylambda, (-0.3, 0.14, 0.5), BOTH),
}


def misses(dist: str, method: str, shape: float, n: int, groups: int) -> dict[str, tuple[float, float]]:
    """By column, the shares of fitted samples whose bounds lie above the truth, and below it."""
    name = dist.partition(":")[0]
    truth = {"shape": shape, "scale": 0.3} | ({} if name == "gamma2" else {"loc": 2.0})
    frozen = CASES[name][0](shape, truth.get("loc", 0), truth["scale"])
    x, levels = frozen.rvs(groups * n, np.random.default_rng([17, n])), frozen.ppf(LEVELS)
    if name == "logpearson3":
        x, levels = 10**x, 10**levels
    data = pl.DataFrame({"group": np.arange(groups).repeat(n), "x": x})
    options: dict[str, Any] = {"quantiles": LEVELS, "at": [levels[-1]], "confidence": 0.9}
    fits = ppbatch.fit(data, value="x", by="group", dist=dist, method=method, **options)
    fits = fits.filter(pl.col("shape").is_not_null())
    bounded = [column.removesuffix("_low") for column in fits.columns if column.endswith("_low")]
    truth |= dict(zip(bounded[-len(LEVELS) - 1 :], [*levels, LEVELS[-1]], strict=True))
    # A bound that is null counts as a miss.
    return {
        "cdf" if column.startswith("cdf") else column: (
            float(np.mean(~(fits[f"{column}_low"].to_numpy() <= value))),
            float(np.mean(~(fits[f"{column}_high"].to_numpy() >= value))),
        )
        for column, value in truth.items()
    }


def _span(shares: list[tuple[float, float]]) -> str:
    return f"{100 * np.min(shares):.1f} to {100 * np.max(shares):.1f}"


def _rows(groups: int) -> Iterator[list[str]]:
    for dist, (_, shapes, methods) in CASES.items():
        for method in methods:
            found = {n: [misses(dist, method, shape, n, groups) for shape in shapes] for n in SIZES}
            century = [_span([case["quantile_0.99"] for case in found[n]]) for n in SIZES]
            large = [pair for n in SIZES if n >= 40 for case in found[n] for pair in case.items()]
            parameters = [shares for name, shares in large if name in ("shape", "loc", "scale")]
            readings = [shares for name, shares in large if name not in ("shape", "loc", "scale")]
            yield [f"`{dist}`", method, *century, _span(readings), _span(parameters)]


def print_coverage(groups: int) -> None:
    century = [f"Level 0.99, n = {SIZES[0]}", *map(str, SIZES[1:])]
    print_table(["Family", "Method", *century, "All levels, from 40", "Parameters, from 40"], _rows(groups))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=4000, help="samples per case")
    print_coverage(parser.parse_args().groups)
