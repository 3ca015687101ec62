"""Censored fits, shape searches, p-values and screening, on the clustered fleet, beside per-group loops."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ppbatch
from benchmarks import measure
from benchmarks.measure import Timing, seconds, timed, times
from benchmarks.workloads import fleet_file

_LOOPED_GROUPS = 100
# ppcc_max starts from a bracket; these are near the fleet's shapes, where it is quickest and seldom fails.
_SEARCHED = {
    "gamma": ("gamma", (3, 10)),
    "gev": ("genextreme", (-0.1, 0.2)),
    "weibull3": ("weibull_min", (1.5, 3)),
}


def _fit(path: Path, **options: Any) -> Any:
    return ppbatch.fit(path, "reading", "sensor", **options).head(_LOOPED_GROUPS)


def _screen(path: Path) -> Any:
    return ppbatch.screen(path, "reading", "sensor").head(_LOOPED_GROUPS)


def _fit_building_tables(path: Path, **options: Any) -> Any:
    from ppbatch.stats import piecewise_tables, sample_tables

    piecewise_tables._growing_table.cache_clear()
    sample_tables._cache.clear()
    return _fit(path, positions="filliben", **options)


def _loop(call: Callable[..., Any], *samples: Sequence[np.ndarray]) -> tuple[float, np.ndarray]:
    """Seconds per group, and the answers. A group on which the peer fails gives NaN."""

    def attempt(*arrays: np.ndarray) -> float:
        try:
            return float(call(*arrays))
        except (ValueError, RuntimeError):
            return np.nan

    with warnings.catch_warnings(action="ignore"):
        attempt(*(column[0] for column in samples))
        started = time.perf_counter()
        answers = np.array([attempt(*arrays) for arrays in zip(*samples, strict=True)])
    return (time.perf_counter() - started) / len(answers), answers


def _reliability(x: np.ndarray, censored: np.ndarray) -> float:
    from reliability.Fitters import Fit_Weibull_2P

    quiet = {"show_probability_plot": False, "print_results": False}
    return Fit_Weibull_2P(x[~censored], x[censored], method="RRX", **quiet).beta


def _ppcc_max(family: str, samples: Sequence[np.ndarray], ours: Timing | None) -> float:
    from scipy import stats

    name, bracket = _SEARCHED[family]
    per_group, shapes = _loop(lambda x: stats.ppcc_max(x, bracket, name), samples)
    if ours is not None:
        with warnings.catch_warnings(action="ignore"):
            r = np.array([stats.probplot(x, s, name)[1][2] for x, s in zip(samples, shapes, strict=True)])
        inside = (ours.result["status"] == "ok").to_numpy()
        if (r > ours.result["ppcc"].to_numpy() + 1e-6)[inside].any():
            raise AssertionError(f"ppcc_max found a better {family} shape.")
    return per_group


def _goodness_of_fit(x: np.ndarray) -> float:
    from scipy import stats

    return stats.goodness_of_fit(stats.norm, x, statistic="filliben", rng=0).pvalue


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    plain, censored = fleet_file(folder, "clustered", groups), fleet_file(folder, "censored", groups)
    x, flags = measure.first_samples(censored, _LOOPED_GROUPS, ["reading", "censored"])
    normal, weibull = timed(_fit, plain), timed(_fit, plain, dist="weibull")

    def row(job: str, ours: Timing, base: Timing | None, peer: str = "", span: float = 0) -> list[str]:
        relative = "" if base is None else f"{times(ours.seconds / base.seconds)} {base.result['dist'][0]}"
        lead = times(span / ours.seconds) if peer else ""
        return [job, seconds(ours.seconds), relative, f"{ours.peak_bytes / 1e6:,.0f} MB", peer, lead]

    yield row("normal", normal, None)
    yield row("weibull", weibull, normal)

    ours = timed(_fit, censored, dist="weibull", censored="censored")
    per_group, shapes = _loop(_reliability, x, flags)
    fitted = (ours.result["status"] == "ok").to_numpy()
    np.testing.assert_allclose(ours.result["shape"].to_numpy()[fitted], shapes[fitted], rtol=1e-7)
    yield row("weibull, 30% censored", ours, weibull, "reliability, RRX", per_group * groups)

    for family in _SEARCHED:
        ours = timed(_fit_building_tables, plain, dist=family)
        yield row(family, ours, normal, "`ppcc_max`", _ppcc_max(family, x, ours) * groups)
    ours = timed(_fit_building_tables, censored, dist="gamma", censored="censored")
    failures = [sample[~flagged] for sample, flagged in zip(x, flags, strict=True)]
    span = _ppcc_max("gamma", failures, None) * groups
    yield row("gamma, 30% censored", ours, normal, "`ppcc_max` on the failures", span)
    every_size = fleet_file(folder, "every_size", groups)
    (samples,) = measure.first_samples(every_size, groups)
    ours = timed(_fit_building_tables, every_size, dist="gamma")
    span = _ppcc_max("gamma", samples[:: max(len(samples) // 40, 1)], None) * len(samples)
    yield row(f"gamma, every size from 3 to {len(samples) + 2:,}", ours, None, "`ppcc_max`", span)

    ours = timed(_fit, plain, p_values=True)
    per_group, p = _loop(_goodness_of_fit, x[:20])
    np.testing.assert_allclose(ours.result["p_value"].head(len(p)), p, atol=0.03)
    yield row("normal with p-values", ours, normal, "`goodness_of_fit`", per_group * groups)
    yield row("screen, nine families", timed(_screen, plain), normal)


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    header = ["Job", "Time", "Relative to", "Peak memory", "A loop over", "takes"]
    measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
