"""The report's small histograms of each family's parameters."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.plots.wording import digits_to_resolve, parameter_names, spell_number
from ppbatch.stats.families import Family

_BINS = 24
_TAIL_LEFT_OFF = 0.01
_LOG_RATIO = 50


@dataclass(frozen=True)
class Spread:
    """`counts` divide the range from `low` to `high` evenly, and are empty if those are equal."""

    name: str
    low: str
    median: str
    high: str
    logarithmic: bool
    counts: list[int]


def parameter_spreads(family: Family, sample: pl.DataFrame) -> list[Spread]:
    return [_spread(name, sample[name].to_numpy()) for name in parameter_names(family)]


def _spread(name: str, numbers: Floats) -> Spread:
    """A few wild fits would squeeze the rest into one bar, so the outermost are left off."""
    low, high = np.quantile(numbers, [_TAIL_LEFT_OFF, 1 - _TAIL_LEFT_OFF], method="nearest").tolist()
    logarithmic = 0 < low * _LOG_RATIO < high
    counts: list[int] = []
    if low < high:
        inside = numbers[(numbers >= low) & (numbers <= high)]
        along = np.log(inside) if logarithmic else inside
        shares = (along - along.min()) / ((along.max() - along.min()) or 1)
        counts = np.histogram(shares, _BINS, (0, 1))[0].tolist()
    spelled = [
        spell_number(number, digits_to_resolve(number, high - low))
        for number in (low, float(np.median(numbers)), high)
    ]
    return Spread(name, spelled[0], spelled[1], spelled[2], logarithmic, counts)
