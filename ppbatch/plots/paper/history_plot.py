"""One monitored series: its windows, and one of them beside its usual profile."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ppbatch.analysis.rows.profile import PERCENTILE_NAMES
from ppbatch.arrays import Floats
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.monitoring.timeline import Timeline
from ppbatch.engine.requests import Request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.run import Consumer, run, with_notices
from ppbatch.io.typed_rows import Source
from ppbatch.kernels.monitoring.history import IN_BASELINE, SLOT
from ppbatch.plots import group_keys
from ppbatch.plots.group_rows import numbered
from ppbatch.plots.paper.group_plot import value_name
from ppbatch.plots.paper.monitored import Monitored
from ppbatch.plots.wording import Row, spell_count, spell_key, spell_probability


@dataclass(frozen=True, eq=False)
class HistoryPlot:
    """`rows` has a row for each window shown, with nulls where the series has none.

    `window` is the one compared with `references`, or None if none has readings.
    """

    keys: Row
    value_name: str
    rows: pl.DataFrame
    window: Row | None
    references: pl.DataFrame
    settings: Monitoring

    @classmethod
    def of(
        cls, monitored: Monitored, rows: pl.DataFrame, times: pl.Series, flagged_at: Any = None
    ) -> "HistoryPlot":
        """Compares the last window with readings up to `flagged_at`, or else the last flagged or full one."""
        shown = times.to_frame().join(rows, on="time", how="left").sort("time")
        read = shown.filter(pl.col("n") > 0)
        if flagged_at is None:
            read = read.sort("flagged", pl.col("status") != "partial", "time")
        else:
            read = read.filter(pl.col("time").to_physical() <= flagged_at)
        keys = monitored.keys_of(rows.row(0, named=True))
        window, references = None, rows.clear()
        if read.height:
            window = read.row(-1, named=True)
            references = _references(rows, read["time"][-1:], monitored.settings)
        return cls(keys, value_name(monitored.source, keys), shown, window, references, monitored.settings)

    @property
    def usual(self) -> Floats:
        return np.asarray(np.median(self.references.select(PERCENTILE_NAMES).to_numpy(), axis=0))

    def spell_window(self) -> str:
        if (window := self.window) is None:
            return "No window has readings"
        verdict = window["change"] or ("not flagged" if window["status"] == "ok" else window["status"])
        p = "" if window["p_value"] is None else f", p = {spell_probability(window['p_value'])}"
        return f"{spell_key(window['time'])}: {verdict}{p}"

    def spell_usual(self) -> str:
        if not self.references.height:
            return ""
        settings = self.settings
        windows = spell_count(
            self.references.height, f"{'baseline' if settings.baseline else 'earlier'} window"
        )
        season = " at the same point of the season" if settings.lag > 1 else ""
        peers = " The score first removed what its peers did together; these plots do not."
        return f"Usual is the median of {windows}{season}.{'' if settings.peers is None else peers}"


def _references(rows: pl.DataFrame, time: pl.Series, settings: Monitoring) -> pl.DataFrame:
    calendar = Timeline(rows["time"], settings).calendar
    place, order = rows["time"].is_in(time.implode()).arg_true()[0], np.arange(rows.height)
    back = calendar[place, SLOT] - calendar[:, SLOT]
    chosen = back % settings.lag == 0
    if settings.baseline:
        chosen &= (calendar[:, IN_BASELINE] > 0) & (order != place)
    else:
        chosen &= (order < place) & (back <= settings.history * settings.lag)
        chosen[np.flatnonzero(chosen)[: -settings.history]] = False  # An hour that the clocks repeat.
    return rows.filter(chosen).filter(pl.col("status").is_in(["ok", "learning"]))


def load_history(
    request: Request, group: Any, check: Callable[[Source], object] | None = None
) -> HistoryPlot:
    """Monitors the whole fleet, whose scores decide the flags. `check` may refuse once the input is open."""
    plots: list[HistoryPlot] = []

    def prepare(source: Source) -> Consumer:
        assert request.monitoring is not None
        if check is not None:
            check(source)
        monitored = Monitored(request.monitoring, source, scratch)
        values = None if group is None else group_keys.given_values(group, monitored.schema)

        def consume(frames: Iterator[pl.DataFrame]) -> None:
            for frame in frames:
                monitored.add(frame)
            monitored.finish()
            rows = _find_series(monitored, values, Budget.of(request.resources))
            plots.append(HistoryPlot.of(monitored, rows, monitored.times))

        return consume

    with Scratch(request.resources["work_dir"]) as scratch:
        with_notices(run(request, prepare))
    return plots[0]


def _find_series(monitored: Monitored, values: list[Any] | None, budget: Budget) -> pl.DataFrame:
    if not len(monitored.times):
        raise group_keys.no_rows()
    if values is None:
        keys = group_keys.only_keys(monitored.all_keys()) if monitored.keys else pl.DataFrame()
    else:
        typed = group_keys.typed_keys(values, monitored.schema)
        if typed is not None and (rows := monitored.series(numbered(typed))[0]).height:
            return rows
        keys = group_keys.find_by_spelling(monitored.all_keys(), values, budget)
    return monitored.series(numbered(keys))[0]
