"""Fill in the columns that depend on the whole run: `q_value` and `flagged`."""

import functools
from collections.abc import Iterator

import numpy as np
import polars as pl

from ppbatch.analysis.rows.columns import result_names
from ppbatch.arrays import Floats
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.threads import for_each
from ppbatch.engine.results.collector import Results
from ppbatch.job import Job, Task
from ppbatch.stats.false_discovery import QValues

# A p-value is held, joined to the others, and given a level.
_BYTES_PER_TEST = 32
_ROWS_PER_TASK = 1 << 17


class Verdicts:
    """Called on the result's frames in order. Each family of `fit` is a set of tests of its own."""

    def __init__(self, job: Job, key_schema: pl.Schema, results: Results, budget: Budget) -> None:
        self._job, self._names = job, result_names(key_schema, ["q_value", "flagged"])
        self._sets, self._threads = job.fits_per_group, budget.threads
        self._rows_seen = 0
        self.flagged = 0
        most = max(budget.held_bytes // _BYTES_PER_TEST, 1)
        self._q_values = [
            QValues.of(functools.partial(self._p_values, results, which), most) for which in range(self._sets)
        ]

    def _p_values(self, results: Results, which: int) -> Iterator[Floats]:
        for frame in results.unordered():
            yield frame.get_column(self._names["q_value"]).to_numpy()[which :: self._sets]

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        p = frame.get_column(self._names["q_value"]).to_numpy()
        q = np.empty(len(p))

        def fill(first: int) -> None:
            for which, q_values in enumerate(self._q_values):
                start = first + (which - self._rows_seen - first) % self._sets
                rows = slice(start, first + _ROWS_PER_TASK, self._sets)
                q[rows] = q_values(p[rows])

        for_each(range(0, len(p), _ROWS_PER_TASK), fill, self._threads)
        self._rows_seen += len(p)
        filled = {"q_value": pl.Series(q, nan_to_null=True)}
        if self._job.task is Task.SCREEN:
            filled["flagged"] = pl.Series(q <= self._job.alpha)
            self.flagged += int(filled["flagged"].sum())
        # Not with_columns, which would first align the chunks of every column.
        replaced = {self._names[name]: column.alias(self._names[name]) for name, column in filled.items()}
        return pl.DataFrame([replaced.get(column.name, column) for column in frame.get_columns()])
