"""What `monitor` finds and misses: on generated sensors, labelled servers and engines that run to failure."""

import argparse
import datetime
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import ppbatch
from benchmarks import monitor_rates_servers
from benchmarks.measure import print_machine, print_table
from benchmarks.monitor_fleets import FAULTS, START, Fleet, generate

DAYS, BASELINE_DAYS = 45, 28
BASELINE = (START, START + datetime.timedelta(BASELINE_DAYS))
LAST_DAY = pl.col("time") == START + datetime.timedelta(DAYS - 1)
OFFSETS = ["offset up", "offset down"]
_RIGHT_CHANGES = FAULTS | {"drift": ("higher",)}
# The shortest life is 128 cycles, so the early span ends long before any failure.
CYCLES_A_WINDOW, BASELINE_CYCLES, EARLY_CYCLES = 5, 50, 70


def judged(fleet: Fleet, **options: Any) -> pl.DataFrame:
    """The windows after the first four weeks, with the `fault` that their sensor ends with."""
    days = ppbatch.monitor(fleet.readings, "reading", ["site", "sensor"], time="time", every="1d", **options)
    assert isinstance(days, pl.DataFrame)
    return days.filter(pl.col("time") >= BASELINE[1]).join(fleet.faults, on="sensor", how="left")


def flagged_at(windows: pl.DataFrame, alpha: float) -> np.ndarray:
    return ((windows["p_value"] <= alpha).fill_null(False) | (windows["status"] == "silent")).to_numpy()


def healthy_rate(days: pl.DataFrame, alpha: float) -> float:
    return float(flagged_at(days.filter(pl.col("fault").is_null()), alpha).mean())


def found_and_named(fleet: Fleet, days: pl.DataFrame, kinds: list[str]) -> tuple[float, float]:
    """The share of the planted faults flagged on the last day, and the share of those rightly named."""
    found = days.filter(LAST_DAY, "flagged", pl.col("fault").is_in(kinds))
    named = sum(change in _RIGHT_CHANGES[fault] for fault, change in found["fault", "change"].rows())
    return len(found) / int(fleet.faults["fault"].is_in(kinds).sum()), named / len(found) if len(
        found
    ) else np.nan


def print_sensors(sensors: int) -> None:
    healthy, faults = [], []

    def measure(label: str, fleet: Fleet, groups: dict[str, list[str]], **options: Any) -> None:
        days = judged(fleet, **options)
        if label:
            rates = (f"{healthy_rate(days, alpha):.{digits}%}" for alpha, digits in ((0.01, 2), (0.001, 3)))
            healthy.append([label, f"{days['fault'].null_count():,}", *rates])
        for name, kinds in groups.items():
            found, named = found_and_named(fleet, days, kinds)
            planted = fleet.faults["fault"].is_in(kinds).sum()
            faults.append([name, planted, f"{found:.0%}", f"{named:.0%}" if found else ""])

    each, few = sensors // 20, sensors // 4
    measure("Rolling history", generate(sensors, DAYS, list(FAULTS), each), {kind: [kind] for kind in FAULTS})
    fleet = generate(sensors, DAYS, ["drift"], each, seed=1)
    measure("", fleet, {"drift, rolling history": ["drift"]})
    measure("`baseline`", fleet, {"drift, `baseline`": ["drift"]}, baseline=BASELINE)
    fleet = generate(sensors, DAYS, OFFSETS, each, weather=True, seed=2)
    measure("Weather, no `peers`", fleet, {"offset in weather, no `peers`": OFFSETS})
    measure("Weather, `peers`", fleet, {"offset in weather, `peers`": OFFSETS}, peers="site")
    for deviations in (2, 1):
        fleet = generate(few, DAYS, OFFSETS, each, seed=3, size=deviations / 3)
        measure("", fleet, {f"offset of {deviations}": OFFSETS})
    fleet = generate(few, DAYS, ["noise", "spikes up"], each, seed=4, size=1 / 3)
    measure("", fleet, {"noise of 1": ["noise"], "spikes of 4": ["spikes up"]})
    for lasting in (2, 3):
        fleet = generate(sensors, DAYS, OFFSETS, each, seed=5, lasting=lasting)
        measure("", fleet, {f"offset on its day {lasting}": OFFSETS})
    measure("", fleet, {"offset on its day 3, `baseline`": OFFSETS}, baseline=BASELINE)
    print_table(["Healthy sensors", "Windows", "Flagged at 0.01", "At 0.001"], healthy)
    print_table(["Fault", "Planted", "Found at 0.01", "Of those, rightly named"], faults)


def engine_windows(folder: Path) -> pl.DataFrame:
    """The windows after the baseline, with the `cycle` at which each ends. A cycle counts as a day."""
    cycles = pl.read_parquet(folder / "real" / "cmapss_turbofan_sensors.parquet")
    origin = datetime.datetime(1970, 1, 1)  # Windows are counted from here, so the first one is whole.
    end = origin + datetime.timedelta(BASELINE_CYCLES)
    timed = cycles.with_columns(time=origin + pl.duration(days=pl.col("cycle") - 1))
    every = f"{CYCLES_A_WINDOW}d"
    windows = ppbatch.monitor(
        timed, "value", ["engine", "sensor"], time="time", every=every, baseline=(origin, end)
    )
    assert isinstance(windows, pl.DataFrame)
    lives = cycles.group_by("engine").agg(life=pl.col("cycle").max())
    # Falling silent after the failure is no warning.
    scored = windows.filter(pl.col("status") == "ok", pl.col("time") >= end).join(lives, on="engine")
    return scored.with_columns(cycle=(pl.col("time") - origin).dt.total_days() + pl.col("n"))


def engine_rows(windows: pl.DataFrame) -> Iterator[list[object]]:
    early = pl.col("cycle") <= EARLY_CYCLES
    for alpha, least in ((0.01, 1), (0.001, 1), (0.01, 3)):
        alarm = (pl.col("p_value") <= alpha).sum() >= least
        engines = windows.group_by("engine", "cycle", "life").agg(alarm=alarm)
        alarms, young = engines.filter("alarm"), engines.filter(early)
        leads = alarms.group_by("engine").agg(lead=(pl.col("life") - pl.col("cycle")).max())["lead"]
        low, median, high = np.percentile(leads, [10, 50, 90])
        yield [
            f"{least} or more of 21 at {alpha}",
            (leads > 0).sum(),
            f"{median:.0f} ({low:.0f} to {high:.0f})",
            leads.min(),
            f"{young['alarm'].to_numpy().mean():.1%}",
            young.filter("alarm")["engine"].n_unique(),
        ]


def print_engines(folder: Path) -> None:
    windows = engine_windows(folder)
    header = [
        "Alarm: sensors flagged",
        "Engines warned",
        "Cycles left at the first: median (10% to 90%)",
        "Least",
    ]
    print_table([*header, "Early windows with an alarm", "Engines with an early alarm"], engine_rows(windows))
    left = pl.col("life") - pl.col("cycle")
    stages = {f"Early: cycles {BASELINE_CYCLES + 1} to {EARLY_CYCLES}": pl.col("cycle") <= EARLY_CYCLES}
    for low, high in ((100, 149), (50, 99), (25, 49), (0, 24)):
        stages[f"{low} to {high} cycles left"] = left.is_between(low, high)
    print_table(
        ["Stage", "Sensor windows flagged at 0.01", "At 0.001"],
        (
            [name, *(f"{flagged_at(windows.filter(stage), alpha).mean():.2%}" for alpha in (0.01, 0.001))]
            for name, stage in stages.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=4000, help="the size of the generated fleet")
    parser.add_argument("--only", choices=["servers", "sensors", "engines"], help="print one part")
    arguments, folder = parser.parse_args(), os.environ.get("PPBATCH_REFERENCE_DATA")
    print_machine()
    for part in [arguments.only] if arguments.only else ["servers", "sensors", "engines"]:
        if part == "sensors":
            print_sensors(arguments.sensors)
        elif folder:
            (print_engines if part == "engines" else monitor_rates_servers.print_servers)(Path(folder))
        else:
            print(f"No {part}: PPBATCH_REFERENCE_DATA does not name the folder of outside data.\n")


if __name__ == "__main__":
    main()
