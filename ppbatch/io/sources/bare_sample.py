"""One short array or list of numbers, with no reading options: it needs no plan and no query."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.io.convert.cells import LARGEST_EXACT_INTEGER
from ppbatch.io.convert.fill_values import tell_of_suspected_fill
from ppbatch.io.raw_rows import Notices
from ppbatch.io.typed_rows import Batch, LazyBatch, Limits, Source
from ppbatch.options import SampleOptions, pick

_DEFAULTS = pick(SampleOptions, {})
_NAME = "value"


@dataclass(frozen=True, eq=False)
class _Sample:
    values: Floats
    notices: Notices

    def batches(self) -> Iterator[LazyBatch]:
        yield self._load

    def _load(self) -> list[Batch]:
        tell_of_suspected_fill(_NAME, self.values, self.notices.tell)
        return [Batch(pl.DataFrame(), self.values)]

    def with_limits(self, limits: Limits) -> _Sample:
        raise AssertionError("Only text can be written as a limit.")


def bare_sample(data: Any, options: SampleOptions, batch_rows: int, notices: Notices) -> Source | None:
    """None for whatever the reader might refuse, convert or cut into batches."""
    if type(data) in (list, tuple) and len(data) <= batch_rows and {int, float}.issuperset(map(type, data)):
        data = np.array(data)
    if type(data) is not np.ndarray or data.ndim != 1 or not 0 < len(data) <= batch_rows:
        return None
    if data.dtype.kind not in "fiu" or any(options.get(name) is not kept for name, kept in _DEFAULTS.items()):
        return None
    values = np.ascontiguousarray(data, np.float64) if data.dtype.itemsize <= 8 else None
    if values is None or (data.dtype.kind != "f" and np.abs(values).max() >= LARGEST_EXACT_INTEGER):
        return None
    return Source(pl.Schema(), (_NAME,), [_Sample(values, notices)], len(values), has_rows=lambda: True)
