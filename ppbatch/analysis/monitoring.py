"""Judge the new windows of some whole series, from the profiles of these and of earlier windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppbatch import progress
from ppbatch.arrays import Codes, Floats, Ints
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
from ppbatch.kernels.monitoring.placing import pick_rows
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
    """The `columns` of the new rows, and what else is known of each. `pooled` has the pool's codes."""

    columns: Floats
    status: Codes
    references: Floats
    change: Codes
    pooled: Ints


class History:
    """Rows in order of series and window, with their state. Of two for one window, the fuller one counts."""

    def __init__(self, rows: Floats, comparison: Comparison) -> None:
        self._comparison, calendar = comparison, comparison.calendar
        places = rows[:, SERIES].astype(np.int64) * len(calendar) + rows[:, WINDOW].astype(np.int64)
        order, ordered = _sorted(places)
        if (ordered[1:] == ordered[:-1]).any():
            order = np.lexsort((rows[:, ORIGIN], rows[:, READINGS], places))
            order = order[np.diff(places[order], append=-1) != 0]
            ordered = places[order]
        self.rows = rows.take(order, axis=0)
        self._series = ordered // len(calendar)
        self._windows = ordered - self._series * len(calendar)
        self._offsets = np.flatnonzero(np.diff(self._series, prepend=-1, append=-1))
        history.mark_partial(self._offsets, calendar, comparison.history, comparison.lag, self.rows)

    def full_windows(self) -> Ints:
        return self._windows[self.rows[:, STATE] == USABLE]

    def judge(self) -> Judged:
        comparison, rows = self._comparison, self.rows
        is_new, in_baseline = (
            (comparison.calendar[:, kind] > 0)[self._windows] for kind in (IS_NEW, IN_BASELINE)
        )
        silences, picks = self._silences(), np.flatnonzero(is_new)
        new = np.empty((history.ROW_WIDTH, len(picks) + len(silences)))
        pick_rows(rows, picks, new)
        new[:, len(picks) :] = silences.T

        targets = np.flatnonzero(is_new | in_baseline)
        targets = targets[rows[targets, STATE] == USABLE]
        found, usable = self._scores(targets), np.flatnonzero(new[STATE] == USABLE)
        counts, scores, changes = found.compress(is_new[targets], axis=1)
        references, change = (
            np.full(new.shape[1], np.nan),
            np.full(new.shape[1], CHANGES.index("silent"), np.uint8),
        )
        references[usable], change[usable] = counts, changes
        new[SCORE, usable] = np.where(counts < FEWEST_REFERENCES, np.nan, scores)
        status = np.where(new[STATE] == PARTIAL, np.uint8(_PARTIAL), np.uint8(_SILENT))
        status[usable] = np.where(np.isnan(new[SCORE, usable]), LEARNING, OK)

        if comparison.has_baseline:
            pooled = grades_of(found[1, in_baseline[targets] & ~np.isnan(found[1])])
        else:
            everyones = rows[:, SCORE].copy()
            everyones[picks] = new[SCORE, : len(picks)]
            scored = ~np.isnan(everyones)
            pooled = codes_of(self._windows[scored], everyones[scored])
        return Judged(new, status, references, change, pooled)

    def _silences(self) -> Floats:
        """Mark the silent rows, and return rows for the silent windows that have none."""
        comparison, windows = self._comparison, np.empty(len(self.rows), np.int64)
        reach = comparison.history, comparison.lag, comparison.longest_silence
        history.find_silences(self.rows, self._offsets, comparison.calendar, *reach, windows)
        last, width = np.flatnonzero(windows >= 0), len(comparison.calendar)
        if not len(last):
            return np.empty((0, history.ROW_WIDTH))
        places, silent = self._series * width + self._windows, self._series[last] * width + windows[last]
        found = np.searchsorted(places, silent).clip(max=len(places) - 1)
        has_row = places[found] == silent
        self.rows[found[has_row], STATE] = SILENT
        added = np.zeros((np.count_nonzero(~has_row), history.ROW_WIDTH))
        added[:, SERIES], added[:, WINDOW] = np.divmod(silent[~has_row], width)
        added[:, STATE] = SILENT
        added[:, [STEP, SCORE]] = added[:, PROFILE:] = np.nan
        return added

    def _scores(self, targets: Ints) -> Floats:
        """Rows of the references, the score and the change, with a column per target row."""
        comparison, teams, order = self._comparison, np.arange(len(targets) + 1), None
        if comparison.cohorts is not None:
            shared = (
                comparison.cohorts[self._series[targets]] * len(comparison.calendar) + self._windows[targets]
            )
            order, shared = _sorted(shared)
            targets, teams = targets[order], np.flatnonzero(np.diff(shared, prepend=-1, append=-1))
        series = np.repeat(np.arange(len(self._offsets) - 1), np.diff(self._offsets))[targets]
        spans = np.stack([self._offsets[series], self._offsets[series + 1]], axis=1)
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
        if order is not None:
            found[:, order] = found.copy()
        return found


def _sorted(numbers: Ints) -> tuple[Ints, Ints]:
    """The order of numbers that are not negative, and the numbers in it."""
    bits = len(numbers).bit_length()
    if int(numbers.max(initial=0)).bit_length() + bits > 63:
        return (order := np.argsort(numbers)), numbers[order]
    # Sorting each number with its row in one word is several times as fast as finding the order.
    words = numbers << bits | np.arange(len(numbers))
    words.sort()
    return words & (1 << bits) - 1, words >> bits


def codes_of(windows: Ints, scores: Floats) -> Ints:
    """The entries of a pool, which kernels.monitoring.pool describes."""
    return windows * pool.GRADES + grades_of(scores)


def grades_of(scores: Floats) -> Ints:
    grades = np.empty(len(scores), np.int64)
    pool.grade(scores, grades)
    return grades
