"""How often the test of counts between shared inspection times rejects true samples, and finds false ones."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table

SIZES = (20, 50, 300, 10**5, 10**9)
_WEIBULL, _LATENCY = stats.weibull_min(1.5, scale=40), stats.lognorm(1, scale=0.2)
_BUCKETS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10])
_MONTHS = np.arange(6.0, 37, 6)
# The family, the truth, the inspection times and the share of survivors withdrawn at each.
CASES: dict[str, tuple[str, Any, np.ndarray, float]] = {
    "weibull, 6 inspections, 43% survive": ("weibull", _WEIBULL, _MONTHS, 0),
    "the same, a tenth withdrawn at each": ("weibull", _WEIBULL, _MONTHS, 0.1),
    "weibull, 100 inspections": ("weibull", _WEIBULL, np.arange(1.0, 101), 0),
    "weibull, 400 inspections": ("weibull", _WEIBULL, np.arange(1, 401) / 4, 0),
    "lognormal, 80 buckets that grow": ("lognormal", _LATENCY, np.geomspace(0.005, 10, 80), 0),
    "lognormal, 12 latency buckets": ("lognormal", _LATENCY, _BUCKETS, 0),
    "normal, bins of half a deviation": ("normal", stats.norm(50, 4), np.arange(20.0, 81, 2), 0),
    "exponential, 6 inspections": ("exponential", stats.expon(0, 30), _MONTHS, 0),
    "exponential1, 6 inspections": ("exponential1", stats.expon(0, 30), _MONTHS, 0),
    "uniform, 12 bins": ("uniform", stats.uniform(0.5, 9), np.arange(0.0, 11), 0),
    "gamma2, 12 latency buckets": ("gamma2", stats.gamma(1.2, scale=0.2), _BUCKETS, 0),
    "gev, 20 bins": ("gev", stats.genextreme(-0.1, 10, 3), np.arange(4.0, 41, 2), 0),
}


def inspected(
    truth: Any, times: np.ndarray, withdrawn: float, n: int, groups: int, seed: int = 0
) -> pl.DataFrame:
    """Rows of `lot`, `low`, `high` and `units`, without those that hold no unit."""
    random, left, rows = np.random.default_rng(seed), np.full(groups, n), []
    for low, high in zip(np.r_[-np.inf, times], np.r_[times, np.inf], strict=True):
        gone = random.binomial(left, 1 - truth.sf(high) / max(truth.sf(low), 1e-300))
        out = random.binomial(left - gone, withdrawn)
        left = left - gone - out
        for ends, units in ((low, high), gone), ((high, np.inf), out):
            rows.append(
                pl.DataFrame({"lot": np.arange(groups), "low": ends[0], "high": ends[1], "units": units})
            )
    return pl.concat(rows).filter(pl.col("units") > 0)


def p_values(rows: pl.DataFrame, dist: str) -> pl.Series:
    return ppbatch.fit(rows, "low", "lot", upper="high", count="units", dist=dist, p_values=True)["p_value"]


def _rate(p: pl.Series, level: float) -> str:
    """In brackets, the share of groups with a p-value, unless that is nearly all."""
    if (tested := p.count() / len(p)) < 0.05:
        return "null"
    return f"{100 * (p < level).sum() / p.count():.{1 if level > 0.01 else 2}f}" + f" ({tested:.0%})" * (
        tested < 0.95
    )


def _rows(groups: int) -> Iterator[list[str]]:
    pooled: list[list[pl.Series]] = [[] for _ in SIZES]
    for name, (dist, truth, times, withdrawn) in CASES.items():
        found = [p_values(inspected(truth, times, withdrawn, n, groups), dist) for n in SIZES]
        for kept, p in zip(pooled, found, strict=True):
            kept.append(p.drop_nulls())
        yield [name, *(_rate(p, 0.05) for p in found)]
    yield ["All of these, at 0.1%", *(_rate(pl.concat(kept), 0.001) for kept in pooled)]
    wrong = (p_values(inspected(_LATENCY, _BUCKETS, 0, n, groups), "weibull") for n in SIZES)
    yield ["Wrong: weibull for the lognormal buckets", *(_rate(p, 0.05) for p in wrong)]


def print_rates(groups: int) -> None:
    print_table(["Rejected at 5%, in %", *(f"n = {n:,}" for n in SIZES)], _rows(groups))


def print_times(groups: int) -> None:
    rows = inspected(_LATENCY, _BUCKETS[1:-1], 0, 10**6, groups).sort("lot", maintain_order=True)
    likelihood = {"method": "mle", "quantiles": [0.99]}
    cases: list[dict[str, Any]] = [{}, {"p_values": True}, likelihood, likelihood | {"confidence": 0.9}]
    for options in cases:
        for part in rows.head(1000), rows:  # The first run loads the kernels.
            start = time.process_time()
            ppbatch.fit(
                part, "low", "lot", upper="high", count="units", dist="lognormal", threads=1, **options
            )
        print(f"{groups:,} histograms of 10 buckets, {options}: {time.process_time() - start:.1f} s of CPU")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=4000, help="samples per case")
    parser.add_argument("--time", type=int, metavar="HISTOGRAMS", help="time this many histograms instead")
    arguments = parser.parse_args()
    print_times(arguments.time) if arguments.time else print_rates(arguments.groups)
