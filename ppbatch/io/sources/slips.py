"""Arguments given as other libraries take them, and what to write instead."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from numbers import Number
from typing import Any

import numpy as np
import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.convert.cells import is_missing
from ppbatch.io.convert.spellings.text_numbers import Numbers
from ppbatch.io.raw_rows import Context, reading

EMPTY_TABLE = "The table is empty: it has no columns. Check the step that made it."
_COLUMN_OPTIONS = ("time", "censored", "event", "left_censored", "count", "upper", "where")
_GROUPED = ("GroupBy", "Resampler", "Rolling", "Expanding", "Window", "ExponentialMovingWindow")
_OPEN_FILE = (
    "data is an open file. Pass its path instead, or read it into a table first, as with polars.read_csv."
)


def refuse_cells(value: Any, by: Any, options: Mapping[str, Any]) -> None:
    """Refuse a column's cells where its name belongs."""
    for name, given in {"value": value, "by": by, **{key: options[key] for key in _COLUMN_OPTIONS}}.items():
        items = given if isinstance(given, list | tuple) else [given]
        arrays = [item for item in items if _is_array(item)]
        if not arrays and not (items is given and any(isinstance(item, Number | np.bool_) for item in items)):
            continue
        found = f"the cells of this {type(arrays[0] if arrays else given).__name__}"
        if name == "where":
            raise PPBatchError(
                f"where takes an SQL condition or a polars expression, not {found}. "
                "Write it as in where='load > 0', or filter the table first."
            )
        example = "{'x': cells}, 'x'" if name == "value" else f"{{'x': values, 'c': cells}}, 'x', {name}='c'"
        raise PPBatchError(
            f"{name} takes a column's name, not {found}. Put the cells in the table and name their column, "
            f"as in fit({example})." + " Several names go in a plain list." * (name in ("value", "by"))
        )


def _is_array(given: Any) -> bool:
    is_sized = isinstance(given, Sized) and not isinstance(given, str)
    return is_sized and (isinstance(given, range) or hasattr(given, "__array__"))


def refuse_grouped(data: Any) -> None:
    """By name, since each library has several such classes and some are private."""
    if any(kind.__name__.endswith(_GROUPED) and _is_of_frames(kind) for kind in type(data).__mro__):
        raise PPBatchError(
            f"data is already grouped ({type(data).__name__}). Pass the table itself and name its keys, "
            "as in fit(table, 'reading', by='sensor'). For windows of time, add time and every."
        )


def _is_of_frames(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("pandas", "polars", "pyarrow", "dask")


def refuse_columnless(schema: pl.Schema) -> None:
    if not schema:
        raise PPBatchError(EMPTY_TABLE)


def without_open_files(data: Any, context: Context) -> Any:
    if isinstance(data, list | tuple) and any(map(_is_open_file, data[:1])):
        raise PPBatchError("data lists open files. Pass their paths instead.")
    return _lines_of_numbers(data, context) if _is_open_file(data) else data


def _is_open_file(data: Any) -> bool:
    return hasattr(data, "read") and hasattr(data, "readline")


def _lines_of_numbers(file: Any, context: Context) -> list[str]:
    """An open file is a sequence of lines, which serves only if they are numbers."""
    if not isinstance(file, Iterator):
        raise PPBatchError(_OPEN_FILE)
    lines, is_lenient = list[str](), context.options["drop_invalid"]
    with reading("the open file", "Pass its path instead."):
        for line in file:
            if not isinstance(line, str):
                raise PPBatchError(_OPEN_FILE)
            lines.append(line)
    cells = pl.Series(lines, dtype=pl.String)
    cells = cells.filter(~is_missing(cells))
    is_text = Numbers(".").convert(cells).is_null() & Numbers(",").convert(cells).is_null()
    if is_text.any() and (is_text.all() or not is_lenient):
        raise PPBatchError(_OPEN_FILE)
    context.notices.tell("An open file is read as one number on each line. For a table, pass its path.")
    return lines
