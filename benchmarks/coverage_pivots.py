"""How often each side of the 90% bounds misses, on complete samples without a searched shape."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table

SIZES = (3, 5, 22, 75, 400)
_LEVELS, _CDF_LEVEL = (0.1, 0.99), 0.3
_VALUES_AT_ONCE = 5_000_000
_WEIBULL = stats.weibull_min(2, 0, 9)
# Each truth's arguments are its shapes, loc and scale.
CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "weibull": (_WEIBULL, {}),
    "weibull, `mle`": (_WEIBULL, {"method": "mle"}),
    "gumbel_max, `lmoments`": (stats.gumbel_r(50, 5), {"method": "lmoments"}),
    "lognormal, `rry`, `hazen`": (stats.lognorm(0.5, 0, 9), {"regression": "rry", "positions": "hazen"}),
    "weibull:2": (_WEIBULL, {}),
    "exponential1": (stats.expon(0, 9), {}),
    "exponential, `mle`": (stats.expon(5, 9), {"method": "mle"}),
    "gev:-0.2": (stats.genextreme(-0.2, 50, 5), {}),
    "beta:2:5": (stats.beta(2, 5, 5, 9), {}),
    "cauchy": (stats.cauchy(50, 5), {}),
}


def misses(case: str, n: int, groups: int, step: float = 0) -> np.ndarray:
    """Each side's share for each bounded column. Values are rounded to `step` standard deviations."""
    (truth, options), random = CASES[case], np.random.default_rng([n, *case.encode()])
    dist, at, parts = case.partition(",")[0], float(f"{truth.ppf(_CDF_LEVEL):.3g}"), []
    for first in range(0, groups, at_once := max(_VALUES_AT_ONCE // n, 1)):
        x = truth.rvs((min(at_once, groups - first), n), random_state=random)
        if step:
            x = (np.floor(x / (width := step * truth.std())) + 0.5) * width
        parts.append(ppbatch.fit(x, dist=dist, quantiles=_LEVELS, at=[at], confidence=0.9, **options))
    true = dict(zip(("scale", "loc", "shape"), truth.args[::-1], strict=False))
    true |= {f"quantile_{p}": truth.ppf(p) for p in _LEVELS} | {f"cdf_{at:g}": truth.cdf(at)}
    fits = pl.concat(parts)
    return np.array(
        [
            [(fits[f"{name}_low"] > value).mean(), (fits[f"{name}_high"] < value).mean()]
            for name, value in true.items()
            if fits[f"{name}_low"].count()
        ]
    )


def _span(shares: np.ndarray) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f}"


def _rows(groups: int, sizes: tuple[int, ...]) -> Iterator[list[str]]:
    for case in CASES:
        yield [case, *(_span(misses(case, n, groups)) for n in sizes)]
    for step in (0.1, 0.5):
        yield [f"weibull, rounded to {step} sd", *(_span(misses("weibull", n, groups, step)) for n in sizes)]


def print_coverage(groups: int = 100_000, sizes: tuple[int, ...] = SIZES) -> None:
    print_table(["Each side misses, in %", f"n = {sizes[0]}", *map(str, sizes[1:])], _rows(groups, sizes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=100_000, help="samples per case and size")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    given = parser.parse_args()
    print_coverage(given.groups, tuple(given.sizes))
