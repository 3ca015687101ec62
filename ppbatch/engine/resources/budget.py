"""The threads and memory that a run may use, and how it divides them."""

import math
import numbers
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ppbatch.engine.resources.recent import recent
from ppbatch.engine.resources.ulimits import memory_within_ulimits
from ppbatch.errors import PPBatchError
from ppbatch.job import whole_number
from ppbatch.options import RunOptions

# Python and the libraries take about this much before any data is read, compiling included.
_LIBRARY_BYTES = 450_000_000
_LEAST_LIMIT = 1_000_000
_LARGEST_BATCH, _SMALLEST_BATCH = 1 << 20, 1000
_BYTES_PER_ROW_IN_FLIGHT = 64
_LARGEST_PORTION = 128 << 20

# Shares of the working memory. Reading and analysis take turns, as do held rows and one large group.
_READING, _ANALYSIS, _HELD_ROWS, _RESULTS, _ONE_GROUP = 0.2, 0.2, 0.4, 0.08, 0.55

_UNITS = {
    "": 1,
    "k": 10**3,
    "m": 10**6,
    "g": 10**9,
    "t": 10**12,
    "ki": 2**10,
    "mi": 2**20,
    "gi": 2**30,
    "ti": 2**40,
}


@dataclass(frozen=True)
class Budget:
    threads: int
    limit: int
    ulimited: bool = False

    @classmethod
    def of(cls, options: RunOptions) -> "Budget":
        threads = (
            recent(usable_cores)
            if options["threads"] is None
            else whole_number("threads", options["threads"], 1)
        )
        ceiling = memory_within_ulimits()
        limit = (
            recent(available_memory) // 2
            if options["memory_limit"] is None
            else parse_size(options["memory_limit"])
        )
        return cls(threads, int(max(min(limit, ceiling), _LEAST_LIMIT)), ulimited=ceiling < limit)

    @property
    def _working(self) -> float:
        return max(self.limit - _LIBRARY_BYTES, self.limit / 4)

    @property
    def batch_rows(self) -> int:
        rows = int(self._working * _READING / self.threads / _BYTES_PER_ROW_IN_FLIGHT)
        return min(max(rows, _SMALLEST_BATCH), _LARGEST_BATCH)

    @property
    def loading_threads(self) -> int:
        """A thread that waits for polars leaves its core idle, so one more reads ahead if memory allows."""
        batches = self._working * _READING / _BYTES_PER_ROW_IN_FLIGHT / _LARGEST_BATCH
        return self.threads + (1 < self.threads <= batches - 1)

    @property
    def portion_bytes(self) -> int:
        return min(int(self._working * _ANALYSIS / self.threads), _LARGEST_PORTION)

    @property
    def held_bytes(self) -> int:
        return int(self._working * _HELD_ROWS)

    @property
    def result_bytes(self) -> int:
        return int(self._working * _RESULTS)

    @property
    def group_bytes(self) -> int:
        return int(self._working * _ONE_GROUP)

    def megabytes_for_group(self, needed: int) -> int:
        working = needed / _ONE_GROUP
        return math.ceil(min(working + _LIBRARY_BYTES, 4 * working) / 1e6) + 1

    def refuse_group(self, group: str, points: int, needed: int) -> PPBatchError:
        megabytes = self.megabytes_for_group(needed)
        setting = "ulimit -v or -d, which caps memory_limit" if self.ulimited else "memory_limit"
        return PPBatchError(
            f"{group} has {points:,} values and needs a memory limit of {megabytes}MB, but the limit is "
            f"{self.limit / 1e6:.0f}MB. Raise {setting}, or split the group with by or every."
        )


def parse_size(given: object) -> int:
    size = math.nan
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        size = float(given)
    elif match := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([kmgt]i?)?b?\s*", str(given).lower()):
        size = float(match[1]) * _UNITS[match[2] or ""]
    if not _LEAST_LIMIT <= size < math.inf:
        raise PPBatchError(
            f"memory_limit={given!r} is not a size of at least 1MB. Give one such as '2GB' or '500MiB'."
        )
    return int(size)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that affinity and the container's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders(root, "cpu"):
        share = _numbers(folder / "cpu.max") or _numbers(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(share) == 2 and share[0] > 0:
            cores = min(cores, math.ceil(share[0] / share[1]))
    return cores


def available_memory(root: Path = Path("/")) -> int:
    """Free memory, or what is left of the container's limit if that is less."""
    import psutil

    available = int(psutil.virtual_memory().available)
    for folder in _cgroup_folders(root, "memory"):
        if limit := _numbers(folder / "memory.max") or _numbers(folder / "memory.limit_in_bytes"):
            # Cached files count as usage too, but give way on demand.
            used = re.findall(r"^(?:anon|total_rss) (\d+)$", _text(folder / "memory.stat"), re.MULTILINE)
            available = min(available, limit[0] - sum(map(int, used)))
    return max(available, 0)


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / folder for folder in (own, *own.parents))


def _numbers(*paths: Path) -> list[int]:
    words = " ".join(map(_text, paths)).split()
    return [int(word) for word in words] if all(word.lstrip("-").isdigit() for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
