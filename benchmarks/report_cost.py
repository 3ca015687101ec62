"""What a report adds to a screen, and how long one large group takes to plot."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import measure
from benchmarks.measure import seconds
from benchmarks.workloads import fleet_file

_RUNS = 2
_PLOTS = (
    ("paper", "normal"),
    ("paper", "weibull"),
    ("paper", "gamma"),
    ("pdf", "weibull"),
    ("ppcc", "gamma"),
)


def _time_command(name: str, source: Path, *flags: str | Path) -> float:
    """The least time of a whole process, so that importing matplotlib counts."""
    line = [sys.executable, "-m", "ppbatch", name, source, "--value", "reading", *flags]
    spans = []
    for _ in range(_RUNS):
        started = time.perf_counter()
        subprocess.run([*map(str, line)], capture_output=True, check=True)
        spans.append(time.perf_counter() - started)
    return min(spans)


def _report_rows(folder: Path, groups: int, scratch: Path) -> Iterator[list[str]]:
    page = scratch / "report.html"
    for layout, title in (("clustered", "Clustered"), ("strings", "Shuffled, text keys")):
        screen = fleet_file(folder, layout, groups), "--by", "sensor", "-o", scratch / "verdicts.parquet"
        plain = _time_command("screen", *screen)
        reported = _time_command("screen", *screen, "--report", page)
        yield [
            title,
            *map(seconds, (plain, reported, reported - plain)),
            f"{page.stat().st_size / 1e6:.1f} MB",
        ]


def _plot_rows(source: Path, scratch: Path) -> Iterator[list[str]]:
    for kind, dist in _PLOTS:
        span = _time_command("plot", source, "--kind", kind, "--dist", dist, "-o", scratch / "plot.png")
        yield [f"`{kind}`, {dist}", seconds(span)]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        header = [f"{given.groups:,} groups", "Screen", "With the report", "Added", "Report's size"]
        measure.print_table(header, _report_rows(given.folder, given.groups, Path(scratch)))
        # That layout has ten rows for each of the fleet's groups.
        tenth = max(given.groups // 10, 1)
        source = fleet_file(given.folder, "one_group", tenth)
        measure.print_table(
            [f"One group of {10 * tenth:,} points", "Plot"], _plot_rows(source, Path(scratch))
        )


if __name__ == "__main__":
    main()
