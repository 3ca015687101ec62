"""How often the tests reject true samples, find planted faults, and name the true family.

Samples come from scipy.stats, and go through the public functions. benchmarks.calibration_choice
measures the rules `fleet` and `aic` on the same samples.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks import (
    calibration_intervals,
    calibration_rounding,
    coverage_pattern,
    coverage_pivots,
    coverage_ratio,
    coverage_shaped,
)
from benchmarks.measure import print_table

WITHOUT_SHAPE = {
    "normal": stats.norm(50, 5),
    "lognormal": stats.lognorm(0.5, scale=10),
    "weibull": stats.weibull_min(2, scale=10),
    "exponential": stats.expon(5, 10),
    "gumbel_max": stats.gumbel_r(50, 5),
    "logistic": stats.logistic(100, 5),
    "uniform": stats.uniform(10, 10),
    "laplace": stats.laplace(),
    "cauchy": stats.cauchy(),
    "rayleigh": stats.rayleigh(),
    "halfnormal": stats.halfnorm(),
}
TWO_PARAMETER = list(WITHOUT_SHAPE)[:7]
WITH_SHAPE = {
    "weibull3": [stats.weibull_min(0.8), stats.weibull_min(2), stats.weibull_min(6)],
    "lognormal3": [stats.lognorm(0.2), stats.lognorm(1)],
    "gamma": [stats.gamma(0.7), stats.gamma(3), stats.gamma(30)],
    "gev": [stats.genextreme(-0.2), stats.genextreme(0.2)],
    "genpareto": [stats.genpareto(-0.4), stats.genpareto(0.2)],
    "pearson3": [stats.pearson3(-1), stats.pearson3(0.3)],
    "t": [stats.t(4), stats.t(15)],
    "tukeylambda": [stats.tukeylambda(-0.2), stats.tukeylambda(0.5)],
}
CENSORING = ("fixed end", "random 30%", "random 70%", "detection limit")
_VALUES_AT_ONCE = 20_000_000


def rejected(p: pl.Series, alpha: float = 0.05) -> float:
    """The share among tested groups, or NaN if most were not tested."""
    return float((p <= alpha).sum() / p.count()) if p.count() > len(p) / 2 else np.nan


def complete_p(name: str, truth: Any, n: int, groups: int, step: float = 0, **options: Any) -> pl.Series:
    """P-values of true samples, rounded to `step` standard deviations on a grid at a random offset."""
    random, parts = np.random.default_rng([n, *name.encode()]), []
    for first in range(0, groups, at_once := max(_VALUES_AT_ONCE // n, 1)):
        x = truth.rvs((min(at_once, groups - first), n), random_state=random)
        if step:
            width, offset = step * truth.std(), random.random((len(x), 1))
            x = (np.round(x / width + offset) - offset) * width
        parts.append(ppbatch.fit(x, dist=name, p_values=True, **options)["p_value"])
    return pl.concat(parts)


def censored_p(name: str, truth: Any, n: int, groups: int, scheme: str) -> pl.Series:
    random = np.random.default_rng([n, *scheme.encode()])
    x = truth.rvs((groups, n), random_state=random)
    if scheme == "detection limit":
        limits = truth.ppf(random.choice([0.15, 0.35], x.shape))
        x, flag, hidden = np.maximum(x, limits), "left_censored", x < limits
    else:
        share = {"fixed end": None, "random 30%": 0.3, "random 70%": 0.7}[scheme]
        # A censoring hazard in proportion to the true one hides a known share of the units.
        ends = truth.ppf(0.6) if share is None else truth.isf(random.random(x.shape) ** (1 / share - 1))
        x, flag, hidden = np.minimum(x, ends), "censored", x > ends
    units = pl.DataFrame({"group": np.repeat(np.arange(groups), n), "x": x.ravel(), "hidden": hidden.ravel()})
    options: dict[str, Any] = {flag: "hidden"}
    return ppbatch.fit(units, "x", "group", dist=name, p_values=True, **options)["p_value"]


def planted_faults(sensors: int, faulty: int, dist: str | None, **options: Any) -> tuple[float, float]:
    """The share of faulty sensors that are flagged, and the share of flags that are false."""
    random = np.random.default_rng(8)
    z = random.normal(size=(sensors, 200))
    for sensor in range(faulty):
        onset = random.integers(60, 141)
        if sensor % 3 == 0:
            z[sensor, random.choice(200, 4, replace=False)] += random.choice([-1, 1], 4) * random.uniform(
                6, 12, 4
            )
        elif sensor % 3 == 1:
            z[sensor, onset:] += random.choice([-1, 1]) * random.uniform(5, 8)
        else:
            z[sensor, onset:] = z[sensor, onset]
    readings = random.uniform(15, 25, (sensors, 1)) + random.uniform(0.4, 2, (sensors, 1)) * z
    flagged = ppbatch.screen(readings.round(1), dist=dist, **options)["flagged"].to_numpy()
    return flagged[:faulty].mean(), flagged[faulty:].sum() / max(flagged.sum(), 1)


def confusion(groups: int, **options: Any) -> dict[str, dict[str, float]]:
    """For each true family, the share of samples of 100 for which `screen` names each candidate."""
    random, table = np.random.default_rng(9), {}
    for name in TWO_PARAMETER:
        named = ppbatch.screen(WITHOUT_SHAPE[name].rvs((groups, 100), random_state=random), **options)["dist"]
        table[name] = dict(named.value_counts(normalize=True).iter_rows())
    return table


def _span(rates: list[float], unit: float = 0.01) -> str:
    tested = [rate / unit for rate in rates if not np.isnan(rate)]
    if not tested:
        return "untested"
    return f"{min(tested):.2f} to {max(tested):.2f}" if len(tested) > 1 else f"{tested[0]:.2f}"


def _rates_at_five_percent(groups: int) -> Iterator[list[str]]:
    sizes = [13, 47, 220, 1600]

    def row(title: str, rates: Any) -> list[str]:
        return [title, *(_span(rates(n)) for n in sizes)]

    def complete(name: str, truth: Any, n: int, count: int, step: float = 0) -> float:
        return rejected(complete_p(name, truth, n, min(count, count * 400 // n), step))

    yield row(
        "Complete, 11 families without a shape",
        lambda n: [complete(*case, n, groups) for case in WITHOUT_SHAPE.items()],
    )
    for name, truths in WITH_SHAPE.items():
        shapes = ", ".join(str(truth.args[0]) for truth in truths)
        yield [
            f"Complete, {name} at {shapes}",
            *(_span([complete(name, t, n, groups // 5) for t in truths]) for n in sizes),
        ]
    lives = [(name, WITHOUT_SHAPE[name]) for name in ("weibull", "lognormal", "normal")]
    for scheme in CENSORING:
        rates = [[rejected(censored_p(*case, n, groups // 20, scheme)) for case in lives] for n in sizes]
        yield [f"Censored, {scheme}: weibull, lognormal, normal", *map(_span, rates)]
    for step in (0.1, 0.25, 0.5):
        for names in (
            ["normal"],
            ["lognormal", "weibull"],
            ["logistic", "gumbel_max", "uniform", "exponential"],
        ):
            rates = [
                [complete(name, WITHOUT_SHAPE[name], n, groups // 5, step) for name in names] for n in sizes
            ]
            yield [f"Rounded to {step} sd: {', '.join(names)}", *map(_span, rates)]
    yield from calibration_rounding.rows(sizes, groups // 50)


def _far_tail(groups: int) -> Iterator[list[str]]:
    for n in (13, 47):
        p = [complete_p(name, WITHOUT_SHAPE[name], n, groups) for name in TWO_PARAMETER]
        rates = [_span([rejected(own, alpha) for own in p], alpha) for alpha in (1e-3, 1e-4)]
        pooled = [f"{rejected(pl.concat(p), alpha) / alpha:.2f}" for alpha in (1e-5, 1e-6)]
        yield [f"Seven families without a shape, n = {n}", *rates, *pooled]
    p = [complete_p(name, WITH_SHAPE[name][1], 47, groups // 4) for name in ("weibull3", "gamma", "gev")]
    rates = [_span([rejected(own, alpha) for own in p], alpha) for alpha in (1e-3, 1e-4)]
    yield ["weibull3, gamma and gev, n = 47", *rates, f"{rejected(pl.concat(p), 1e-5) / 1e-5:.2f}", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=100_000, help="samples per case without a shape")
    groups = parser.parse_args().groups
    print_table(["Rejected at 5%, in %", "n = 13", "47", "220", "1,600"], _rates_at_five_percent(groups))
    print_table(["Rejected, over the level", "1e-3", "1e-4", "1e-5", "1e-6"], _far_tail(40 * groups))
    coverage_pivots.print_coverage(groups)
    coverage_ratio.print_coverage(groups // 10)
    coverage_pattern.print_pattern_coverage(groups // 25)
    coverage_shaped.print_coverage(groups // 25)
    calibration_intervals.print_rates(groups // 25)
    outcomes = {
        dist or "the default nine": planted_faults(groups // 2, 3 * groups // 1000, dist)
        for dist in ("normal", None)
    }
    found = ([candidates, *(f"{share:.1%}" for share in shares)] for candidates, shares in outcomes.items())
    print_table(["Candidates", "Faulty sensors flagged", "False flags"], found)
    table, named = confusion(groups // 10), [*TWO_PARAMETER, "gamma", "gev"]
    rows = (
        [truth, *(f"{100 * shares.get(name, 0):.0f}" for name in named)] for truth, shares in table.items()
    )
    print_table(["True family", *named], rows)
    print(
        f"The true family is named in {np.mean([table[name].get(name, 0) for name in table]):.1%} of samples."
    )


if __name__ == "__main__":
    main()
