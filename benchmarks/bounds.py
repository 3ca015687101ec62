"""What 90% bounds add to a fit with one quantile: on the clustered fleet, censored, and on histograms."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ppbatch
from benchmarks import measure
from benchmarks.measure import seconds, times
from benchmarks.workloads import fleet_file

_RUNS, _ENOUGH_SECONDS = 5, 3.0
# The jobs that simulate for each group run on this fraction of the fleet.
_FRACTION = 100
_CENSORED = {"censored": "censored"}
_JOBS: list[tuple[str, str, int, dict[str, Any]]] = [
    ("weibull, line", "clustered", 1, {}),
    ("weibull, mle", "clustered", 1, {"method": "mle"}),
    ("weibull, 30% censored, mle", "censored", 1, {"method": "mle", **_CENSORED}),
    ("weibull, 30% censored, line", "censored", _FRACTION, _CENSORED),
    (
        "weibull, histograms of 10 buckets, mle",
        "histograms",
        1,
        {"method": "mle", "upper": "upper", "count": "units"},
    ),
]


def _once(path: Path, **options: Any) -> float:
    started = time.perf_counter()
    fits = ppbatch.fit(path, "reading", "sensor", dist="weibull", quantiles=[0.1], **options)
    span = time.perf_counter() - started
    if "confidence" in options and fits["quantile_0.1_low"].count() < 0.9 * fits.height:
        raise AssertionError(f"Many groups have no bounds with {options}.")
    return span


def _fastest(path: Path, **options: Any) -> float:
    spans = [_once(path, **options)]
    while len(spans) < _RUNS and sum(spans) < _ENOUGH_SECONDS:
        spans.append(_once(path, **options))
    return min(spans)


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    for job, layout, fraction, options in _JOBS:
        few, own = fleet_file(folder, layout, min(groups, 500)), max(groups // fraction, 1)
        # Loads the kernels, so that the first use below counts the tables alone.
        _once(few, confidence=0.9, seed=1, **options)
        first = _once(few, confidence=0.9, **options) - _once(few, confidence=0.9, **options)
        path = fleet_file(folder, layout, own)
        plain, bounded = _fastest(path, **options), _fastest(path, confidence=0.9, **options)
        spans = seconds(plain), seconds(bounded), times(bounded / plain), f"{max(first, 0):.1f} s"
        yield [job, f"{own:,}", *spans]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    header = ["Job", "Groups", "Without bounds", "With", "Ratio", "Tables, on first use"]
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PPBATCH_CACHE_DIR"] = cache
        measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
