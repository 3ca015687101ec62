"""How often the test rejects true samples whose rounding is not one even step."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table
from ppbatch.arrays import Floats

Rounding = Callable[[Floats], Floats]


def figures(count: int, dtype: type = np.float64) -> Rounding:
    def rounded(x: Floats) -> Floats:
        unit = 10 ** (np.floor(np.log10(np.abs(x))) - count + 1)
        return (np.round(x / unit) * unit).round(14).astype(dtype)

    return rounded


def by_range(x: Floats) -> Floats:
    step = np.select([x < 20, x < 50], [0.1, 0.5], 2)
    return (np.round(x / step) * step).round(1)


def twice(first_step: float, decimals: int, origin: float = 0) -> Rounding:
    return lambda x: (np.round((x - origin) / first_step) * first_step + origin).round(decimals)


class Case(NamedTuple):
    dist: str
    truth: Any
    rounding: Rounding
    limit: float | None = None


_LOGNORMAL, _ROOM = stats.lognorm(0.3, scale=11), stats.norm(21, 0.3)
CASES = {
    "2 figures: lognormal, 5 to 25": Case("lognormal", _LOGNORMAL, figures(2)),
    "2 figures: lognormal, four decades, float32": Case(
        "lognormal", stats.lognorm(1.5), figures(2, np.float32)
    ),
    "2 figures: lognormal, below 8 censored": Case("lognormal", _LOGNORMAL, figures(2), limit=8),
    "2 figures: weibull, shape 4, scale 110": Case("weibull", stats.weibull_min(4, scale=110), figures(2)),
    "2 figures: gamma, shape 5, mean 10": Case("gamma", stats.gamma(5, scale=2), figures(2)),
    "2 figures: normal(-10, 2)": Case("normal", stats.norm(-10, 2), figures(2)),
    "2 figures: normal(0, 8)": Case("normal", stats.norm(0, 8), figures(2)),
    "2 figures: normal(10, 1)": Case("normal", stats.norm(10, 1), figures(2)),
    "2 figures: normal(8.5, 1)": Case("normal", stats.norm(8.5, 1), figures(2)),
    "3 figures: normal(100, 2)": Case("normal", stats.norm(100, 2), figures(3)),
    "3 figures: weibull, shape 1, float32": Case("weibull", stats.weibull_min(1), figures(3, np.float32)),
    "Steps 0.1, 0.5 and 2 by range: lognormal": Case("lognormal", stats.lognorm(0.4, scale=25), by_range),
    "Steps 0.1 and 0.5 by range: normal(20, 1.5)": Case("normal", stats.norm(20, 1.5), by_range),
    "Sixteenths in tenths, sd 0.15": Case("normal", stats.norm(21, 0.15), twice(1 / 16, 1)),
    "Sixteenths in tenths, sd 0.3": Case("normal", _ROOM, twice(1 / 16, 1)),
    "Eighths in tenths, sd 0.3": Case("normal", _ROOM, twice(1 / 8, 1)),
    "0.1 °F in 0.1 °C, sd 0.3": Case("normal", _ROOM, twice(1 / 18, 1)),
    "1 °F in 0.1 °C, sd 2": Case("normal", stats.norm(21, 2), twice(5 / 9, 1, -160 / 9)),
    "1 °C in 1 °F, sd 5": Case("normal", stats.norm(70, 5), twice(1.8, 0, 32)),
    "Steps of 0.00489 in 0.001, sd 0.02": Case("normal", stats.norm(2.5, 0.02), twice(5 / 1023, 3)),
    "Steps of 0.0806 in 0.1, sd 0.3": Case("normal", _ROOM, twice(0.0806, 1)),
    "Steps of 0.0806 in 0.1, sd 1": Case("normal", stats.norm(21, 1), twice(0.0806, 1)),
}


def p_values(case: Case, n: int, groups: int) -> pl.Series:
    x = case.rounding(case.truth.rvs((groups, n), random_state=np.random.default_rng(n)))
    options: dict[str, Any] = {"dist": case.dist, "p_values": True}
    if case.limit is None:
        return ppbatch.fit(x, **options)["p_value"]
    columns = {"x": np.maximum(x, case.limit).ravel(), "below": (x < case.limit).ravel()}
    units = pl.DataFrame({"group": np.repeat(np.arange(groups), n), **columns})
    return ppbatch.fit(units, "x", "group", left_censored="below", **options)["p_value"]


def _rate(p: pl.Series) -> str:
    return f"{100 * (p <= 0.05).sum() / p.count():.1f}" if p.count() > len(p) / 2 else "untested"


def rows(sizes: Sequence[int], groups: int) -> Iterator[list[str]]:
    for title, case in CASES.items():
        yield [title, *(_rate(p_values(case, n, groups)) for n in sizes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=2000, help="samples per case")
    sizes = [30, 200, 900, 4000]
    print_table(
        ["Rejected at 5%, in %", *(f"n = {n:,}" for n in sizes)], rows(sizes, parser.parse_args().groups)
    )


if __name__ == "__main__":
    main()
