"""Times cut into the windows that `every` names."""

from __future__ import annotations

import re

import polars as pl

from ppbatch.errors import PPBatchError

_CLOCK_LENGTH = r"(\d+(h|m|s|ms|us|ns))+"
_CALENDAR_LENGTH = r"(\d+(y|q|mo))+|\d+[wd]"


def check_every(every: str) -> None:
    if not re.fullmatch(f"{_CLOCK_LENGTH}|{_CALENDAR_LENGTH}", every) or not re.search("[1-9]", every):
        raise PPBatchError(
            f"every={every!r} is no window length. Give a whole number above 0 and a unit, such as 15m, 6h, "
            "1d, 1w, 1mo, 1q or 1y."
        )


def window_start(times: pl.Expr, dtype: pl.DataType, every: str) -> pl.Expr:
    starts = times.dt.truncate(every)
    zone = getattr(dtype, "time_zone", None)
    if zone in (None, "UTC") or not re.fullmatch(_CALENDAR_LENGTH, every):
        return starts
    # Where the clocks go back at midnight, polars gives that day two starts.
    return starts.dt.replace_time_zone(None).dt.replace_time_zone(zone, ambiguous="earliest")
