"""Each method's relative root mean square error, on simulated samples from known distributions."""

import argparse
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks import measure

_METHODS = ("line", "lmoments", "mle")


class _Case(NamedTuple):
    """The quantile `p` from `n` units, which are watched until they reach the quantile `watched`."""

    label: str
    dist: str
    truth: Any
    n: int
    p: float
    watched: float = 1.0


_CASES = (
    _Case("100-year level, `gev` of shape -0.25", "gev", stats.genextreme(-0.25, 1, 0.35), 40, 0.99),
    _Case("100-year level, `gev` of shape -0.1", "gev", stats.genextreme(-0.1, 1, 0.35), 40, 0.99),
    _Case("100-year level, `gev` of shape -0.1", "gev", stats.genextreme(-0.1, 1, 0.35), 200, 0.99),
    _Case("99th percentile, `gamma2` of shape 2", "gamma2", stats.gamma(2), 40, 0.99),
    _Case("99th percentile, `lognormal` of shape 1", "lognormal", stats.lognorm(1), 40, 0.99),
    _Case("B10, `weibull` of shape 2", "weibull", stats.weibull_min(2), 20, 0.1),
    _Case("B10, the same, 90% censored", "weibull", stats.weibull_min(2), 300, 0.1, 0.1),
    _Case("Median, the same, 90% censored", "weibull", stats.weibull_min(2), 300, 0.5, 0.1),
)


def _error(case: _Case, method: str, groups: int) -> str:
    """With the share of samples that got no estimate, if there are any."""
    if method == "lmoments" and case.watched < 1:
        return ""
    x, end = case.truth.rvs(groups * case.n, random_state=0), case.truth.ppf(case.watched)
    frame = pl.DataFrame({"sample": np.arange(len(x)) // case.n, "x": np.minimum(x, end), "running": x > end})
    censored = "running" if case.watched < 1 else None
    fits = ppbatch.fit(
        frame, "x", "sample", dist=case.dist, method=method, censored=censored, quantiles=[case.p]
    )
    found = fits[f"quantile_{case.p}"].drop_nulls().to_numpy()
    error = np.sqrt(np.mean((found / case.truth.ppf(case.p) - 1) ** 2))
    return f"{error:.2f}" + (f" ({1 - len(found) / groups:.2%} none)" if len(found) < groups else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=10_000, help="the samples simulated for each row")
    groups = parser.parse_args().groups
    rows = ([case.label, case.n, *(_error(case, method, groups) for method in _METHODS)] for case in _CASES)
    measure.print_table(["Estimate", "n", *(f"`{method}`" for method in _METHODS)], rows)


if __name__ == "__main__":
    main()
