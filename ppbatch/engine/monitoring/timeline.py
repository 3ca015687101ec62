"""The windows of a run and of its past, placed on the wall clock, so that a change of clocks shifts none."""

import datetime

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.arrays import Flags, Ints
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.errors import PPBatchError
from ppbatch.kernels.monitoring.history import EARLIER, IN_BASELINE, IS_NEW, IS_OVER, SLOT

# More than any change of clocks, or any zone's offset.
_SLACK = datetime.timedelta(days=2)
_HOUR = 3600 * 10**9
_LONGEST_REPEAT = 2 * _HOUR
_EARLIEST = datetime.datetime.min + _SLACK


class Timeline:
    """`times` are the starts of the windows, ascending. A window's number is its place among them."""

    def __init__(self, new_times: pl.Series, settings: Monitoring) -> None:
        self._settings, self._new_times = settings, new_times.unique().sort()
        self._zone = getattr(new_times.dtype, "time_zone", None)
        self.longest_silence = max(settings.lag, settings.pooled_windows)
        self._reach = max(settings.history * settings.lag, settings.pooled_windows)
        self.add_past(self._new_times.clear())

    def add_past(self, times: pl.Series) -> None:
        self.times = pl.concat([self._new_times, times]).unique().sort()
        self._numbers = self.times.to_physical().to_numpy()
        slots = self._settings.every.slots(self.times)
        self.calendar: Ints = np.zeros((len(slots), IS_OVER + 1), np.int64)
        self.calendar[:, SLOT] = slots
        self.calendar[self.numbers(self._new_times), IS_NEW] = 1
        self.calendar[:, IN_BASELINE] = self._in_baseline(self.times)
        phases = slots % self._settings.lag
        order = np.argsort(phases, kind="stable")
        self.calendar[order, EARLIER] = np.where(np.diff(phases[order], prepend=-1), -1, np.roll(order, 1))

    def numbers(self, times: pl.Series) -> Ints:
        starts = times.to_physical().to_numpy()
        if len(starts) and (starts == starts[0]).all():  # As in one night's results.
            return np.full(len(starts), np.searchsorted(self._numbers, starts[0]))
        return np.searchsorted(self._numbers, starts)

    def is_new(self, times: pl.Series) -> Flags:
        return times.is_in(self._new_times.implode()).to_numpy()

    def periods_needed(self) -> list[tuple[datetime.datetime, datetime.datetime]]:
        """Times on the wall clock that surely include all that `needs` would choose."""
        clock = _wall_clock(self._new_times)
        back = datetime.timedelta(
            microseconds=min(self._reach * self._settings.every.longest_nanoseconds // 1000, 2**62)
        )
        first = clock[0] - min(back, clock[0] - _EARLIEST)
        periods = [(first, clock[-1]), *([self._baseline()] if self._settings.baseline else [])]
        return [
            (max(start, _EARLIEST) - _SLACK, min(end, datetime.datetime.max - _SLACK) + _SLACK)
            for start, end in periods
        ]

    def needs(self, times: pl.Series) -> Flags:
        """Which earlier windows can affect a new one. The new ones themselves come from the data alone."""
        every, lag = self._settings.every, self._settings.lag
        slots, new_slots = every.slots(times), every.slots(self._new_times)
        # A repeated hour stays in a pool as long as its last window does.
        back = new_slots.min() - slots - self._repeated_slots(times)
        in_season = np.isin(slots % lag, new_slots % lag) & (back <= self._reach)
        recent = (times < self._new_times[-1:]).to_numpy() & (in_season | (back <= self.longest_silence))
        return (recent | self._in_baseline(times)) & ~self.is_new(times)

    def _repeated_slots(self, times: pl.Series) -> Ints | int:
        """For windows in an hour that the clocks repeat, the most slots by which they can go back."""
        if self._zone in (None, "UTC"):
            return 0
        repeated = _wall_clock(times).dt.replace_time_zone(self._zone, ambiguous="null").is_null()
        return repeated.to_numpy() * (_LONGEST_REPEAT // self._settings.every.longest_nanoseconds)

    def pools(self) -> Ints:
        """Each window's range of pooled windows. A baseline's scores all count as window 0."""
        if self._settings.baseline:
            return np.tile([0, 1], (len(self.calendar), 1))
        # Slots go back for an hour when the clocks do.
        slots = np.maximum.accumulate(self.calendar[:, SLOT])
        return np.stack(
            [np.searchsorted(slots, slots - self._settings.pooled_windows), np.arange(len(slots))], axis=1
        )

    def tell_of_gaps(self) -> None:
        """A window that the whole fleet lacks has no rows, as after a night that was skipped."""
        slots = self.calendar[:, SLOT]
        # A change of clocks skips an hour by itself.
        hour = _HOUR // self._settings.every.longest_nanoseconds if self._zone not in (None, "UTC") else 0
        gaps = np.flatnonzero((np.diff(slots) > 1 + hour) & (self.calendar[1:, IS_NEW] > 0))
        if len(gaps):
            progress.notify(
                f"No series has readings between the windows {self.times[int(gaps[-1])]} and "
                f"{self.times[int(gaps[-1]) + 1]}. A window that all series lack is not flagged as silent."
            )

    def _baseline(self) -> tuple[datetime.datetime, datetime.datetime]:
        assert self._settings.baseline is not None
        ends = pl.Series(self._settings.baseline)
        if self._settings.baseline[0].tzinfo is not None:
            if self._zone is None:
                raise PPBatchError("baseline has a time zone, but the data's times have none. Leave it out.")
            ends = _wall_clock(ends.dt.convert_time_zone(self._zone))
        return ends[0], ends[1]

    def _in_baseline(self, times: pl.Series) -> Flags:
        if self._settings.baseline is None:
            return np.zeros(len(times), bool)
        return _wall_clock(times).is_between(*self._baseline(), closed="left").to_numpy()


def _wall_clock(times: pl.Series) -> pl.Series:
    naive = times if times.dtype == pl.Date else times.dt.replace_time_zone(None)
    return naive.cast(pl.Datetime("us"))
