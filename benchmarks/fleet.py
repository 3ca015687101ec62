"""The fleet workload, from file to a table of normal fits, beside every peer."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ppbatch
from benchmarks import measure, peers
from benchmarks.measure import Timing, seconds, timed, times
from benchmarks.workloads import LAYOUTS, fleet_file, fleet_sizes

KEYS = ["sensor"]
_LOOPED_GROUPS = 1000
_EXPERTS = {
    "clustered": [peers.expert_run_lengths],
    "shuffled": [peers.expert_polars_lists, peers.expert_duckdb_lists],
    "strings": [peers.expert_polars_lists, peers.expert_duckdb_lists],
}


def fit(path: Path, keys: Sequence[str], **options: Any) -> pl.DataFrame:
    return ppbatch.fit(path, "reading", keys, positions="filliben", **options)


def _decoded_bytes(path: Path) -> int:
    return int(peers.read(path, KEYS).estimated_size())


def fastest(
    contenders: Sequence[peers.Peer], path: Path, keys: Sequence[str], ours: Timing
) -> tuple[str, float]:
    """Check each peer's answers against ours, and return the best one's name and time."""
    spans = {}
    for peer in contenders:
        theirs = timed(peer, path, keys)
        measure.check_agreement(ours.result, theirs.result, keys)
        spans[peer.__name__] = theirs.seconds
    return min(spans.items(), key=lambda entry: entry[1])


def _scipy_seconds(path: Path, ours: Timing) -> float:
    (samples,) = measure.first_samples(path, _LOOPED_GROUPS)
    loop = measure.best_of(peers.scipy_loop, samples)
    np.testing.assert_allclose(
        ours.result["ppcc", "loc", "scale"].head(len(samples)), loop.result, rtol=1e-10
    )
    return loop.seconds / len(samples) * ours.result.height


def _column(folder: Path, layout: str, groups: int, scipy_span: float | None) -> tuple[dict[str, str], float]:
    path = fleet_file(folder, layout, groups)
    ours, read = timed(fit, path, KEYS), timed(_decoded_bytes, path)
    scipy_span = scipy_span or _scipy_seconds(path, ours)

    def beside(span: float) -> str:
        return f"{seconds(span)}, {times(span / ours.seconds)}"

    return {
        "**ppbatch**": f"**{seconds(ours.seconds)}**",
        "ppbatch, one thread": beside(measure.in_own_process(_one_thread, path)),
        "polars, only reading the file": seconds(read.seconds),
        "The expert peer": beside(fastest(_EXPERTS[layout], path, KEYS, ours)[1]),
        "polars": beside(fastest([peers.polars_lists], path, KEYS, ours)[1]),
        "DuckDB": beside(fastest([peers.duckdb_windows], path, KEYS, ours)[1]),
        "A loop over `scipy.stats.probplot`": beside(scipy_span),
        "ppbatch's peak memory, over the decoded columns": (
            f"{ours.peak_bytes / 1e6:,.0f} MB, {times(ours.peak_bytes / read.result)}"
        ),
    }, scipy_span


def _one_thread(path: Path) -> float:
    """polars has a pool of its own, so only affinity confines the whole run to one core."""
    import os

    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {min(os.sched_getaffinity(0))})
    return measure.best_of(fit, path, KEYS, threads=1).seconds


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    columns, scipy_span = [], None
    for layout in LAYOUTS:
        column, scipy_span = _column(folder, layout, groups, scipy_span)
        columns.append(column)
    for name in columns[0]:
        yield [name, *(column[name] for column in columns)]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    print(f"{given.groups:,} groups, {fleet_sizes(given.groups).sum():,} rows\n")
    measure.print_table(["", *map(str.title, LAYOUTS)], _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
