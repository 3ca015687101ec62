"""The tables of a searched shape's bounds, by size: simulated once, and extended to larger samples."""

import functools
import math
import threading
from dataclasses import replace

import numpy as np

from ppbatch.analysis.bounds.shaped.paper import shape_paper
from ppbatch.analysis.bounds.shaped.simulation import ROW_PLACES, simulate_shifts
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job, Task
from ppbatch.stats.families import Family, Paper
from ppbatch.stats.null.store import SimulatedTable, describe_standard
from ppbatch.stats.positions import POSITIONS

# Raise this with any change to the simulation or to an estimator that alters a table.
_VERSION = 2
_SIMULATED = (3, 4, 5, 6, 8, 11, 15, 20, 28, 40, 60, 100, 200, 500, 1500, 5000)
_SIZES = np.array([*_SIMULATED, *(_SIMULATED[-1] * 2 ** np.arange(1, 31))])
_LARGEST, _RATE_FROM = len(_SIMULATED) - 1, _SIMULATED.index(500)
_MOST_DRAWS, _FEWEST_DRAWS, _VALUES_PER_SHAPE = 4000, 800, 400_000
_FEWEST_BEYOND_A_BOUND = 5


class ShapeTable(SimulatedTable):
    """How far each bound lies from the fitted curve, by [size, row, side, column]."""

    def __init__(self, job: Job, confidence: float) -> None:
        (self._family,), self._job, self._tail = job.families, job, (1 - confidence) / 2
        self.paper = shape_paper(self._family.standard, self._family.paper is Paper.ORIGIN)
        row_shape = len(ROW_PLACES), 2, self.paper.curves.shape[1]
        super().__init__("tables for confidence bounds", _SIMULATED, row_shape)

    def shifts_for(self, n: Ints) -> tuple[Floats, Floats]:
        """The sizes' tables that these samples need, and each sample's fractional index among them."""
        sizes = np.interp(np.log(n), np.log(_SIZES), np.arange(len(_SIZES)))
        below, needed = sizes.astype(np.int64), np.zeros(len(_SIZES), bool)
        needed[below] = needed[np.ceil(sizes).astype(np.int64)] = True
        if needed[_LARGEST + 1 :].any():
            needed[[_RATE_FROM, _LARGEST]] = True
        self.fill(np.flatnonzero(needed[: _LARGEST + 1]).tolist())
        tables = [
            self.rows[i] if i <= _LARGEST else self._extended(_SIZES[i]) for i in np.flatnonzero(needed)
        ]
        return np.array(tables), (np.cumsum(needed) - 1)[below] + (sizes - below)

    def _extended(self, n: int) -> Floats:
        """Bounds narrow as they were seen to, and no faster than root n: in a heavy tail, much slower."""
        earlier, last = self.rows[[_RATE_FROM, _LARGEST]]
        with np.errstate(all="ignore"):
            narrowing = np.log(np.diff(earlier, axis=1) / np.diff(last, axis=1))
        rate = np.nan_to_num(narrowing / math.log(_SIZES[_LARGEST] / _SIZES[_RATE_FROM]))
        return np.asarray(last * (_SIZES[_LARGEST] / n) ** np.clip(rate, 0, 0.5))

    def simulate(self, n: int) -> Floats:
        fewest = max(_FEWEST_DRAWS, round(_FEWEST_BEYOND_A_BOUND / self._tail))
        draws = max(min(_VALUES_PER_SHAPE // n, _MOST_DRAWS), fewest)
        return simulate_shifts(self._family, self.paper, self._job, n, draws, self._tail)

    def describe(self) -> list[str]:
        job, family = self._job, self._family
        settings = (
            _VERSION,
            self._tail,
            job.method,
            job.positions.name,
            job.regression,
            job.seed,
            family.paper.name,
        )
        return ["shapes", *map(str, settings), *describe_standard(family.standard)]


_tables_lock = threading.Lock()
_cached_table = functools.lru_cache(maxsize=32)(ShapeTable)


def shape_table(family: Family, job: Job, confidence: float) -> ShapeTable:
    """Settings that leave the estimates alone are levelled, so that jobs share tables."""
    plain = Family("", "", family.standard, Paper.ORIGIN if family.paper is Paper.ORIGIN else Paper.LINEAR)
    simulated = Job(Task.FIT, (plain,), POSITIONS["benard"], "sequential", "rrx", 2, False)
    if job.method == "line":
        simulated = replace(simulated, positions=job.positions, regression=job.regression)
    with _tables_lock:
        return _cached_table(replace(simulated, method=job.method, seed=job.seed), confidence)
