"""Data of other shapes than the fleet's, each beside the fastest peer for it."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import measure, peers
from benchmarks.fleet import KEYS, fastest, fit
from benchmarks.measure import Timing, seconds, timed, times
from benchmarks.workloads import fleet_file, small_files

_CLUSTERED = {
    "fives": "Groups of 5",
    "days": "Groups of about 1,440",
    "every_size": "Every size from 3 to 4,500, once",
    "zipf": "Zipf-distributed sizes",
    "one_group": "One group of 10 million",
    "rounded": "Heavily rounded values",
    "small_files": "2,000 small files",
}
_SHUFFLED = {"interleaved": "In time order, sensors interleaved", "two_keys": "Two-column keys, shuffled"}


def _per_row(ours: Timing) -> float:
    return ours.seconds / ours.result["n"].sum()


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    fleet = timed(fit, fleet_file(folder, "clustered", groups), KEYS)
    for layout, title in (_CLUSTERED | _SHUFFLED).items():
        path = small_files(folder, groups) if layout == "small_files" else fleet_file(folder, layout, groups)
        keys = ["site", *KEYS] if layout == "two_keys" else KEYS
        ours = timed(fit, path, keys)
        experts = [peers.expert_polars_lists, peers.expert_duckdb_lists]
        if layout in _CLUSTERED:
            experts = [peers.expert_run_lengths]
        # DuckDB's window query is left out: it is the slowest of these on every layout of the fleet.
        _, span = fastest([*experts, peers.polars_lists], path, keys, ours)
        per_row = times(_per_row(ours) / _per_row(fleet))
        yield [title, seconds(ours.seconds), per_row, f"{seconds(span)}, {times(span / ours.seconds)}"]


def main() -> None:
    given = measure.arguments(__doc__)
    measure.print_machine()
    header = ["Workload", "ppbatch", "Time per row, over the clustered fleet's", "The fastest peer"]
    measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
