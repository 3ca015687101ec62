"""Judge the new windows of some whole series, from the profiles of these and of earlier windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppbatch import progress
from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.monitoring import history, pool
from ppbatch.kernels.monitoring.history import (
    DROPPED,
    FEWEST_REFERENCES,
    IN_BASELINE,
    IS_NEW,
    PARTIAL,
    PROFILE,
    READINGS,
    SCORE,
    SERIES,
    SILENT,
    STATE,
    STEP,
    USABLE,
    WINDOW,
)
from ppbatch.kernels.monitoring.scores import CHANGES, score_windows

STATUSES = ("ok", "learning", "partial", "silent")
OK, LEARNING, _PARTIAL, _SILENT = range(len(STATUSES))
# An earlier result's dropped readings do not matter, so that column says which file it came from.
ORIGIN = DROPPED
_SCORED_PER_CALL = 1 << 16


@dataclass(frozen=True)
class Comparison:
    """What is compared with what. Lengths are in slots of the `calendar`, which kernels.monitoring describes.

    A series can fall silent up to `longest_silence` after its last readings. `cohorts` numbers each series'
    peers, if there are any.
    """

    calendar: Ints
    history: int
    lag: int
    longest_silence: int
    has_baseline: bool
    cohorts: Ints | None


class Judged(NamedTuple):
    """The new `rows`, with their scores, and what else is known of each. `pooled` has the pool's codes."""

    rows: Floats
    status: Ints
    references: Floats
    change: Ints
    pooled: Ints


class History:
    """Rows in order of series and window, with their state. Of two for one window, the fuller one counts."""

    def __init__(self, rows: Floats, comparison: Comparison) -> None:
        self._comparison, calendar = comparison, comparison.calendar
        places = rows[:, SERIES].astype(np.int64) * len(calendar) + rows[:, WINDOW].astype(np.int64)
        order = np.argsort(places)
        if not np.diff(places[order]).all():
            order = np.lexsort((rows[:, ORIGIN], rows[:, READINGS], places))
            order = order[np.diff(places[order], append=-1) != 0]
        self.rows = rows.take(order, axis=0)
        self._series, self._windows = np.divmod(places[order], len(calendar))
        self._offsets = np.flatnonzero(np.diff(self._series, prepend=-1, append=-1))
        history.mark_partial(self._offsets, calendar, comparison.history, comparison.lag, self.rows)

    def full_windows(self) -> Ints:
        return self._windows[self.rows[:, STATE] == USABLE]

    def judge(self) -> Judged:
        comparison, rows = self._comparison, self.rows
        is_new, in_baseline = (comparison.calendar[self._windows, kind] > 0 for kind in (IS_NEW, IN_BASELINE))
        silences = self._silences()
        references, scores, change = self._scores((is_new | in_baseline) & (rows[:, STATE] == USABLE))
        rows[:, SCORE] = np.where(
            is_new, np.where(references < FEWEST_REFERENCES, np.nan, scores), rows[:, SCORE]
        )
        if comparison.has_baseline:
            pooled = grades_of(scores[in_baseline & ~np.isnan(scores)])
        else:
            scored = ~np.isnan(rows[:, SCORE])
            pooled = self._windows[scored] * pool.GRADES + grades_of(rows[scored, SCORE])

        new, added = np.concatenate([rows[is_new], silences]), len(silences)
        is_silent = new[:, STATE] == SILENT
        reasons = [is_silent, new[:, STATE] == PARTIAL, np.isnan(new[:, SCORE])]
        status = np.select(reasons, [_SILENT, _PARTIAL, LEARNING], OK)
        change = np.where(is_silent, CHANGES.index("silent"), np.pad(change[is_new], (0, added)))
        references = np.pad(references[is_new], (0, added), constant_values=np.nan)
        return Judged(new, status, references, change.astype(np.int64), pooled)

    def _silences(self) -> Floats:
        """Mark the silent rows, and return rows for the silent windows that have none."""
        comparison, windows = self._comparison, np.empty(len(self.rows), np.int64)
        reach = comparison.history, comparison.lag, comparison.longest_silence
        history.find_silences(self.rows, self._offsets, comparison.calendar, *reach, windows)
        last, width = np.flatnonzero(windows >= 0), len(comparison.calendar)
        places, silent = self._series * width + self._windows, self._series[last] * width + windows[last]
        found = np.searchsorted(places, silent).clip(max=len(places) - 1)
        has_row = places[found] == silent
        self.rows[found[has_row], STATE] = SILENT
        added = np.zeros((np.count_nonzero(~has_row), history.ROW_WIDTH))
        added[:, SERIES], added[:, WINDOW] = np.divmod(silent[~has_row], width)
        added[:, STATE] = SILENT
        added[:, [STEP, SCORE]] = added[:, PROFILE:] = np.nan
        return added

    def _scores(self, wanted: np.ndarray) -> Floats:
        """Rows of the references, the score and the change; NaN where not `wanted`."""
        comparison, targets = self._comparison, np.flatnonzero(wanted)
        teams = np.arange(len(targets) + 1)
        if comparison.cohorts is not None:
            shared = (
                comparison.cohorts[self._series[targets]] * len(comparison.calendar) + self._windows[targets]
            )
            order = np.argsort(shared)
            targets, teams = targets[order], np.flatnonzero(np.diff(shared[order], prepend=-1, append=-1))
        series = np.searchsorted(self._offsets, targets, "right")
        spans = np.stack([self._offsets[series - 1], self._offsets[series]], axis=1)
        baseline = np.flatnonzero(comparison.calendar[:, IN_BASELINE])
        settings = comparison.calendar, np.append(baseline, -1) if comparison.has_baseline else baseline
        found = np.zeros((3, len(targets)))
        for first in range(0, len(teams) - 1, _SCORED_PER_CALL):
            progress.checkpoint()
            some = teams[first : first + _SCORED_PER_CALL + 1]
            score_windows(
                self.rows, targets, spans, some, *settings, comparison.history, comparison.lag, found
            )
        scored = ~np.isnan(found[1])
        found[1, scored] = pool.SCORES[grades_of(found[1, scored])]
        by_row = np.full((3, len(self.rows)), np.nan)
        by_row[2] = 0
        by_row[:, targets] = found
        return by_row


def grades_of(scores: Floats) -> Ints:
    grades = np.empty(len(scores), np.int64)
    pool.grade(scores, grades)
    return grades
