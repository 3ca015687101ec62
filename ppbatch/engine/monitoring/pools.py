"""The fleet's scores by window, from which p-values come."""

import threading

import numpy as np

from ppbatch.analysis.monitoring import OK, Judged, codes_of
from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.monitoring.history import SCORE, WINDOW
from ppbatch.kernels.monitoring.pool import GRADES, rank_in_pools

# The share of a run's scores, beyond those of its first window, that may pass unflagged without a notice.
_SHORT_START = 0.1


class _Counts:
    """How often each code has come. Its size grows with the windows, but not with the series."""

    def __init__(self) -> None:
        self._tallies = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        self._waiting, self._lock = 0, threading.Lock()

    def add(self, codes: Ints) -> None:
        tally = np.unique(codes, return_counts=True)
        with self._lock:
            self._tallies.append(tally)
            self._waiting += len(tally[0])
            if self._waiting > 4 * len(self._tallies[0][0]):
                self.merged()

    def merged(self) -> tuple[Ints, Ints]:
        codes, counts = map(np.concatenate, zip(*self._tallies, strict=True))
        distinct, places = np.unique(codes, return_inverse=True)
        self._tallies, self._waiting = [(distinct, np.bincount(places, counts).astype(np.int64))], 0
        return self._tallies[0]


class Pools:
    def __init__(self) -> None:
        self._pooled, self._asked = _Counts(), _Counts()

    def add(self, judged: Judged) -> None:
        scored = judged.status == OK
        self._pooled.add(judged.pooled)
        self._asked.add(
            codes_of(judged.columns[WINDOW][scored].astype(np.int64), judged.columns[SCORE][scored])
        )

    def rank(self, pools: Ints) -> None:
        """`pools` has each window's range of pooled windows."""
        self._codes, self._counts = self._asked.merged()
        higher, sizes = np.empty((2, len(self._codes)), np.int64)
        rank_in_pools(*self._pooled.merged(), pools, self._codes, higher, sizes)
        self._p, self._least_p = (1 + higher) / (1 + sizes), 1 / (1 + sizes)

    def p_values(self, windows: Ints, scores: Floats) -> Floats:
        return self._p[np.searchsorted(self._codes, codes_of(windows, scores))]

    def out_of_reach(self, alpha: float) -> tuple[int, bool]:
        """How many scores had too small a pool to reach `alpha`, and whether that is news to the user.

        Every history starts with an empty pool, so a short start that later windows outgrew is none.
        """
        if not (short := self._least_p > alpha).any():
            return 0, False
        later = self._codes // GRADES > self._codes[0] // GRADES
        lasted = self._counts[short & later].sum() > _SHORT_START * self._counts.sum()
        return int(self._counts[short].sum()), bool(short[-1] or lasted)
