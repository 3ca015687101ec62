"""The one way in: any `data`, with the columns that the user named, to a Source."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.batch import Source
from ppbatch.io.frames import open_frame
from ppbatch.io.parquet import ParquetTable
from ppbatch.io.plan import Plan, PlannedPiece
from ppbatch.io.roles import assign_roles, check_options
from ppbatch.io.table import Request
from ppbatch.options import InputOptions


def open_source(
    data: Any,
    value: Any,
    by: Any,
    options: InputOptions,
    *,
    batch_rows: int,
    scratch: Callable[[], Path],
    only: pl.DataFrame | None = None,
) -> Source:
    check_options(options)
    paths: list[Path] = []
    for item in data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike):
            pattern = os.path.join(item, "**", "*.parquet") if os.path.isdir(item) else os.fspath(item)
            if not (found := sorted(glob.glob(pattern, recursive=True))):
                raise PPBatchError(f"No file matches {item}.")
            paths += [Path(name).absolute() for name in found]
    table = ParquetTable(paths) if paths else open_frame(data)
    if not paths and by is None and not hasattr(data, "columns") and "group" in table.schema:
        by = "group"
    roles = assign_roles(table.schema, value, by, options)
    (selection,) = table.select(Request(roles.roots, batch_rows))
    plan = Plan(roles, options, selection.schema, only)
    names = tuple(column.name for column in roles.values)
    pieces = [PlannedPiece(plan, part) for part in selection.parts]
    rows = None if selection.rows is None else selection.rows * len(names)
    return Source(plan.key_schema(), names, pieces, rows, tuple(paths))
