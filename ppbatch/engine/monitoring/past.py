"""Choose the earlier windows that a run needs, and read their rows."""

import functools
import operator
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.monitoring.stored import COLUMNS, StoredRows
from ppbatch.engine.monitoring.timeline import Timeline
from ppbatch.errors import PPBatchError
from ppbatch.io.convert.windows import window_start

_TIME = pl.col("time")
# So many windows that all skip the same slots were cut longer, and not merely missed.
_CONVINCING_WINDOWS = 4


class Needed(NamedTuple):
    """The `times` needed of one file or frame, which has `rows` rows at them and `height` in all."""

    stored: StoredRows
    times: pl.Series
    rows: int
    height: int

    def queries(self, most_rows: int) -> Iterator[pl.LazyFrame]:
        for first in range(0, self.height, most_rows):
            some = self.stored.rows.slice(first, most_rows)
            yield some if self.rows == self.height else some.filter(_TIME.is_in(self.times.implode()))


def choose_needed(past: Sequence[StoredRows], timeline: Timeline, settings: Monitoring) -> list[Needed]:
    """Files of other windows are passed over by the statistics in their footers."""
    near, needed, judged = _near(timeline), [], set()
    for stored in past:
        if _is_output(stored, settings) or not stored.may_meet(near):
            continue
        with stored.reading():
            windows = stored.rows.filter(near).group_by(_TIME).agg(rows=pl.len().cast(pl.Int64)).collect()
            _check_windows(windows["time"], timeline, settings, stored)
            judged |= _judged_before(
                stored, windows["time"].filter(timeline.is_new(windows["time"])), timeline
            )
            if (windows := windows.filter(timeline.needs(windows["time"]))).height:
                height = stored.rows.select(pl.len()).collect().item()
                needed.append(Needed(stored, windows["time"], int(windows["rows"].sum()), height))
    if past and not needed and not all(_is_output(stored, settings) for stored in past):
        progress.notify("past holds no window recent enough to compare these with.")
    if 0 < len(judged) < len(timeline.times):
        progress.notify(
            f"The data has readings of the window {timeline.times[int(max(judged))]}, which past has "
            "already judged. This run knows that window from the data alone. If they are only late "
            "readings, leave them out with where, or give the whole window."
        )
    return needed


def _judged_before(stored: StoredRows, times: pl.Series, timeline: Timeline) -> set[int]:
    """The numbers of those among these windows that were over when they were stored."""
    if not len(times):
        return set()
    rows = stored.rows.filter(_TIME.is_in(times.implode()))
    status = pl.nth(-len(COLUMNS))
    return set(
        timeline.numbers(rows.filter(status != "partial").select(_TIME.unique()).collect().to_series())
    )


def _near(timeline: Timeline) -> pl.Expr:
    dtype = timeline.times.dtype
    # Cut to the years that nanoseconds can count, where the times are in those.
    ends = [pl.Series(period).cast(dtype, strict=False) for period in timeline.periods_needed()]
    periods = (
        (pl.lit(True) if start is None else pl.lit(start, dtype) <= _TIME)
        & (pl.lit(True) if end is None else pl.lit(end, dtype) >= _TIME)
        for start, end in ends
    )
    return functools.reduce(operator.or_, periods)


def _is_output(stored: StoredRows, settings: Monitoring) -> bool:
    output = settings.output
    return isinstance(output, str | os.PathLike) and stored.identity == settings.storage.identity(output)


def check_nothing_is_lost(past: Sequence[StoredRows], new_times: pl.Series, settings: Monitoring) -> None:
    for stored in (each for each in past if _is_output(each, settings)):
        with stored.reading():
            times = stored.rows.select(_TIME.unique()).collect().to_series().drop_nulls()
        if len(lost := times.filter(~times.is_in(new_times.implode()))):
            raise PPBatchError(
                f"The output {stored.name} is part of past, and replacing it would lose its window "
                f"{lost.min()!s}, which the data lacks. Write each run to a name of its own."
            )


def _check_windows(times: pl.Series, timeline: Timeline, settings: Monitoring, stored: StoredRows) -> None:
    """A frame records no settings, but its times may still show that it was cut otherwise."""
    starts = times.to_frame().select(window_start(_TIME, times.dtype, settings.spelled_every)).to_series()
    slots = settings.every.slots(times)
    stride = (
        np.gcd.reduce(np.diff(slots)) if len(slots) >= _CONVINCING_WINDOWS and not stored.has_settings else 1
    )
    is_longer = stride > 1 and ((settings.every.slots(timeline.times) - slots[0]) % stride).any()
    if is_longer or (starts != times).any():
        raise PPBatchError(
            f"{stored.name} has {'longer' if is_longer else 'other'} windows than "
            f"every={settings.spelled_every!r} gives. Use the same every, "
            "or start a new past from the raw rows."
        )
