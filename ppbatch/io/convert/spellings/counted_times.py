"""Times written as a count: of seconds or their fractions since 1970, or of a spreadsheet's days."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ppbatch.io.convert.cells import is_missing

_PER_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
# In seconds. From 1980 to 2100 no unit overlaps another, nor a stamp such as 202604251030.
_TOLD_BY_SIZE = 315_532_800, 4_102_444_800
_YEARS_1000_TO_9999 = -30_610_224_000, 253_402_300_800
# Spreadsheets count a 29 February 1900 that never was, so their days are sound only after it.
_SPREADSHEET_DAYS, _DAY_OF_1970 = (61, 2_958_466), 25_569
_MILLISECONDS_PER_DAY = 86_400_000
_CELLS_SAMPLED = 1000


def _numbers(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_integer():
        return cells.cast(pl.Int64, strict=False)
    if not cells.dtype.is_numeric():
        cells = cells.cast(pl.String).str.strip_chars()
        if (whole := cells.cast(pl.Int64, strict=False)).null_count() == cells.null_count():
            return whole
        cells = cells.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


@dataclass(frozen=True)
class CountedTimes:
    """A column's spelling. `unit` is "days" for a spreadsheet's. It converts numbers as well as text."""

    unit: str
    is_given: bool = False
    parsed_as = pl.String()
    dtype = pl.Datetime("us")

    def convert(self, text: pl.Series) -> pl.Series:
        numbers, count = _numbers(text), pl.first()
        if self.unit == "days":
            low, high = _SPREADSHEET_DAYS
            # Fifteen digits of a day leave 09:30 a few microseconds short, and so in the window before.
            ticks = ((count - _DAY_OF_1970) * _MILLISECONDS_PER_DAY).round() * 1000
        else:
            per_second = _PER_SECOND[self.unit]
            low, high = (
                end * per_second for end in (_YEARS_1000_TO_9999 if self.is_given else _TOLD_BY_SIZE)
            )
            ticks = count // 1000 if self.unit == "nanoseconds" else (count * (10**6 // per_second)).round()
        times = pl.when(count.is_between(low, high, closed="left")).then(ticks.cast(pl.Int64, strict=False))
        return numbers.to_frame().select(times.cast(self.dtype)).to_series()

    def complaint(self, cells: pl.Series) -> str:
        if self.is_given:
            given = "excel" if self.unit == "days" else "%s"
            return f"does not follow time_format {given!r}. Correct the cell or the format."
        return (
            f"is no time from 1980 to 2099 in {self.unit} since 1970, as other cells are. Correct it, or "
            "convert the column. time_format (--time-format) '%s' reads seconds of any year."
        )


GIVEN_COUNTS = {"excel": CountedTimes("days", True), "%s": CountedTimes("seconds", True)}


def told_by_size(text: pl.Series) -> CountedTimes | None:
    """Return the spelling if most cells are times since 1970 in one unit."""
    cells = text.drop_nulls()
    cells = cells.gather_every(len(cells) // _CELLS_SAMPLED + 1)
    cells = cells.filter(~is_missing(cells))
    spellings = map(CountedTimes, _PER_SECOND if _numbers(cells).count() else ())
    return next((found for found in spellings if 2 * found.convert(cells).count() > len(cells)), None)


def rival_stamp(text: pl.Series) -> str | None:
    """Return a format of ten digits that all these cells follow, though they have the size of seconds."""
    cells = text.filter(~is_missing(text)).str.strip_chars()
    if not cells.str.contains(r"^\d{10}$").all():
        return None
    # polars parses no hour without its minutes.
    for stamp, stamps in ("%Y%m%d%H", cells + "00"), ("%y%m%d%H%M", "20" + cells):
        times = stamps.str.to_datetime("%Y%m%d%H%M", strict=False)
        if not times.has_nulls() and (times.dt.year() < 2100).all() and (times.dt.year() >= 1800).all():
            return stamp
    return None
