"""How often the bounds around a censored line miss, and what they cost."""

import argparse
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table


class Case(NamedTuple):
    dist: str
    truth: Any
    parameters: dict[str, float]
    regression: str = "rrx"


WEIBULL = Case("weibull", stats.weibull_min(1.5, 0, 100), {"shape": 1.5, "scale": 100})
LOGNORMAL = Case("lognormal", stats.lognorm(0.8, 0, 100), {"shape": 0.8, "scale": 100})
CASES = {
    "weibull": WEIBULL,
    "weibull, rry": WEIBULL._replace(regression="rry"),
    "lognormal": LOGNORMAL,
    "weibull:1.5": Case("weibull:1.5", WEIBULL.truth, {"scale": 100}),
    "exponential1": Case("exponential1", stats.expon(0, 100), {"scale": 100}),
}
SEARCHED = {
    "gev": Case("gev", stats.genextreme(-0.1, 100, 30), {"shape": -0.1}),
    "weibull3": Case("weibull3", stats.weibull_min(1.8, 20, 100), {"shape": 1.8}),
    "gamma2": Case("gamma2", stats.gamma(2.5, 0, 40), {"shape": 2.5}),
}
# The share of units that fail.
SCHEMES = {
    "fixed end": 0.5,
    "random": 0.5,
    "heavy, fixed end": 0.05,
    "heavy, random": 0.05,
    "two limits": 0.5,
}


def censored_groups(truth: Any, scheme: str, failures: int, groups: int, seed: int = 0) -> pl.DataFrame:
    """Groups that have `failures` observed units on average."""
    share, random = SCHEMES[scheme], np.random.default_rng([seed, failures, list(SCHEMES).index(scheme)])
    size = groups, round(failures / share)
    p = random.random(size)
    if scheme == "two limits":
        limits = random.choice([0.7 - share, 1.3 - share], size)
    else:
        limits = random.uniform(0, 2 * share, size) if "random" in scheme else np.full(size, share)
    hidden = p < limits if scheme == "two limits" else p > limits
    values = truth.ppf(np.where(hidden, limits, p))
    return pl.DataFrame(
        {"g": np.arange(groups).repeat(size[1]), "x": values.ravel(), "hidden": hidden.ravel()}
    )


def misses(case: Case, scheme: str, failures: int, groups: int) -> dict[str, tuple[float, float]]:
    """Among groups with bounds, the shares in which a 90% interval lies above the truth, and below it."""
    levels = (0.1, 0.5, 0.99)
    flag: dict[str, Any] = {"left_censored" if scheme == "two limits" else "censored": "hidden"}
    data = censored_groups(case.truth, scheme, failures, groups)
    fits = ppbatch.fit(
        data, "x", "g", dist=case.dist, regression=case.regression, quantiles=levels, confidence=0.9, **flag
    )
    truths = case.parameters | {f"quantile_{p}": case.truth.ppf(p) for p in levels}
    return {
        name: fits.select((pl.col(f"{name}_low") > true).mean(), (pl.col(f"{name}_high") < true).mean()).row(
            0
        )
        for name, true in truths.items()
    }


def _rows(cases: dict[str, Case], sizes: tuple[int, ...], groups: int) -> Iterator[list[str]]:
    for scheme in SCHEMES:
        found = (
            [list(misses(case, scheme, size, groups).values()) for case in cases.values()] for size in sizes
        )
        shares = (100 * np.concatenate(each) for each in found)
        yield [scheme, *(f"{each.min():.1f} to {each.max():.1f}" for each in shares)]


def _times(groups: int) -> Iterator[list[str]]:
    for case, count in (WEIBULL, groups), (SEARCHED["gev"], max(groups // 50, 1)):
        cells = []
        for failures in 15, 100:
            data = censored_groups(case.truth, "random", failures, count)
            for rows in data.head(2 * failures), data:  # The first run loads the kernels.
                started = time.process_time()
                ppbatch.fit(
                    rows,
                    "x",
                    "g",
                    censored="hidden",
                    dist=case.dist,
                    quantiles=[0.1],
                    confidence=0.9,
                    threads=1,
                )
            cells.append(f"{1e3 * (time.process_time() - started) / count:.2f}")
        yield [case.dist, *cells]


def print_pattern_coverage(groups: int) -> None:
    for cases, sizes, count in (CASES, (5, 10, 15, 40), groups), (SEARCHED, (15, 40), max(groups // 8, 1)):
        heading = [f"Misses in %: {', '.join(cases)}", *(f"{size} failures" for size in sizes)]
        print_table(heading, _rows(cases, sizes, count))
    print_table(["CPU ms per group", "15 failures", "100"], _times(groups))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=4000, help="samples per case without a searched shape")
    print_pattern_coverage(parser.parse_args().groups)
