"""The demo's telemetry: autocorrelated, with a daily cycle, and rounded."""

from collections.abc import Callable

import numpy as np
import polars as pl

from ppbatch.arrays import Floats

_PUMPS, _DAYS, _PER_DAY = 120, 42, 96
_CORRELATION = 0.8

# Each fault alters a pump's last day, which is in standard deviations of its noise. NaN is no reading.
_FAULTS: dict[str, Callable[[Floats], Floats]] = {
    "offset": lambda z: z + 4,
    "noise": lambda z: z + np.random.default_rng(1).normal(0, 3, len(z)),
    "spikes": lambda z: z + 10 * (np.arange(len(z)) % 40 == 7),
    "stuck": np.zeros_like,
    "silence": lambda z: z * np.nan,
}


def generate_telemetry() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the readings, and the fault planted in each faulty pump."""
    random, steps = np.random.default_rng(0), np.arange(_DAYS * _PER_DAY)
    names = pl.Series([f"pump-{number:03}" for number in range(_PUMPS)])
    z = random.normal(size=(len(steps), _PUMPS))
    for step in steps[1:]:
        z[step] = _CORRELATION * z[step - 1] + np.sqrt(1 - _CORRELATION**2) * z[step]
    phases = steps[:, None] / _PER_DAY + random.uniform(0, 0.2, _PUMPS)
    z += random.uniform(0.5, 2, _PUMPS) * np.sin(2 * np.pi * phases)
    faulty = np.sort(random.choice(_PUMPS, len(_FAULTS), replace=False))
    for pump, fault in zip(faulty, _FAULTS.values(), strict=True):
        z[-_PER_DAY:, pump] = fault(z[-_PER_DAY:, pump])
    celsius = random.uniform(40, 70, _PUMPS) + random.uniform(0.5, 1.5, _PUMPS) * z
    times = np.datetime64("2026-01-26", "ms") + steps * np.timedelta64(24 * 60 // _PER_DAY, "m")
    readings = {
        "pump": names.gather(np.repeat(np.arange(_PUMPS), len(steps))),
        "time": np.tile(times, _PUMPS),
        "celsius": celsius.T.round(1).ravel(),
    }
    planted = {"pump": names.gather(faulty), "planted": list(_FAULTS)}
    return pl.DataFrame(readings).drop_nans("celsius"), pl.DataFrame(planted)
