"""A first run: screen one generated fleet, monitor another, and say what to try next."""

import shlex
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.cli.deliver import deliver
from ppbatch.cli.demo_telemetry import generate_telemetry
from ppbatch.cli.printing import print_aligned
from ppbatch.engine.requests import monitor_request, screen_request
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
    telemetry_file, window_file, changes_file = (
        folder / name for name in ("telemetry.parquet", "windows.parquet", "monitor.html")
    )
    _claim(folder, telemetry_file, [window_file, changes_file])
    fleet, planted = generate_fleet()
    _write(fleet, fleet_file)
    print(
        f"Generated {_SENSORS:,} sensors of {_READINGS} readings, {planted.height} of them faulty.\n",
        flush=True,
    )

    deliver(
        screen_request(fleet_file, "reading", "sensor", {"select": "fleet"}),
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

    pump = _monitor(telemetry_file, window_file, changes_file)

    command = "ppbatch" if shutil.which("ppbatch") else shlex.quote(sys.executable) + " -m ppbatch"
    source = f"{shlex.quote(str(fleet_file))} --value reading --by sensor"
    print(f"\nOpen {report_file} and {changes_file} to see why. Then try:\n")
    print(f"  {command} fit {source} --dist normal,weibull --quantiles 0.99")
    picture = shlex.quote(str(folder / "sensor.png"))
    print(f"  {command} plot {source} --group {planted['sensor'][1]} -o {picture}")
    source = f"{shlex.quote(str(telemetry_file))} --value celsius --by pump --time time"
    hours, picture = (shlex.quote(str(folder / name)) for name in ("hours.parquet", "pump.png"))
    print(f"  {command} monitor {source} --every 6h --season 1d -o {hours}")
    print(f"  {command} plot {source} --every 1d --kind history --group {pump} -o {picture}")


def _monitor(telemetry_file: Path, window_file: Path, report_file: Path) -> str:
    """Return the name of a faulty pump."""
    telemetry, planted = generate_telemetry()
    _write(telemetry, telemetry_file)
    print(
        f"\nGenerated {telemetry['pump'].n_unique()} pumps whose readings follow each other and the time of "
        f"day, {planted.height} of them faulty on the last day.\n",
        flush=True,
    )
    request = monitor_request(telemetry_file, "celsius", "pump", {"time": "time", "every": "1d"}, window_file)
    deliver(request, window_file, None, report_file)
    last_day = pl.read_parquet(window_file, glob=False).filter(pl.col("time") == pl.col("time").max())
    is_planted = pl.col("planted").is_not_null()
    notable = last_day.join(planted, on="pump", how="left").filter(pl.col("flagged") | is_planted)
    print()
    notable = notable.sort("planted", "pump", nulls_last=True)
    print_aligned(notable.select("pump", "planted", "flagged", "change", "score"))
    print(
        f"\nFound {notable.filter(is_planted, 'flagged').height} of {planted.height} planted faults. "
        f"Flagged {notable.filter(~is_planted).height} of {last_day.height - planted.height} healthy pumps; "
        "about 1% are by design."
    )
    return str(planted["pump"][0])


def _write(readings: pl.DataFrame, path: Path) -> None:
    with atomic_file(path) as temporary:
        readings.write_parquet(temporary, metadata={_SOURCE_KEY: "generated"})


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
