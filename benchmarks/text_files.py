"""Delimited text, clean and messy, from the file to a table of normal fits, beside polars."""

import gzip
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

import ppbatch
from benchmarks import measure, peers
from benchmarks.measure import seconds, times
from benchmarks.workloads import ROWS_PER_GROUP, clustered, fleet_sizes

_GROUPS, _SECONDS_EACH = 100_000, 1.0
_SMALL_FILE_ROWS = 500


class Workload(NamedTuple):
    """`told` is what polars must be told to read the file. ppbatch is told nothing."""

    title: str
    name: str
    write: Callable[[pl.DataFrame, Path], object]
    share: float = 1.0
    told: dict[str, Any] | None = None


def _small_files(rows: pl.DataFrame, folder: Path) -> None:
    folder.mkdir()
    for number, part in enumerate(rows.iter_slices(_SMALL_FILE_ROWS)):
        part.write_csv(folder / f"{number:05}.csv")


def _packed(rows: pl.DataFrame, path: Path) -> None:
    path.write_bytes(gzip.compress(rows.write_csv().encode(), 1))


def _spaced(rows: pl.DataFrame, path: Path) -> None:
    body = rows.write_csv(include_header=False, separator=" ")
    path.write_text("# Readings of a fleet\nsensor reading\n- kPa\n" + body)


def _padded(rows: pl.DataFrame, path: Path) -> None:
    """A space before a quote sends a file to the slow parser."""
    rows.with_columns(note=pl.lit(' "seen"')).write_csv(path, quote_style="never")


_WORKLOADS = [
    Workload("One clean file", "clean.csv", pl.DataFrame.write_csv),
    Workload("The same, with gzip", "packed.csv.gz", _packed),
    Workload(f"Files of {_SMALL_FILE_ROWS} rows", "small", _small_files, 0.1),
    Workload(
        "Spaces, a comment and units",
        "spaced.txt",
        _spaced,
        1.0,
        {"separator": " ", "skip_lines": 1, "skip_rows_after_header": 1},
    ),
    Workload("Spaces before quotes", "padded.csv", _padded, 0.05, {"quote_char": None}),
]


def _generated(workload: Workload, folder: Path, groups: int) -> Path:
    target = folder / f"text-{groups}-{workload.name}"
    if not target.exists():
        folder.mkdir(parents=True, exist_ok=True)
        rows = pl.DataFrame(clustered(fleet_sizes(groups))).with_columns(pl.col("reading").round(3))
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            workload.write(rows, draft := Path(drafts) / workload.name)
            draft.rename(target)
    return target


def _read(path: Path, told: dict[str, Any]) -> pl.DataFrame:
    return pl.scan_csv(path / "*.csv" if path.is_dir() else path, **told).collect()


def _polars_fits(path: Path, told: dict[str, Any]) -> pl.DataFrame:
    return peers.polars_fits(_read(path, told).lazy(), ["sensor"])


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    for workload in _WORKLOADS:
        own = max(round(groups * workload.share), _SMALL_FILE_ROWS // ROWS_PER_GROUP)
        path, told = _generated(workload, folder, own), workload.told or {}
        ours = measure.best_of(
            ppbatch.fit, path, "reading", "sensor", positions="filliben", allowed=_SECONDS_EACH
        )
        read = measure.best_of(_read, path, told, allowed=_SECONDS_EACH)
        theirs = measure.best_of(_polars_fits, path, told, allowed=_SECONDS_EACH)
        measure.check_agreement(ours.result, theirs.result, ["sensor"])
        yield [
            workload.title,
            f"{read.result.height:,}",
            seconds(ours.seconds),
            seconds(read.seconds),
            f"{seconds(theirs.seconds)}, {times(theirs.seconds / ours.seconds)}",
        ]


def main() -> None:
    given = measure.arguments(__doc__, _GROUPS)
    logging.getLogger("ppbatch").setLevel(logging.ERROR)
    measure.print_machine()
    header = ["Workload", "Rows", "ppbatch", "polars, only reading", "polars, reading and fitting"]
    measure.print_table(header, _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
