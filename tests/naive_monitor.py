"""`monitor` as docs/monitoring-score.md defines it, slowly and plainly. It imports nothing from ppbatch."""

import math
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

PERCENTILES = (0, 1, 5, 25, 50, 75, 95, 99, 100)
HOURS = {"1h": 1, "1d": 24, "1w": 168, "1mo": 744}


def instant(time):
    """Python takes the two readings of a repeated hour for equal, unless they are in UTC."""
    if not isinstance(time, datetime):
        return datetime(time.year, time.month, time.day)
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def window_of(time, every):
    """The instant of its start, its place on the wall clock, and its start on that clock."""
    start = (time if isinstance(time, datetime) else instant(time)).replace(minute=0, second=0, microsecond=0)
    if every != "1h":
        back = {"1d": 0, "1w": start.weekday(), "1mo": start.day - 1}[every]
        start = start.replace(hour=0, fold=0) - timedelta(days=back)
    clock = start.replace(tzinfo=None)
    hours = (clock - datetime.min) // timedelta(hours=1)
    return instant(start), clock.year * 12 + clock.month if every == "1mo" else hours // HOURS[every], clock


def profile(readings):
    usable = sorted(x for x in readings if x is not None and math.isfinite(x))
    gaps = [b - a for a, b in pairwise(usable)]
    step = min((gap for gap in gaps if gap), default=0.0) if 0 in gaps else 0.0
    return {
        "n": len(usable),
        "n_dropped": len(readings) - len(usable),
        "resolution": float(f"{step:.4g}") if usable else None,
        "percentiles": np.percentile(usable, PERCENTILES) if usable else None,
        **dict.fromkeys(["n_reference", "score", "p_value"]),
    }


def features(percentiles):
    return np.concatenate([percentiles, np.sqrt(np.maximum(np.diff(percentiles), 0))])


def score(percentiles, references, steps):
    table = np.array([features(each) for each in references])
    usual, n = np.median(table, axis=0), len(table)
    step = min((step for step in steps if step > 0), default=0)
    floor = math.hypot(step / 2, 0.015 * np.median(table[:, 6] - table[:, 2]))
    floor = max(floor, 1e-9 * abs(usual[2]), 1e-9 * abs(usual[6]), 1e-100)
    floors = [floor] * 9 + [math.sqrt(m * m + floor) - m for m in usual[9:]]
    units = np.hypot(1.25 * np.abs(table - usual).mean(axis=0), floors)
    squares = ((table - features(percentiles)) / units) ** 2
    distances = np.sort(np.sqrt(squares[:, :9].mean(axis=1) + squares[:, 9:].mean(axis=1)))
    found = distances[:2].mean() * n / (n + 7)
    return 0.0 if found < 0.001 else min(float(f"{found:.3g}"), 1e6)


class Fleet:
    """`readings` are (series, time, value). `lag` is a season in windows. `cohort` names the peers."""

    def __init__(self, readings, every, history=28, lag=1, baseline=None, cohort=None):
        self.history, self.lag, self.cohort = history, lag, cohort
        self.span = max(history, math.ceil(28 * 24 / HOURS[every]))
        grouped = defaultdict(list)
        for series, time, value in readings:
            if time is not None:
                grouped[series, window_of(time, every)].append(value)
        self.rows = {place: profile(values) for place, values in grouped.items()}
        self.series = {series for series, _ in grouped}
        self.windows = sorted({window for _, window in grouped})
        self.baseline = baseline and [w for w in self.windows if baseline[0] <= w[2] < baseline[1]]
        self.recent = {window: self._recent(window) for window in self.windows}
        for (series, window), row in self.rows.items():
            sizes = [n for other in self.recent[window] if (n := self.count(series, other))]
            row["full"] = row["n"] > 0 and not (sizes and row["n"] < np.median(sizes) / 2)

    def _recent(self, window):
        earlier = [w for w in self.windows if w < window and (window[1] - w[1]) % self.lag == 0]
        return [w for w in earlier if window[1] - w[1] <= self.history * self.lag][-self.history :]

    def count(self, series, window):
        return self.rows.get((series, window), {"n": 0})["n"]

    def is_full(self, series, window):
        return self.rows.get((series, window), {"full": False})["full"]

    def move(self, series, window, other):
        moves = [
            self.rows[peer, window]["percentiles"] - self.rows[peer, other]["percentiles"]
            for peer in self.series
            if self.cohort(peer) == self.cohort(series)
            if self.is_full(peer, window) and self.is_full(peer, other)
        ]
        return np.median(moves, axis=0) if len(moves) >= 3 else 0

    def compare(self, series, window):
        """The number of references, and the score if there are six."""
        windows = self.recent[window]
        if self.baseline is not None:
            windows = [w for w in self.baseline if w != window and (window[1] - w[1]) % self.lag == 0]
        windows = [w for w in windows if self.is_full(series, w)]
        if len(windows) < 6:
            return len(windows), None
        own, *references = (self.rows[series, w]["percentiles"] for w in [window, *windows])
        if self.cohort and np.ptp([own, *references]) > 0:
            references = [p + self.move(series, window, w) for p, w in zip(references, windows, strict=True)]
        return len(windows), score(own, references, [self.rows[series, w]["resolution"] for w in windows])

    def silences(self, series):
        over = {w for w in self.windows if any(self.is_full(each, w) for each in self.series)}
        last = None
        for window in self.windows:
            if self.count(series, window):
                last = window
            elif last and window in over and window[1] - last[1] <= max(self.span, self.lag):
                seen = [self.count(series, w) > 0 for w in self.recent[window] if w in over]
                if sum(seen[-7:]) == 7 and np.mean(seen[seen.index(True) :]) >= 0.9:
                    yield window
                    last = None

    def judged(self, alpha):
        """The rows, by series and the instant at which the window starts."""
        rows, pooled = dict(self.rows), []
        for (series, window), row in rows.items():
            row["status"] = "partial"
            if row["full"]:
                row["n_reference"], found = self.compare(series, window)
                row["status"], row["score"] = ("ok", found) if row["n_reference"] >= 7 else ("learning", None)
                if self.baseline is None:
                    pooled.append((window, row["score"]))
                elif window in self.baseline:
                    pooled.append((window, found))
        pools = {
            now: [s for w, s in pooled if s is not None and self._is_pooled(w, now)] for now in self.windows
        }
        for series in self.series:
            for window in self.silences(series):
                rows.setdefault((series, window), profile([]))["status"] = "silent"
        for (_, window), row in rows.items():
            row["flagged"] = row["status"] == "silent"
            if row["status"] == "ok":
                row["p_value"] = (1 + sum(s >= row["score"] for s in pools[window])) / (
                    1 + len(pools[window])
                )
                row["flagged"] = row["p_value"] <= alpha
        return {(series, window[0]): row for (series, window), row in rows.items()}

    def _is_pooled(self, window, now):
        return self.baseline is not None or (window < now and now[1] - window[1] <= self.span)
