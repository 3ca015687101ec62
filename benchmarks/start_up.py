"""What a new process costs, beside importing the libraries that a fit needs."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import measure
from benchmarks.measure import seconds, times
from benchmarks.workloads import fleet_file


def _run(arguments: list[str], cache: str, runs: int) -> tuple[float, bool]:
    """The least time, and whether the last run said that it was compiling."""
    spans = []
    for _ in range(runs):
        started = time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
        spans.append(time.perf_counter() - started)
    return min(spans), b"compiling" in done.stderr or bool(re.match(rb"Compiled [1-9]", done.stdout))


def _rows(folder: Path, groups: int) -> Iterator[list[str]]:
    def command(name: str, layout: str) -> list[str]:
        source = str(fleet_file(folder, layout, groups))
        return ["-m", "ppbatch", name, source, "--value", "reading", "--by", "sensor"]

    cases = {
        "`import polars, numba, scipy.special`": (["-c", "import polars, numba, scipy.special"], 5),
        "`import ppbatch`": (["-c", "import ppbatch"], 5),
        "`ppbatch --help`": (["-m", "ppbatch", "--help"], 5),
        "The first fit": (command("fit", "clustered"), 1),
        "A later fit": (command("fit", "clustered"), 5),
        "The first screen of shuffled rows, after that": (command("screen", "shuffled"), 1),
        "A later screen": (command("screen", "shuffled"), 5),
    }
    ahead = {
        "`ppbatch compile`, from an empty cache": (["-m", "ppbatch", "compile"], 1),
        "The first screen of shuffled rows, after `ppbatch compile`": (command("screen", "shuffled"), 1),
    }
    imports = None
    for sharing_a_cache in (cases, ahead):
        with tempfile.TemporaryDirectory() as cache:
            for title, (arguments, runs) in sharing_a_cache.items():
                span, compiled = _run(arguments, cache, runs)
                imports = imports or span
                yield [title, seconds(span), times(span / imports), "yes" if compiled else "no"]


def main() -> None:
    given = measure.arguments(__doc__, groups=100)
    measure.print_machine()
    measure.print_table(["", "Time", "Over the imports'", "Compiles"], _rows(given.folder, given.groups))


if __name__ == "__main__":
    main()
