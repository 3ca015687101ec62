"""How often each side of the 90% likelihood-ratio bounds misses, on censored samples and on intervals."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table

LAWS = {
    "weibull": stats.weibull_min(1.5), "lognormal": stats.lognorm(1), "loglogistic": stats.fisk(2),
    "gumbel_max": stats.gumbel_r(), "laplace": stats.laplace(), "cauchy": stats.cauchy(),
    "exponential1": stats.expon(), "gamma2": stats.gamma(2), "gev": stats.genextreme(-0.1),
}  # fmt: skip
# How the test ends, the units, and the failures to expect.
DESIGNS = [
    ("set time", 30, 15), ("set time", 150, 15), ("set failure", 30, 15), ("random", 30, 15),
    ("detection limit", 25, 15), ("inspections", 30, 21), ("set time", 100, 50), ("set time", 20, 5),
]  # fmt: skip
_LEVELS = (0.1, 0.5, 0.99)


def _sample(
    law: Any, design: str, units: int, failures: int, groups: int
) -> tuple[pl.DataFrame, dict[str, Any]]:
    rng, share = np.random.default_rng(17), failures / units
    p, keys = rng.random((groups, units)), np.repeat(np.arange(groups), units)
    if design == "inspections":
        looks = np.linspace(0, share, 6)
        ends, bucket = np.r_[-np.inf, law.ppf(looks[1:]), np.inf], np.searchsorted(looks, p.ravel())
        return pl.DataFrame({"g": keys, "x": ends[bucket - 1], "end": ends[bucket]}), {"upper": "end"}
    if design == "detection limit":
        x, hidden = law.ppf(np.maximum(p, 1 - share)), p < 1 - share
        return pl.DataFrame({"g": keys, "x": x.ravel(), "hidden": hidden.ravel()}), {
            "left_censored": "hidden"
        }
    limits: dict[str, Any] = {
        "set time": share,
        "set failure": np.sort(p)[:, [failures - 1]],
        "random": rng.random(p.shape),
    }
    x, hidden = law.ppf(np.minimum(p, limits[design])), p > limits[design]
    return pl.DataFrame({"g": keys, "x": x.ravel(), "hidden": hidden.ravel()}), {"censored": "hidden"}


def misses(dist: str, design: tuple[str, int, int], groups: int) -> tuple[dict[str, list[float]], float]:
    """By quantity, the shares of low and of high bounds that miss. Then the share with a null bound."""
    law = LAWS[dist]
    table, roles = _sample(law, *design, groups)
    fits = ppbatch.fit(table, "x", "g", dist=dist, method="mle", confidence=0.9, quantiles=_LEVELS, **roles)
    fits = fits.filter(pl.col("scale").is_not_null())
    truths = {"scale": 1.0} | {f"quantile_{p}": law.ppf(p) for p in _LEVELS}
    truths |= {"shape": law.args[0]} if law.args else {}
    found = {
        name: [(fits[f"{name}_low"] > truth).mean() or 0.0, (fits[f"{name}_high"] < truth).mean() or 0.0]
        for name, truth in truths.items()
    }
    unknown = pl.any_horizontal(
        pl.col(f"{name}_{side}").is_null() for name in truths for side in ("low", "high")
    )
    return found, fits.select(unknown.mean()).item()


def _rows(groups: int, dists: Sequence[str]) -> Iterator[list[str]]:
    for dist in dists:
        cells = []
        for design in DESIGNS:
            found, unknown = misses(dist, design, groups // 5 if dist in ("gamma2", "gev") else groups)
            shares = 100 * np.array(list(found.values()))
            cells.append(
                f"{shares.min():.1f}-{shares.max():.1f}" + f" ({unknown:.0%} null)" * (unknown > 0.005)
            )
        yield [dist, *cells]


def print_coverage(groups: int, dists: Sequence[str] = tuple(LAWS)) -> None:
    heads = [f"{design}, {failures} of {units}" for design, units, failures in DESIGNS]
    print_table(["Misses of one side, in %", *heads], _rows(groups, dists))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=10_000)
    print_coverage(parser.parse_args().groups)
