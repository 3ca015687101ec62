"""Dates and times written as text."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from ppbatch.io.convert.cells import is_missing

_ISO = "%Y-%m-%d"
_DATE_FORMATS = (
    _ISO,
    *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%m"),
    *(
        f"{day_and_month}{year}"
        for year in ("%Y", "%y")
        for day_and_month in (
            "%d/%m/",
            "%m/%d/",
            "%d-%m-",
            "%m-%d-",
            "%d.%m.",
            "%d %B ",
            "%d-%B-",
            "%B %d, ",
            "%B %d ",
        )
    ),
    *("%y-%m-%d", "%y/%m/%d", "%y.%m.%d"),
)
# A year of two digits that lies further ahead may as well belong to the last century.
_YEARS_AHEAD = 10
_CLOCK_FORMATS = ("%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p")
_CLOCK = r"(?:T|,? +)(\d{1,2}:\d\d.*)$"
_OFFSET = r"(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"
_LOCAL_OFFSET = r":\d\d.*[+-](?:0[1-9]|[1-9]\d|00:?[1-9])"
_CELLS_SAMPLED = 1000


def _parse(text: pl.Series, pattern: str, zone: str | None = None) -> pl.Series:
    if pattern.endswith("%H") and "%M" not in pattern:  # polars parses no hour without its minutes.
        text, pattern = text + ":00", pattern + ":%M"
    times = text.str.to_datetime(pattern, time_unit="us", time_zone=zone, strict=False)
    if pattern.startswith("%Y%m%d"):  # It would take 260411 for the first day of 2604.
        times = times.set(~text.str.contains(r"^\s*\d{8}").fill_null(True), None)
    # %Y would take the 26 of 03/04/26 for the first century, and %s milliseconds for the far future.
    return times.set(~times.dt.year().is_between(1000, 9999).fill_null(True), None)


@dataclass(frozen=True)
class Times:
    """A column's spelling: each cell follows one of the `patterns`."""

    patterns: tuple[str, ...]
    dtype: pl.DataType
    is_given: bool = False
    parsed_as = pl.String()

    def convert(self, text: pl.Series) -> pl.Series:
        zone = getattr(self.dtype, "time_zone", None)
        times = _parse(text, self.patterns[0], zone)
        if times.null_count() > text.null_count():
            rest = (times.is_null() & text.is_not_null()).arg_true()
            cells = text.gather(rest).str.strip_chars()
            if not self.is_given:
                cells = cells.str.replace(_CLOCK, " $1").str.replace(r" ?UTC$", "Z")
            found = pl.repeat(None, len(cells), dtype=times.dtype, eager=True)
            for pattern in self.patterns:
                if found.has_nulls():
                    found = found.fill_null(_parse(cells, pattern, zone))
            times = times.scatter(rest, found)
        if self._guesses_century:
            is_far = (times.dt.year() > datetime.now().year + _YEARS_AHEAD) & ~text.str.contains(r"^\s*\d{4}")
            times = times.set(is_far.fill_null(False), None)
        return times.cast(self.dtype)

    @property
    def _guesses_century(self) -> bool:
        return not self.is_given and any("%y" in pattern for pattern in self.patterns)

    def complaint(self, cells: pl.Series) -> str:
        cell = cells[0]
        if self.is_given:
            return f"does not follow time_format {self.patterns[0]!r}. Correct the cell or the format."
        if self._guesses_century and any(_parse(pl.Series([cell]), form).count() for form in self.patterns):
            return (
                "has a year of two digits that may lie in either century. Write all four, or give "
                f"time_format (--time-format) {self.patterns[0]!r} if it lies in the future."
            )
        if re.fullmatch(r"\s*\d{5}([.,]\d*)?\s*", cell):
            return "may be a spreadsheet's day number. If so, give time_format (--time-format) 'excel'."
        hint = ", or %s for seconds since 1970" if cell.strip(" -").isdigit() else ""
        return (
            "is not a date or time in a known spelling that the whole column shares. Correct it, or give "
            f"time_format (--time-format), such as '%d/%m/%Y %H:%M'{hint}."
        )


def given_times(pattern: str) -> Times:
    zoned = any(code in pattern for code in ("%z", "%:z", "%#z", "%+"))
    has_clock = zoned or any(f"%{code}" in pattern.replace("%-", "%") for code in "HIklTRrXsc")
    return Times((pattern,), pl.Datetime("us", "UTC" if zoned else None) if has_clock else pl.Date(), True)


class TimeSurvey:
    """Narrows down the date formats that fit. `doubt` is a date that two of them read differently."""

    def __init__(self) -> None:
        self._formats = list(_DATE_FORMATS[1:])
        self._is_narrowed = self._is_hopeless = self._has_clock = self._is_zoned = False
        self._example: pl.Series | None = None
        self.has_local_offsets = False
        self.has_strangers = False
        self._dates: pl.Series = pl.Series(dtype=pl.String)

    @property
    def is_settled(self) -> bool:
        if not self._is_narrowed:
            return self._has_clock or self._is_hopeless
        return self._has_clock and len(self._formats) == 1

    def see(self, text: pl.Series) -> None:
        cells = text.drop_nulls().unique(maintain_order=True).str.strip_chars()
        cells = cells.filter(~is_missing(cells))
        clocks = cells.filter(cells.str.contains(_CLOCK)).head(_CELLS_SAMPLED)
        if len(clocks) and not self._has_clock:
            self._has_clock, self._example = True, clocks
            self._is_zoned = bool(clocks.head(1).str.extract(_CLOCK).str.contains(_OFFSET).item())
            self.has_local_offsets = bool(clocks.str.contains(_LOCAL_OFFSET).any())
        dates = cells.str.replace(_CLOCK, "").unique(maintain_order=True)
        self._is_hopeless = len(dates) > _CELLS_SAMPLED and not any(
            _parse(dates.head(_CELLS_SAMPLED), pattern).count() for pattern in _DATE_FORMATS
        )
        if self._is_hopeless:
            self.has_strangers = True
            return
        dates = dates.filter(_parse(dates, _ISO).is_null())
        fits = {pattern: _parse(dates, pattern).count() for pattern in self._formats} if len(dates) else {}
        most = max(fits.values(), default=0)
        self.has_strangers = self.has_strangers or most < len(dates)
        if most:
            self._formats = [pattern for pattern, count in fits.items() if count == most]
            self._is_narrowed = True
            self._dates = pl.concat([self._dates, dates]).unique(maintain_order=True)

    @property
    def doubt(self) -> str | None:
        first, *others = (_parse(self._dates, pattern) for pattern in self._formats)
        return next((cell for other in others for cell in self._dates.filter(first != other)), None)

    @property
    def rivals(self) -> list[str]:
        """The formats that fit, with the time of day as the column writes it."""
        if self._example is None:
            return self._formats
        fitting = [pattern for date in self._formats for pattern in self._with_clocks(date)]
        return [pattern for pattern in fitting if _parse(self._example, pattern).count()] or self._formats

    def _with_clocks(self, date: str) -> list[str]:
        endings = ("%#z", " %#z") if self._is_zoned else ("",)
        return [f"{date} {clock}{ending}" for clock in _CLOCK_FORMATS for ending in endings]

    def spelling(self) -> Times:
        dates = [self._formats[0], _ISO] if self._is_narrowed else [_ISO]
        if self._example is None:
            return Times(tuple(dates), pl.Date())
        patterns = [pattern for date in dates for pattern in self._with_clocks(date)]
        patterns += [] if self._is_zoned else dates
        # The column's own spelling goes first, since the others are tried only on what it leaves.
        usual = [patterns[0].replace(" ", "T", 1), *patterns]
        example = self._example
        first = max(usual, key=lambda pattern: _parse(example, pattern).count())
        return Times((first, *patterns), pl.Datetime("us", "UTC" if self._is_zoned else None))
