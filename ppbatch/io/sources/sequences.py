"""Data without column names: a sequence is one group, and a 2-D array has a group per row."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from typing import Any

import numpy as np
import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import folded
from ppbatch.io.raw_rows import Context, reading
from ppbatch.io.sources.slips import EMPTY_TABLE, refuse_grouped, without_open_files

GROUP = "group"


def sequence_frame(data: Any, context: Context) -> pl.DataFrame:
    """Return the column `value`, after the column `group` if the data has two dimensions."""
    refuse_grouped(data)
    data = without_open_files(data, context)
    if isinstance(data, Iterator):
        data = list(data)
    if (
        not isinstance(data, Sized)
        or isinstance(data, bytes | set | frozenset)
        or getattr(data, "ndim", 1) == 0
    ):
        raise PPBatchError(
            f"data must be a path, a table, a sequence or an array, not {type(data).__name__}."
        )
    if not len(data) and not {GROUP, "value"}.issuperset(map(folded, context.names)):
        raise PPBatchError(EMPTY_TABLE)
    with reading("the data", "Give numbers, or a row of numbers for each group."):
        if isinstance(data, list | tuple) and any(
            isinstance(row, list | tuple | np.ndarray | pl.Series) for row in data[:1]
        ):
            # Rows may differ in length.
            rows = [_numbers(row, 1) if len(row) else pl.Series([np.nan]) for row in data]
            groups = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
            values = pl.concat([row.rename("value").to_frame() for row in rows], how="vertical_relaxed")
            return values.insert_column(0, pl.Series(GROUP, groups))
        array = np.asanyarray(data)
        if array.ndim != 2:
            return _numbers(array, 1).to_frame("value")
        if not array.shape[1]:
            array = np.full((len(array), 1), np.nan)
        groups = np.repeat(np.arange(len(array)), array.shape[1])
        return pl.DataFrame({GROUP: groups, "value": _numbers(array, 2)})


def _numbers(data: Any, dimensions: int) -> pl.Series:
    array = np.asanyarray(data)
    if array.ndim != dimensions:
        raise PPBatchError("An array must have one dimension, or two with a group in each row. Reshape it.")
    cells = np.asarray(array).ravel()
    if cells.dtype.kind in "bcMSV":
        raise PPBatchError(f"The data holds {cells.dtype}, not real numbers. Convert it first.")
    if cells.dtype.kind == "O":
        column = pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
    elif cells.dtype.kind == "m":
        column = pl.Series(cells / np.timedelta64(1, "s"))
    else:
        column = pl.Series(
            cells.astype(np.float64, copy=False)
            if cells.dtype.kind == "f"
            else cells.astype(cells.dtype.newbyteorder("="), copy=False)
        )
    return (
        column.set(pl.Series(np.ma.getmaskarray(array).ravel()), None) if np.ma.is_masked(array) else column
    )
