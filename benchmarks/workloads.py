"""The benchmarks' input files: seeded, generated once, and kept for later runs."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

DEFAULT_FOLDER = Path(tempfile.gettempdir()) / "ppbatch-benchmarks"
FLEET_GROUPS = 1_000_000
ROWS_PER_GROUP = 50
LAYOUTS = ("clustered", "shuffled", "strings")

Columns = dict[str, np.ndarray | pa.Array]


def fleet_sizes(groups: int) -> np.ndarray:
    return np.random.default_rng(1).integers(10, 91, groups)


def readings(rows: int, seed: int = 2) -> np.ndarray:
    return 100 * np.random.default_rng(seed).weibull(2.0, rows)


def clustered(sizes: np.ndarray) -> Columns:
    return {"sensor": np.repeat(np.arange(len(sizes)), sizes), "reading": readings(int(sizes.sum()))}


def _shuffled(groups: int) -> Columns:
    columns = clustered(fleet_sizes(groups))
    order = np.random.default_rng(3).permutation(len(columns["sensor"]))
    return {name: column[order] for name, column in columns.items()}


def _strings(groups: int) -> Columns:
    columns = _shuffled(groups)
    names = pa.array([f"sensor-{number:07}" for number in range(groups)], pa.large_string())
    return columns | {"sensor": pc.take(names, columns["sensor"])}


def _censored(groups: int) -> Columns:
    columns = clustered(fleet_sizes(groups))
    return columns | {"censored": np.random.default_rng(4).random(len(columns["sensor"])) < 0.3}


def _interleaved(groups: int) -> Columns:
    sensors = max(groups // 10, 1)
    return {"sensor": np.tile(np.arange(sensors), 500), "reading": readings(500 * sensors)}


def _two_keys(groups: int) -> Columns:
    columns = _shuffled(groups)
    site, sensor = np.divmod(columns["sensor"], 1000)
    return {"site": site, "sensor": sensor, "reading": columns["reading"]}


def _rounded(groups: int, step: int = 20) -> Columns:
    columns = clustered(fleet_sizes(groups))
    return columns | {"reading": np.round(columns["reading"] / step) * step}


def _histograms(groups: int) -> Columns:
    """Ten buckets a group, of which the last is open, for 1,000 Weibull readings."""
    edges, random = np.append(np.arange(0, 200.0, 20), np.inf), np.random.default_rng(9)
    shares = -np.diff(np.exp(-((edges / random.uniform(70, 120, (groups, 1))) ** 2)))
    return {
        "sensor": np.arange(groups).repeat(10),
        "reading": np.tile(edges[:-1], groups),
        "upper": np.tile(edges[1:], groups),
        "units": random.multinomial(1000, shares).ravel(),
    }


def _zipf(groups: int) -> Columns:
    """The k-th largest group has 1 / k of the largest's rows."""
    shares = 1 / np.arange(1, groups + 1)
    sizes = np.maximum(shares / shares.sum() * groups * ROWS_PER_GROUP, 3).astype(np.int64)
    return clustered(np.random.default_rng(5).permutation(sizes))


_BUILDERS: dict[str, Callable[[int], Columns]] = {
    "clustered": lambda groups: clustered(fleet_sizes(groups)),
    "shuffled": _shuffled,
    "strings": _strings,
    "censored": _censored,
    "fives": lambda groups: clustered(np.full(groups * ROWS_PER_GROUP // 5, 5)),
    "days": lambda groups: clustered(np.random.default_rng(6).integers(1400, 1481, max(groups // 29, 1))),
    "every_size": lambda groups: clustered(np.arange(3, int(4500 * (groups / FLEET_GROUPS) ** 0.5) + 1)),
    "zipf": _zipf,
    "histograms": _histograms,
    "one_group": lambda groups: clustered(np.array([10 * groups])),
    "interleaved": _interleaved,
    "two_keys": _two_keys,
    "rounded": _rounded,
    "whole": lambda groups: _rounded(groups, 1),
}


def fleet_file(folder: Path, layout: str, groups: int) -> Path:
    """A snappy Parquet file with pyarrow's defaults, about as large as a fleet of this many groups."""
    return _kept(folder / f"{layout}-{groups}.parquet", lambda: [pa.table(_BUILDERS[layout](groups))])


def small_files(folder: Path, groups: int) -> Path:
    """The clustered fleet, cut into a file for every 500 groups' worth of rows."""
    target = folder / f"small-files-{groups}"
    if not target.exists():
        table, draft = (
            pq.read_table(fleet_file(folder, "clustered", groups)),
            Path(tempfile.mkdtemp(dir=folder)),
        )
        edges = np.linspace(0, len(table), max(groups // 500, 2) + 1).astype(int)
        for number in range(len(edges) - 1):
            pq.write_table(table[edges[number] : edges[number + 1]], draft / f"{number:05}.parquet")
        draft.rename(target)
    return target


def telemetry_folder(folder: Path, sensors: int = 20_000, days: int = 9, readings_a_day: int = 288) -> Path:
    """Rounded readings in time order: a zstd file a day, with dictionary-encoded names as keys."""
    target = folder / f"telemetry-{sensors}-{days}-{readings_a_day}"
    names = pa.array([f"site-{number // 400:03}/sensor-{number:06}" for number in range(sensors)])
    codes, levels = np.tile(np.arange(sensors, dtype=np.int32), readings_a_day), np.linspace(15, 25, sensors)
    for day in range(days):
        if not (path := target / f"day-{day:03}.parquet").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            steps = day * readings_a_day + np.arange(readings_a_day)
            times = np.datetime64("2026-01-05", "us") + steps * np.timedelta64(86_400 // readings_a_day, "s")
            x = np.random.default_rng([8, day]).normal(levels, 1, (readings_a_day, sensors))
            x += np.sin(2 * np.pi * steps / readings_a_day)[:, None]
            columns = {
                "sensor": names.take(codes),
                "time": times.repeat(sensors),
                "reading": x.round(1).ravel(),
            }
            pq.write_table(pa.table(columns), path.with_suffix(".draft"), compression="zstd")
            path.with_suffix(".draft").rename(path)
    return target


def large_shuffled_file(folder: Path, groups: int) -> Path:
    """Shuffled rows that need not fit in memory: each row draws its key, weighted by the fleet's sizes."""

    def tables() -> Iterable[pa.Table]:
        sizes = fleet_sizes(groups)
        random, rows = np.random.default_rng(7), int(sizes.sum())
        for first in range(0, rows, 1 << 22):
            count = min(1 << 22, rows - first)
            drawn = random.integers(0, groups, 2 * count + 1000)
            keys = drawn[random.integers(0, 90, len(drawn)) < sizes[drawn]][:count]
            yield pa.table({"sensor": keys, "reading": readings(len(keys), seed=first)})

    return _kept(folder / f"large-{groups}.parquet", tables)


def _kept(path: Path, tables: Callable[[], Iterable[pa.Table]]) -> Path:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft, writer = path.with_suffix(".draft"), None
        for table in tables():
            writer = writer or pq.ParquetWriter(draft, table.schema, compression="snappy")
            writer.write_table(table)
        assert writer is not None
        writer.close()
        draft.rename(path)
    return path
