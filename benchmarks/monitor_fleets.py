"""Generated sensors that are autocorrelated, cyclic and rounded, with faults of known kind and day."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import signal

START = datetime.datetime(2026, 1, 5)
READINGS_A_DAY, SENSORS_A_SITE, DRIFT_DAYS = 96, 20, 14
# Each kind of fault, and the words that describe it rightly. Sizes are in deviations of the sensor's noise.
FAULTS = {
    "offset up": ("higher",),
    "offset down": ("lower",),
    "noise": ("wider",),
    "spikes up": ("high_tail",),
    "spikes down": ("low_tail",),
    "stuck": ("stuck",),
    "silence": ("silent",),
}
_MEMORY, _OFFSET, _NOISE, _SPIKE, _DRIFT, _WEATHER = 0.9, 3, 3, 12, 4, 4


class Fleet(NamedTuple):
    """`faults` has the `fault` of each faulty sensor on its last day. `readings` is in order of sensor."""

    readings: pl.DataFrame
    faults: pl.DataFrame


def generate(
    sensors: int,
    days: int,
    kinds: list[str],
    each: int,
    *,
    weather: bool = False,
    seed: int = 0,
    size: float = 1,
    lasting: int = 1,
) -> Fleet:
    """Plant `each` faults of every kind, on the last `lasting` days, at `size` times the usual size.

    The kind "drift" builds up over two weeks.
    """
    random, steps, span = np.random.default_rng(seed), days * READINGS_A_DAY, lasting * READINGS_A_DAY
    shocks = random.normal(size=(sensors, steps + READINGS_A_DAY))
    z = signal.lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], shocks)[:, READINGS_A_DAY:]
    hour_angle = 2 * np.pi * (np.arange(steps) / READINGS_A_DAY + random.random((sensors, 1)))
    z += random.uniform(0.5, 2, (sensors, 1)) * np.sin(hour_angle)
    faulty = random.choice(sensors, each * len(kinds), replace=False)
    for sensor, kind in zip(faulty, kinds * each, strict=True):
        day, sign = z[sensor, -span:], -1 if kind.endswith("down") else 1
        if kind.startswith("offset"):
            day += sign * size * _OFFSET
        elif kind == "noise":
            day += random.normal(0, size * _NOISE, span)
        elif kind.startswith("spikes"):
            day[random.choice(span, 2 * lasting, replace=False)] += sign * size * _SPIKE
        elif kind == "drift":
            z[sensor, -DRIFT_DAYS * READINGS_A_DAY :] += np.linspace(
                0, size * _DRIFT, DRIFT_DAYS * READINGS_A_DAY
            )
        else:
            day[:] = day[0] if kind == "stuck" else np.nan
    x = random.uniform(15, 25, (sensors, 1)) + random.uniform(0.5, 1.5, (sensors, 1)) * z
    sites = np.arange(sensors) // SENSORS_A_SITE
    if weather:
        x += random.normal(0, _WEATHER, (sites[-1] + 1, days)).repeat(READINGS_A_DAY, axis=1)[sites]
    times = np.datetime64(START, "ms") + np.arange(steps) * np.timedelta64(24 * 60 // READINGS_A_DAY, "m")
    readings = {
        "site": np.repeat(sites, steps),
        "sensor": np.repeat(np.arange(sensors), steps),
        "time": np.tile(times, sensors),
        "reading": x.round(1).ravel(),
    }
    faults = pl.DataFrame({"sensor": faulty, "fault": pl.Series(kinds * each, dtype=pl.String)})
    return Fleet(pl.DataFrame(readings).drop_nans("reading"), faults)
