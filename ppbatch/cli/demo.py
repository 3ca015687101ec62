"""A first run: generate a sensor fleet with a few faults, screen it, and say what to try next."""

import shlex
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.cli.deliver import deliver
from ppbatch.cli.printing import print_aligned
from ppbatch.engine.requests import screen_request
from ppbatch.errors import PPBatchError
from ppbatch.io.output.atomic import atomic_file

_SENSORS, _READINGS, _SENSORS_PER_FAULT = 1000, 720, 3
_SOURCE_KEY = "ppbatch_demo"

# Each fault alters a sensor's readings, which are in standard deviations from its own level.
_FAULTS: dict[str, Callable[[Floats], Floats]] = {
    "spikes": lambda z: z + 9 * (np.arange(len(z)) % 150 == 7) - 9 * (np.arange(len(z)) % 150 == 82),
    "level shift": lambda z: z + 7 * (np.arange(len(z)) > 0.6 * len(z)),
    "stuck half the time": lambda z: np.where(np.arange(len(z)) > len(z) / 2, 0.3, z),
    "always stuck": np.zeros_like,
}


def generate_fleet() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the readings, and the fault planted in each faulty sensor."""
    random = np.random.default_rng(0)
    names = np.array([f"sensor-{number:04}" for number in range(_SENSORS)])
    z = random.normal(size=(_SENSORS, _READINGS))
    faulty = np.sort(random.choice(_SENSORS, _SENSORS_PER_FAULT * len(_FAULTS), replace=False))
    faults = list(_FAULTS) * _SENSORS_PER_FAULT
    for sensor, fault in zip(faulty, faults, strict=True):
        z[sensor] = _FAULTS[fault](z[sensor])
    levels, spreads = random.uniform(15, 25, (_SENSORS, 1)), random.uniform(0.5, 1.5, (_SENSORS, 1))
    readings = {"sensor": np.repeat(names, _READINGS), "reading": (levels + spreads * z).round(1).ravel()}
    return pl.DataFrame(readings), pl.DataFrame({"sensor": names[faulty], "planted": faults})


def run_demo(folder: Path) -> None:
    fleet_file, verdict_file, report_file = (
        folder / name for name in ("fleet.parquet", "verdicts.parquet", "report.html")
    )
    _claim(folder, fleet_file, [verdict_file, report_file])
    fleet, planted = generate_fleet()
    with atomic_file(fleet_file) as temporary:
        fleet.write_parquet(temporary, metadata={_SOURCE_KEY: "generated"})
    print(
        f"Generated {_SENSORS:,} sensors of {_READINGS} readings, {planted.height} of them faulty.\n",
        flush=True,
    )

    deliver(
        screen_request(fleet_file, "reading", "sensor", {}),
        verdict_file,
        None,
        report_file,
    )
    verdicts = pl.read_parquet(verdict_file, glob=False).join(planted, on="sensor", how="left")
    notable = verdicts.filter(
        pl.col("flagged") | (pl.col("status") == "constant") | pl.col("planted").is_not_null()
    )
    print()
    print_aligned(
        notable.sort("planted", "sensor").select("sensor", "planted", "status", "flagged", "ppcc", "q_value")
    )

    command = "ppbatch" if shutil.which("ppbatch") else shlex.quote(sys.executable) + " -m ppbatch"
    source = f"{shlex.quote(str(fleet_file))} --value reading --by sensor"
    print(f"\nOpen {report_file} to see why. Then try:\n")
    print(f"  {command} fit {source} --dist normal,weibull --quantiles 0.99")
    picture = shlex.quote(str(folder / "sensor.png"))
    print(f"  {command} plot {source} --group {planted['sensor'][1]} -o {picture}")


def _claim(folder: Path, fleet_file: Path, others: list[Path]) -> None:
    """Make the folder, and refuse to replace files that an earlier demo did not write."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PPBatchError(f"Cannot create {folder}: {error.strerror}. Name another folder.") from error
    if any(path.exists() for path in (fleet_file, *others)) and not _is_generated(fleet_file):
        raise PPBatchError(f"{folder} holds files that the demo would replace. Name another folder.")


def _is_generated(fleet_file: Path) -> bool:
    try:
        with open(fleet_file, "rb") as file:
            return _SOURCE_KEY in pl.read_parquet_metadata(file)
    except (OSError, pl.exceptions.PolarsError):
        return False
