"""Tables that are already in Python: polars, pandas and Arrow frames, sequences and arrays."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import named
from ppbatch.io.table import Chunk, Request, Selection, Table, reading

_NAME = "the table"


@dataclass(frozen=True, eq=False)
class FramePart:
    frame: pl.DataFrame
    first_row: int

    def chunks(self) -> Iterator[Chunk]:
        yield Chunk(self.frame.lazy, _NAME, lambda row: f"Row {self.first_row + row + 1:,}")


@dataclass(frozen=True, eq=False)
class FrameTable:
    frame: pl.DataFrame

    @property
    def schema(self) -> pl.Schema:
        return self.frame.schema

    def select(self, request: Request) -> list[Selection]:
        frame = self.frame.select(map(named, request.columns))
        step = request.batch_rows
        parts = [FramePart(frame.slice(start, step), start) for start in range(0, frame.height, step)]
        return [Selection(_NAME, frame.schema, parts, frame.height)]


def open_frame(data: Any) -> Table:
    with reading(_NAME):
        if isinstance(data, pl.LazyFrame):
            return FrameTable(data.collect())
        if isinstance(data, pl.DataFrame):
            return FrameTable(data)
        if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
            return FrameTable(pl.from_pandas(data))
        if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
            return FrameTable(pl.DataFrame(data))
        array = np.asarray(data, dtype=np.float64)
    if array.ndim == 1:
        return FrameTable(pl.DataFrame({"value": array}))
    if array.ndim == 2:
        groups = np.repeat(np.arange(len(array)), array.shape[1])
        return FrameTable(pl.DataFrame({"group": groups, "value": array.ravel()}))
    raise PPBatchError("An array must have one or two dimensions.")
