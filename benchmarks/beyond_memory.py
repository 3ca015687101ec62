"""Shuffled rows under a memory limit, written to a file, beside the fleet's run in memory."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import ppbatch
from benchmarks import measure
from benchmarks.measure import seconds, times
from benchmarks.workloads import fleet_file, large_shuffled_file


def _run(path: Path, warm_up: Path, limit: str | None, runs: int) -> tuple[float, int, ppbatch.Summary]:
    spans = []
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        output = Path(folder) / "fits.parquet"
        ppbatch.fit(warm_up, "reading", "sensor", output=output, memory_limit="2MB", work_dir=folder)
        for _ in range(runs):
            started = time.perf_counter()
            summary = ppbatch.fit(
                path, "reading", "sensor", output=output, memory_limit=limit, work_dir=folder
            )
            spans.append(time.perf_counter() - started)
        peak, fits = measure.peak_bytes(), pl.read_parquet(output, columns=["sensor", "n"])
    rows = pl.scan_parquet(path).select(pl.len()).collect().item()
    if fits["n"].sum() != rows or not (fits["sensor"][1:] > fits["sensor"][:-1]).all():
        raise AssertionError("Rows were lost, or the keys are not distinct and in order.")
    return min(spans), peak, summary


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    fleet, warm_up = fleet_file(folder, "shuffled", groups), fleet_file(folder, "shuffled", 1000)
    cases = [
        ("integer", fleet, None, 3),
        ("integer", fleet, "1GB", 3),
        ("text", fleet_file(folder, "strings", groups), "1GB", 2),
        ("integer", large_shuffled_file(folder, 10 * groups), "2GB", 2),
    ]
    in_memory = None
    for keys, path, limit, runs in cases:
        span, peak, summary = measure.in_own_process(_run, path, warm_up, limit, runs)
        in_memory = in_memory or span / summary.rows_read
        sizes = [f"{summary.rows_read:,}", f"{summary.groups:,}", keys, limit or "default"]
        yield [*sizes, f"{peak / 1e6:,.0f} MB", seconds(span), times(span / summary.rows_read / in_memory)]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    header = ["Rows", "Groups", "Keys", "Limit", "Peak memory", "Time", "Time per row, over the first's"]
    measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
