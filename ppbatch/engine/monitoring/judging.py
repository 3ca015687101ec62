"""From the profiles that an engine made to the rows of `monitor`, within the memory limit."""

import contextlib
import itertools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.analyse import Rows
from ppbatch.analysis.block import name_group
from ppbatch.analysis.monitoring import OK, ORIGIN, STATUSES, Comparison, History, Judged
from ppbatch.analysis.rows import columns
from ppbatch.analysis.rows.profile import PERCENTILE_NAMES
from ppbatch.analysis.tally import Tally
from ppbatch.engine.grouping.keys import take_rows
from ppbatch.engine.monitoring.ledger import BYTES_TO_JUDGE, Ledger
from ppbatch.engine.monitoring.past import Needed, check_nothing_is_lost, choose_needed
from ppbatch.engine.monitoring.pools import Pools
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.monitoring.stored import COLUMNS, StoredRows
from ppbatch.engine.monitoring.timeline import Timeline
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import for_each
from ppbatch.engine.results.collector import Results
from ppbatch.engine.results.ordering import key_order
from ppbatch.errors import PPBatchError
from ppbatch.kernels.monitoring import history
from ppbatch.kernels.monitoring.history import IN_BASELINE, IS_NEW, IS_OVER, SERIES, STATE, USABLE, WINDOW
from ppbatch.kernels.monitoring.scores import CHANGES
from ppbatch.summary import Summary

# Until they are in order, rows carry one number in place of their keys.
_PLACE = pl.Schema({"place": pl.Int64})
_MOST_ROWS_READ, _ROWS_JOINED = 1 << 18, 1 << 14
_BYTES_PER_ROW_READ = 1000


class Judging:
    """`judge` takes a run's profiles. `frames` then gives its rows, and `summarise` their counts."""

    def __init__(
        self,
        settings: Monitoring,
        key_schema: pl.Schema,
        past: Sequence[StoredRows],
        budget: Budget,
        scratch: Scratch,
    ) -> None:
        self._settings, self._past, self._budget, self._scratch = settings, past, budget, scratch
        self._series_schema = pl.Schema({name: dtype for name, dtype in key_schema.items() if name != "time"})
        self._key_schema = pl.Schema({**self._series_schema, "time": key_schema["time"]})
        self._names = columns.result_names(key_schema, COLUMNS)
        self._results: Results | None = None
        self._statuses, self._flagged = np.zeros(len(STATUSES), np.int64), 0
        self._out_of_reach, self._pool_is_small = 0, False
        most_rows = min(max(budget.portion_bytes * 2 // _BYTES_PER_ROW_READ, 10_000), _MOST_ROWS_READ)
        self._most_rows = 1 << most_rows.bit_length() - 1  # Whole row groups, or equal shares of one.
        self._one_large_part = threading.Lock()

    def judge(self, profiles: Results) -> None:
        times = self._count_windows(profiles)
        check_nothing_is_lost(self._past, times, self._settings)
        if not len(times):
            return
        self._timeline = timeline = Timeline(times, self._settings)
        needed = choose_needed(self._past, timeline, self._settings)
        timeline.add_past(pl.concat([times.clear(), *(each.times for each in needed)]))
        timeline.tell_of_gaps()
        rows = profiles.tally.groups + sum(each.rows for each in needed)
        peer_keys = self._settings.peer_keys(self._series_schema.names())
        self._ledger = Ledger(self._series_schema, peer_keys, rows, self._budget, self._scratch)
        for_each(self._joined(profiles), self._enter, self._budget.threads)
        self._results = profiles.emptied(_PLACE)
        self._enter_past(needed)
        self._judge_parts(self._results)
        self._ledger.clear()

    def _joined(self, profiles: Results) -> Iterator[pl.DataFrame]:
        """An engine may leave hundreds of short frames, and the calls on each would hold the GIL."""
        enough, waiting, rows = min(self._most_rows // 2, _ROWS_JOINED), [], 0
        for frame in profiles.unordered():
            waiting.append(frame)
            if (rows := rows + frame.height) >= enough:
                yield pl.concat(waiting, rechunk=False)
                waiting, rows = [], 0
        if waiting:
            yield pl.concat(waiting, rechunk=False)

    def _count_windows(self, profiles: Results) -> pl.Series:
        times, timeless = [pl.Series("time", [], self._key_schema["time"])], 0
        for frame in self._joined(profiles):
            times.append(frame["time"].drop_nulls().unique())
            if frame["time"].has_nulls():
                without = frame.filter(frame["time"].is_null())
                timeless += int(without[self._names["n"]].sum()) + int(
                    without[self._names["n_dropped"]].sum()
                )
                profiles.tally.rows_dropped += int(without[self._names["n"]].sum())
        if timeless:
            progress.notify(f"Rows without a time belong to no window, and are dropped: {timeless:,}.")
        return pl.concat(times)

    def _enter(self, frame: pl.DataFrame, origin: int | None = None) -> None:
        """Take new profiles, or the earlier results of the file that `origin` numbers."""
        frame = frame.filter(frame["time"].is_not_null()) if frame["time"].has_nulls() else frame
        if not frame.height:
            return
        stored = {history.READINGS: "n", history.STEP: "resolution"}
        stored |= {history.DROPPED: "n_dropped"} if origin is None else {history.SCORE: "score"}
        stored |= dict(enumerate(PERCENTILE_NAMES, history.PROFILE))
        table = {column: frame.get_column(self._names[name]).to_numpy() for column, name in stored.items()}
        table[WINDOW] = windows = self._timeline.numbers(frame["time"])
        table[STATE] = states = np.full(frame.height, float(USABLE))
        if origin is None:
            table[history.SCORE] = np.full(frame.height, np.nan)
        else:
            table[ORIGIN], status = np.full(frame.height, float(origin)), frame[self._names["status"]]
            states[(status == "partial").fill_null(True).to_numpy()] = history.PARTIAL
            states[(status == "silent").fill_null(False).to_numpy()] = history.SILENT
            self._timeline.calendar[:, IS_OVER][windows[states == USABLE]] = 1
        self._ledger.add(pl.DataFrame([frame.get_column(name) for name in self._series_schema]), table)

    def _enter_past(self, needed: Sequence[Needed]) -> None:
        queries = [
            (origin, query) for origin, each in enumerate(needed) for query in each.queries(self._most_rows)
        ]
        unused = [self._names[name] for name in ("n_dropped", "n_reference", "p_value", "flagged", "change")]

        def read(number: int) -> int:
            origin, query = queries[number]
            with needed[origin].stored.reading():
                frame = query.drop(unused).collect()
            self._enter(frame, origin)
            return number + 1

        def show(done: int) -> None:
            progress.advance("Reading the past", done, len(queries))

        for_each(range(len(queries)), read, self._budget.threads, show)

    def _judge_parts(self, results: Results) -> None:
        settings, timeline, ledger = self._settings, self._timeline, self._ledger
        keys = ledger.series.keys()
        order = key_order(keys) if keys.width else np.zeros(1, np.int64)
        self._keys, self._ranks = take_rows(keys, order), np.empty_like(order)
        self._ranks[order] = np.arange(len(order))
        reach = settings.history, settings.lag, timeline.longest_silence
        comparison = Comparison(
            timeline.calendar, *reach, settings.baseline is not None, ledger.cohorts(keys)
        )
        self._pools, sizes = Pools(), ledger.sizes()
        parts, done = np.flatnonzero(sizes).tolist(), 0
        if (needed := int(sizes.max()) * BYTES_TO_JUDGE) > self._budget.group_bytes:
            name = name_group(keys, ledger.commonest_series(int(sizes.argmax()), comparison.cohorts))
            raise PPBatchError(
                f"{name}{'' if settings.peers is None else ' with its peers'} has about {sizes.max():,} "
                f"windows and needs a memory limit of {self._budget.megabytes_for_group(needed)}MB. "
                "Raise memory_limit, or take fewer peers or fewer windows at a time."
            )

        def room_for(part: int) -> contextlib.AbstractContextManager[object]:
            is_large = sizes[part] * BYTES_TO_JUDGE > self._budget.portion_bytes
            return self._one_large_part if is_large else contextlib.nullcontext()

        def is_any_open(_: int) -> bool:
            return not timeline.calendar[timeline.calendar[:, IS_NEW] > 0, IS_OVER].all()

        def close_windows(part: int) -> None:
            with room_for(part):
                timeline.calendar[History(ledger.read(part), comparison).full_windows(), IS_OVER] = 1

        # Stragglers may open a window in which the other series are not yet due. One part usually tells.
        for some in (parts[:1], parts[1:]):
            for_each(itertools.takewhile(is_any_open, some), close_windows, self._budget.threads)

        def judge(part: int) -> int:
            with room_for(part):
                judged = History(ledger.read(part), comparison).judge()
                self._pools.add(judged)
                results.add((part,), Rows(self._numbered_rows(judged), Tally()))
            return int(sizes[part])

        def show(rows: int) -> None:
            nonlocal done
            progress.advance("Comparing", done := done + rows, int(sizes.sum()))

        for_each(parts, judge, self._budget.threads, show)
        self._pools.rank(timeline.pools())
        self._out_of_reach, self._pool_is_small = self._pools.out_of_reach(settings.alpha)
        if settings.baseline and not timeline.calendar[:, IN_BASELINE].any():
            progress.notify(
                "No window starts within baseline, so none is scored. Check its dates, or add past."
            )

    def _numbered_rows(self, judged: Judged) -> pl.DataFrame:
        table = judged.columns
        series, windows = table[SERIES].astype(np.int64), table[WINDOW].astype(np.int64)
        numbers = {
            "place": self._ranks[series] * len(self._timeline.calendar) + windows,
            "status": judged.status,
            "n": table[history.READINGS].astype(np.int64),
            "n_dropped": table[history.DROPPED].astype(np.int64),
            "n_reference": judged.references,
            "score": table[history.SCORE],
            "change": judged.change.view(np.int8),
            "resolution": table[history.STEP],
            **dict(zip(PERCENTILE_NAMES, table[history.PROFILE :], strict=True)),
        }
        return pl.DataFrame(numbers)

    def frames(self) -> Iterator[pl.DataFrame]:
        if self._results is None:
            yield pl.DataFrame(
                schema={**self._key_schema, **{self._names[name]: COLUMNS[name] for name in COLUMNS}}
            )
        else:
            yield from map(self._finished, self._results.ordered(self._budget.threads))

    def _finished(self, frame: pl.DataFrame) -> pl.DataFrame:
        found = {column.name: column.to_numpy() for column in frame.get_columns()}
        ranks = found["place"] // len(self._timeline.calendar)
        windows, status = found["place"] - ranks * len(self._timeline.calendar), found["status"]
        p, scored = np.full(frame.height, np.nan), np.flatnonzero(status == OK)
        p[scored] = self._pools.p_values(windows[scored], found["score"][scored])
        flagged = (p <= self._settings.alpha) | (status == STATUSES.index("silent"))
        self._statuses += np.bincount(status, minlength=len(STATUSES))
        self._flagged += int(flagged.sum())
        rows: columns.Columns = found | {
            "status": columns.labels(STATUSES, status),
            "n_reference": pl.Series(found["n_reference"], nan_to_null=True).cast(pl.Int64),
            "p_value": p,
            "flagged": flagged,
            "change": columns.labels(CHANGES, np.where(flagged, found["change"], -1)),
        }
        keys = [*take_rows(self._keys, ranks), *take_rows(self._timeline.times.to_frame("time"), windows)]
        return columns.to_frame(pl.DataFrame(keys), {name: rows[name] for name in COLUMNS})

    def summarise(self, summary: Summary) -> Summary:
        return replace(
            summary,
            groups=int(self._statuses.sum()),
            groups_by_status=dict(zip(STATUSES, self._statuses.tolist(), strict=True)),
            groups_flagged=self._flagged,
            groups_untested=self._out_of_reach,
            pool_is_small=self._pool_is_small,
        )
