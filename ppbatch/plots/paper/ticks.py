"""Ticks that are chosen when the figure is drawn, so that their labels fit axes of any size."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from ppbatch.arrays import Floats
from ppbatch.plots.wording import spell_number

# In units of the font's size.
_LETTER_WIDTH, _GAP_BESIDE, _LINE_HEIGHT = 0.62, 1.2, 1.7
_MOST_INTERVALS = 8
# Over a smaller ratio than this, evenly spaced numbers read better on a log axis than 1, 2, 5 do.
_NARROW_RATIO = 8
_LOWER_TAIL = [format(Decimal(10) ** -power, "f") for power in range(11)]
# In the order in which they claim room.
_PERCENTS = [
    "50",
    *(percent for lower in _LOWER_TAIL for percent in (str(100 - Decimal(lower)), lower)),
    *("90", "10", "70", "30", "95", "5", "80", "20", "60", "40", "98", "2", "99.5", "0.5"),
    *("99.8", "0.2", "99.95", "0.05", "0.02", "0.005", "0.002"),
]
# For a short stretch of paper, as when few of many units have failed.
_SPARE_PERCENTS = [
    format(Decimal(digits).scaleb(-power).normalize(), "f")
    for digits in (5, 2, 3, 4, 15, 6, 8, 7, 9, 25)
    for power in range(-1, 9)
    if digits * 10.0**-power < 100
]
_FEWEST_PERCENT_TICKS = 4
# Near a family's bound all small percentages share one place. Those far beyond the points would mislead.
_BEYOND_POINTS = 4


def set_value_ticks(axis: Axis) -> None:
    axis.set_major_locator(_ValueLocator())
    axis.set_major_formatter(_ValueFormatter())
    axis.set_minor_locator(ticker.NullLocator())


def set_percent_ticks(axis: Axis, quantile: Callable[[Floats], Floats], positions: Floats) -> None:
    """Label an axis of standard quantiles with the percentages that they stand for."""
    percents = [*_PERCENTS, *_SPARE_PERCENTS]
    p = np.array(percents, np.float64) / 100
    near = (p * _BEYOND_POINTS >= positions.min()) & ((1 - p) * _BEYOND_POINTS >= 1 - positions.max())
    labels: dict[float, str] = {}
    for place, percent in zip(np.where(near, quantile(p), np.nan).tolist(), percents, strict=True):
        if math.isfinite(place):
            labels.setdefault(place, percent)
    axis.set_major_locator(_PercentLocator(labels))
    axis.set_major_formatter(_PercentFormatter(labels))
    axis.set_minor_locator(ticker.NullLocator())


def _in_font_sizes(axis: Any, places: Floats) -> Floats:
    """How far along the axis each place is drawn."""
    scale = axis.get_transform()
    low, high = scale.transform(np.array(axis.get_view_interval()))
    box = axis.axes.bbox
    points = (box.width if axis.axis_name == "x" else box.height) * 72 / axis.figure.dpi
    with np.errstate(all="ignore"):
        return (scale.transform(places) - low) / (high - low) * points / axis.majorTicks[0].label1.get_size()


class _PercentLocator(ticker.Locator):
    def __init__(self, labels: dict[float, str]) -> None:
        self._labels, self._places = labels, np.array(list(labels))

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        places = self._places[(self._places >= low) & (self._places <= high)]
        kept: dict[float, float] = {}
        for place, height in zip(places.tolist(), _in_font_sizes(self.axis, places), strict=True):
            if len(kept) >= _FEWEST_PERCENT_TICKS and self._labels[place] not in _PERCENTS:
                break
            if all(abs(height - other) >= _LINE_HEIGHT for other in kept.values()):
                kept[place] = height
        return sorted(kept)


class _PercentFormatter(ticker.Formatter):
    def __init__(self, labels: dict[float, str]) -> None:
        self._labels = labels

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._labels.get(x, "")


class _ValueLocator(ticker.Locator):
    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(map(float, axis.get_view_interval()))
        wide_log = axis.get_scale() == "log" and high > _NARROW_RATIO * low
        ticks = np.empty(0)
        for offered in _log_ticks(low, high) if wide_log else _even_ticks(low, high):
            if len(inside := offered[(offered >= low) & (offered <= high)]):
                ticks = inside
                room = np.full(len(ticks), _LINE_HEIGHT)
                if axis.axis_name == "x":
                    room = np.array([*map(len, _spell(ticks, wide_log))]) * _LETTER_WIDTH + _GAP_BESIDE
                if (np.abs(np.diff(_in_font_sizes(axis, ticks))) >= (room[1:] + room[:-1]) / 2).all():
                    break
        return ticks.tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        axis: Any = self.axis
        if axis.get_scale() == "log" and not 0 < v0 < v1:
            return (v1 / 2, v1 * 2) if 0 < v1 < math.inf else (1, 10)
        return (v0, v1) if v0 < v1 and math.isfinite(v1 - v0) else super().nonsingular(v0, v1)


def _even_ticks(low: float, high: float) -> Iterator[Floats]:
    """Sets of ticks, from dense to sparse."""
    power = math.floor(math.log10((high - low) / _MOST_INTERVALS))
    for step in (multiple * 10.0**power for multiple in (1, 2, 5, 10, 20, 50, 100)):
        if step * _MOST_INTERVALS >= high - low:
            yield np.unique(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step)


def _log_ticks(low: float, high: float) -> Iterator[Floats]:
    powers = np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    if len(powers) <= 4:
        yield np.outer(10.0**powers, [1, 2, 5]).ravel()
        yield np.outer(10.0**powers, [1, 3]).ravel()
    for stride in (1, 2, 3, 5, 10, 20, 50, 100, 200):
        yield 10.0 ** powers[powers % stride == 0]


class _ValueFormatter(ticker.Formatter):
    """Whole numbers where they can be read: an offset in the axis's corner is easily missed."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(spell_number(x, 6))

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        low, high = sorted(map(float, axis.get_view_interval()))
        wide_log = axis.get_scale() == "log" and high > _NARROW_RATIO * low
        return [self.fix_minus(label) for label in _spell(np.array(values, np.float64), wide_log)]


def _spell(ticks: Floats, wide_log: bool) -> list[str]:
    if wide_log or len(ticks) < 2:
        return [spell_number(tick, 3 if wide_log else 12) for tick in ticks]
    largest, step = np.abs(ticks).max(), np.abs(np.diff(ticks)).min() or 1.0
    # A step of 0.1 may have come out as 0.0999.
    last_place = math.floor(math.log10(step * 1.5))
    digits = max(math.floor(math.log10(largest or 1)) - last_place + 1, 1)
    if 1e-3 <= largest < 1e7 or (largest >= 1e7 and last_place < 3):
        return [f"{tick + 0.0:,.{max(-last_place, 0)}f}" for tick in ticks]
    return [_with_exponent(tick, digits) for tick in ticks]


def _with_exponent(tick: float, digits: int) -> str:
    mantissa, _, exponent = f"{tick:.{digits}e}".partition("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}" if tick else "0"
