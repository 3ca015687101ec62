"""The options of `monitor`, validated."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ppbatch.errors import PPBatchError, unknown
from ppbatch.io.columns import match_name
from ppbatch.io.convert.windows import Length, spelled
from ppbatch.io.locations import Storage
from ppbatch.io.typed_rows import Source
from ppbatch.job import probability, whole_number
from ppbatch.kernels.monitoring.history import FEWEST_REFERENCES
from ppbatch.options import MonitorOptions

_POOL = Length.of("28d")
_LONGEST_LENGTH = Length.of("100y")
_LONGEST_HISTORY = 100_000

Period = tuple[datetime.datetime, datetime.datetime]


@dataclass(frozen=True, eq=False)
class Monitoring:
    """`lag` is the windows in a season, or 1. `peers` is None, or empty for all series together."""

    spelled_every: str
    every: Length
    history: int
    lag: int
    baseline: Period | None
    peers: tuple[str, ...] | None
    past: Any
    output: Any
    alpha: float
    storage: Storage

    @classmethod
    def of(cls, options: MonitorOptions, output: Any, storage: Storage) -> "Monitoring":
        if options["time"] is None or options["every"] is None:
            raise PPBatchError(
                "monitor compares windows of time, so it needs time and every, as in --time ts --every 1d."
            )
        every = _length(options["every"], "every")
        if (history := whole_number("history", options["history"], FEWEST_REFERENCES)) > _LONGEST_HISTORY:
            raise PPBatchError(f"history={history} is too long. Give at most {_LONGEST_HISTORY:,} windows.")
        return cls(
            spelled(options["every"]),
            every,
            history,
            _lag(options["season"], every),
            None if options["baseline"] is None else _period(options["baseline"]),
            _peers(options["peers"]),
            options["past"],
            output,
            probability("alpha", options["alpha"]),
            storage,
        )

    @property
    def pooled_windows(self) -> int:
        """28 days, unless windows are so long that these would hold fewer than the history."""
        return max(self.history, math.ceil(_POOL.nanoseconds / self.every.longest_nanoseconds))

    def peer_keys(self, series_keys: Sequence[str]) -> list[str] | None:
        """The keys that peers share. Different value columns are never peers."""
        if self.peers is None:
            return None
        named = set()
        for name in self.peers:
            if (key := match_name(name, series_keys, "key")) is None:
                raise unknown("key in peers:", name, [*series_keys, "all"])
            named.add(key)
        shared = [key for key in series_keys if key in named or key == "variable"]
        if len(shared) == len(series_keys):
            raise PPBatchError(
                "With these peers every series would be alone. Name only some of the keys in by, such as the "
                "site, or 'all'."
            )
        return shared

    def describe(self, source: Source) -> dict[str, Any]:
        """The settings that shape the scores, each in one spelling. A past must agree with them."""
        series_keys = [name for name in source.key_schema if name != "time"]
        peers = self.peer_keys(series_keys)
        return {
            "value": list(source.value_names),
            "by": series_keys,
            "every": str(self.every),
            "history": self.history,
            "season": None if self.lag == 1 else str(self.every.times(self.lag)),
            "baseline": self.baseline and "..".join(moment.isoformat() for moment in self.baseline),
            "peers": "all" if peers == [] else peers,
        }


def _length(given: object, option: str) -> Length:
    if (length := Length.of(given, option)).longest_nanoseconds > _LONGEST_LENGTH.longest_nanoseconds:
        raise PPBatchError(f"{option}={given!r} is too long. Give at most {_LONGEST_LENGTH}.")
    return length


def _lag(season: object, every: Length) -> int:
    if season is None:
        return 1
    length = _length(season, "season")
    if (lag := length.holds(every)) is None:
        raise PPBatchError(
            f"season={season!r} is no whole number of windows of {every}. Give a multiple of every, such as "
            "1d for hours, 1w or 52w for days, or 1y for months."
        )
    return lag


def _period(given: Any) -> Period:
    ends = given.split("..") if isinstance(given, str) else given
    try:
        start, end = (datetime.datetime.fromisoformat(str(end).strip()) for end in ends)
        if start < end:
            return start, end
    except (TypeError, ValueError):
        pass
    raise PPBatchError(
        f"baseline={given!r} is not understood. Give a start and a later end, as a pair of times or as "
        "2026-01-01..2026-02-01."
    )


def _peers(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise PPBatchError(f"peers={given!r} is not understood. Give some of the keys in by, or 'all'.")
    return () if names == ("all",) else names
