"""Lengths of time, and times cut into the windows that `every` names."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass
from typing import cast

import numpy as np
import polars as pl

from ppbatch.arrays import Ints
from ppbatch.errors import PPBatchError

_CLOCK_LENGTH = r"(\d+(h|m|s|ms|us|ns))+"
_CALENDAR_LENGTH = r"(\d+(y|q|mo))+|\d+[wd]"
_MONTHS = {"y": 12, "q": 3, "mo": 1}
_SECOND = 10**9
_LEAST_ROWS_PER_CELL = 4
_ROWS_IN_CHUNK = 1 << 17
_NANOSECONDS = {
    "w": 7 * 86_400 * _SECOND,
    "d": 86_400 * _SECOND,
    "h": 3600 * _SECOND,
    "m": 60 * _SECOND,
    "s": _SECOND,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
# Other names of the units, as pandas and prose have them. M and MS are left out: they may mean months.
_UNITS = {
    name: unit
    for unit, names in {
        "y": "Y yr year years",
        "q": "Q quarter quarters",
        "mo": "month months",
        "w": "W wk week weeks",
        "d": "D day days",
        "h": "H hr hrs hour hours",
        "m": "T min mins minute minutes",
        "s": "S sec secs second seconds",
        "us": "\N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
    }.items()
    for name in names.split()
}


def spelled(given: object, option: str = "every") -> str:
    """Return a length of time as polars spells it."""
    text = ""
    if isinstance(given, datetime.timedelta | np.timedelta64):
        nanoseconds = _nanoseconds_in(given)
        days, rest = divmod(nanoseconds, _NANOSECONDS["d"])
        text = str(Length(0, nanoseconds)) if rest else f"{days}d"
    elif isinstance(given, str):
        text = re.sub(
            r"\s*([^\W\d]+)\s*",
            lambda unit: _UNITS.get(unit[1]) or _UNITS.get(unit[1].lower()) or unit[1],
            given.strip(),
        )
        text = "1" + text if text.isalpha() else text
    if not re.fullmatch(f"{_CLOCK_LENGTH}|{_CALENDAR_LENGTH}", text) or not re.search("[1-9]", text):
        raise PPBatchError(
            f"{option}={given!r} is no window length. Give a whole number above 0 and a unit, such as "
            "15min, 6h, 1d, 1w, 1mo, 1q or 1y."
        )
    return text


def _nanoseconds_in(length: datetime.timedelta | np.timedelta64) -> int:
    if isinstance(length, datetime.timedelta):
        return length // datetime.timedelta(microseconds=1) * 1000 + getattr(length, "nanoseconds", 0)
    is_fixed = np.datetime_data(length.dtype)[0] not in ("Y", "M", "generic")
    return int(length.astype("m8[ns]").astype(np.int64)) if is_fixed else 0


@dataclass(frozen=True)
class Length:
    """So many months, or else so many nanoseconds on the wall clock."""

    months: int
    nanoseconds: int

    @classmethod
    def of(cls, given: object, option: str = "every") -> Length:
        terms = re.findall(r"(\d+)(\D+)", spelled(given, option))
        return cls(
            *(sum(int(n) * units.get(unit, 0) for n, unit in terms) for units in (_MONTHS, _NANOSECONDS))
        )

    def __str__(self) -> str:
        units, size = (_MONTHS, self.months) if self.months else (_NANOSECONDS, self.nanoseconds)
        return next(f"{size // each}{unit}" for unit, each in units.items() if size % each == 0)

    @property
    def longest_nanoseconds(self) -> int:
        return self.nanoseconds + self.months * 31 * _NANOSECONDS["d"]

    def times(self, factor: int) -> Length:
        return Length(self.months * factor, self.nanoseconds * factor)

    def holds(self, other: Length) -> int | None:
        """How many of another length make this one, if a whole number does."""
        factor = self.longest_nanoseconds // other.longest_nanoseconds
        return factor if other.times(factor) == self else None

    def slots(self, starts: pl.Series) -> Ints:
        """Number windows of this length by the wall clock."""
        clock = (
            starts.cast(pl.Datetime("ms")) if starts.dtype == pl.Date else starts.dt.replace_time_zone(None)
        )
        if self.months:
            months = clock.dt.year().to_numpy().astype(np.int64) * 12 + clock.dt.month().to_numpy() - 1
            return months // self.months
        tick = _NANOSECONDS[getattr(clock.dtype, "time_unit", "ns")]
        return clock.to_physical().to_numpy() // max(self.nanoseconds // tick, 1)


def window_start(times: pl.Expr, dtype: pl.DataType, length: object) -> pl.Expr:
    every = spelled(length)
    starts = times.dt.truncate(every)
    zone = getattr(dtype, "time_zone", None)
    if zone in (None, "UTC") or not re.fullmatch(_CALENDAR_LENGTH, every):
        return starts
    # Where the clocks go back at midnight, polars gives that day two starts.
    return starts.dt.replace_time_zone(None).dt.replace_time_zone(zone, ambiguous="earliest")


@dataclass(frozen=True, eq=False)
class Windows:
    """`start` gives the starts of windows of length `every`, from the column `name`."""

    name: str
    start: pl.Expr
    every: str | datetime.timedelta | None

    def _each(self, times: pl.Series) -> pl.Series:
        return times.to_frame(self.name).select(self.start).to_series()

    def _are_costly(self, dtype: pl.DataType) -> bool:
        """polars takes ten times as long over months, and a hundred times as long in a time zone."""
        if self.every is None or not isinstance(dtype, pl.Datetime):
            return False
        return dtype.time_zone not in (None, "UTC") or Length.of(self.every).months > 0

    def of(self, times: pl.Series) -> pl.Series:
        """If that is costly, look each time's window up by its quarter of an hour, or by a part of that."""
        if self.every is None or not self._are_costly(times.dtype) or times.null_count() == len(times):
            return self._each(times)
        step = math.gcd(Length.of(self.every).nanoseconds, 900 * _SECOND)
        step = max(step // _NANOSECONDS[getattr(times.dtype, "time_unit", "ns")], 1)
        cells = times.to_physical() // step
        first, last = cast(tuple[int, int], (cells.min(), cells.max()))
        if (last - first) * _LEAST_ROWS_PER_CELL >= len(times) or max(-first - 1, last + 1) * step >= 2**63:
            return self._each(times)
        edges = np.arange(first, last + 1) * step
        starts, ends = (self._each(pl.Series(ticks).cast(times.dtype)) for ticks in (edges, edges + step - 1))
        # Old zones were off by odd minutes.
        return starts.gather(cells - first) if starts.equals(ends) else self._each(times)

    def count(self, rows: pl.LazyFrame) -> tuple[pl.Series, Ints]:
        """The distinct windows of some times, and the rows of each."""
        time = pl.first()
        facts = rows.select(low=time.min(), high=time.max(), nulls=time.null_count(), rows=pl.len()).collect()
        # Where the clocks change, a time between two others can lie in another window.
        if not facts["nulls"][0] and getattr(facts["low"].dtype, "time_zone", None) in (None, "UTC"):
            ends = self._each(facts["low"].append(facts["high"]))
            if facts["rows"][0] and ends.n_unique() == 1:
                return ends[:1], facts["rows"].to_numpy().astype(np.int64)
        runs = self.of(rows.collect().to_series()).to_physical().rle().struct.unnest().group_by("value").sum()
        return runs["value"], runs["len"].to_numpy().astype(np.int64)


def one_time(ticks: int, dtype: pl.DataType, rows: int) -> pl.Series:
    """A constant column, whose chunks share their memory."""
    chunk = pl.Series([ticks]).cast(dtype).new_from_index(0, min(rows, _ROWS_IN_CHUNK))
    return pl.concat([chunk] * (rows // _ROWS_IN_CHUNK + 1), rechunk=False).head(rows).set_sorted()
