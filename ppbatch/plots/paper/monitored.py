"""The rows of a run of `monitor` and of its recent past, kept on disk so that plots can ask about them."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch.analysis.rows.columns import result_names
from ppbatch.engine.monitoring import stored
from ppbatch.engine.monitoring.past import choose_needed
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.monitoring.timeline import Timeline
from ppbatch.io.columns import named
from ppbatch.io.convert.windows import Length
from ppbatch.io.typed_rows import Source
from ppbatch.plots.group_keys import Keys
from ppbatch.plots.wording import Row

_TIME = pl.col("time")
# Two months of days, or a week of hours.
_LONG_WINDOWS_SHOWN, _SHORT_WINDOWS_SHOWN = 60, 168


class Monitored:
    """`add` takes the run's frames, and `finish` its past. Rows have the keys as `key0`, `key1` and so on.

    `times` are the windows to show: the run's own, and up to `span` before them.
    """

    def __init__(self, settings: Monitoring, source: Source, scratch: Callable[[], Path]) -> None:
        self.settings, self.source, self._scratch = settings, source, scratch
        self.schema = pl.Schema({name: dtype for name, dtype in source.key_schema.items() if name != "time"})
        self.keys = [f"key{number}" for number in range(len(self.schema))]
        self._names = {"time": "time", **dict(zip(self.keys, self.schema, strict=True))}
        self._names |= result_names(source.key_schema, stored.COLUMNS)
        self.per_day = max(Length.of("24h").nanoseconds // settings.every.longest_nanoseconds, 1)
        self.span = _SHORT_WINDOWS_SHOWN if self.per_day > 1 else _LONG_WINDOWS_SHOWN
        self.times = pl.Series("time", [], source.key_schema["time"])
        self._files: list[Path] = []
        # Sets of rows, each with the windows that it is asked for.
        self._parts: list[tuple[pl.LazyFrame, pl.Series]] = []

    def add(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Keep a frame of results, and return it."""
        self._files.append(self._scratch() / f"monitored-{len(self._files)}.arrow")
        self._renamed(frame.lazy()).collect().write_ipc(self._files[-1], compression="lz4")
        self.times = pl.concat([self.times, frame["time"].unique()]).unique().sort()
        return frame

    def finish(self) -> None:
        settings, own = self.settings, self.times
        self._parts = [(pl.concat([pl.scan_ipc(file, glob=False) for file in self._files]), own)]
        if not len(own):
            return
        # Far enough back for the references of the earliest window shown.
        wider = replace(settings, history=settings.history * settings.lag + self.span, lag=1, output=None)
        earliest = settings.every.slots(own).min() - self.span
        past = stored.open_past(settings, self.source, self._scratch, quiet=True)
        for needed in choose_needed(past, Timeline(own, wider), wider):
            self._parts.append((self._renamed(needed.stored.rows), needed.times))
            recent = needed.times.filter(settings.every.slots(needed.times) >= earliest)
            self.times = pl.concat([self.times, recent]).unique().sort()

    def _renamed(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        return rows.select(named(spelled).alias(name) for name, spelled in self._names.items())

    def rows_at(self, times: pl.Series) -> Iterator[pl.LazyFrame]:
        """Queries that together have each row of these windows once."""
        held = [own.filter(own.is_in(times.implode())) for _, own in self._parts]
        every = pl.concat(held)
        shared = every.filter(every.is_duplicated()).unique()
        for (rows, _), own in zip(self._parts, held, strict=True):
            if len(alone := own.filter(~own.is_in(shared.implode()))):
                yield rows.filter(_TIME.is_in(alone.implode()))
        for number in range(len(shared)):
            time = shared[number : number + 1].implode()
            yield self._merged(
                [rows.filter(_TIME.is_in(time)) for rows, own in self._parts if own.is_in(time).any()]
            )

    def _merged(self, copies: list[pl.LazyFrame]) -> pl.LazyFrame:
        """One window from several files. Only their overlap is held, which is usually a few stragglers."""
        *smaller, largest = sorted(copies, key=lambda rows: gather(rows.select(pl.len())).item())
        others = pl.concat(smaller)
        contested = pl.concat([self._matching(largest, others, "semi"), others])
        return pl.concat([self._matching(largest, others, "anti"), self._fullest(contested)])

    def _matching(self, rows: pl.LazyFrame, others: pl.LazyFrame, how: Any) -> pl.LazyFrame:
        return rows.join(others, on=self.keys or "time", how=how, nulls_equal=True)

    def _fullest(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """Of two stored rows for one window, the one with more readings counts."""
        return rows.sort("n", maintain_order=True).unique([*self.keys, "time"], keep="last")

    def series(self, keys: pl.DataFrame) -> list[pl.DataFrame]:
        """All rows of the series that each row of `keys` names, in order of time."""
        found = []
        for rows, times in self._parts:
            rows = rows.filter(_TIME.is_in(times.implode()))
            found.append(gather(self._matching(rows, keys.lazy(), "semi") if self.keys else rows))
        chosen = self._fullest(pl.concat(found).lazy()).collect()
        if not self.keys:
            return [chosen.sort("time")] * max(keys.height, 1)
        return [
            self._matching(chosen.lazy(), one.lazy(), "semi").sort("time").collect()
            for one in keys.iter_slices(1)
        ]

    def all_keys(self) -> Keys:
        def load(file: Path) -> list[pl.DataFrame]:
            return [pl.scan_ipc(file, glob=False).select(self.keys).collect()]

        return Keys(self.schema, [functools.partial(load, file) for file in self._files])

    def keys_of(self, row: Row) -> Row:
        return {name: row[key] for key, name in zip(self.keys, self.schema, strict=True)}


def gather(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")
