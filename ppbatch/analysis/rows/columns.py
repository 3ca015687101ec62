"""Result columns: building them, and keeping their names apart from the keys'."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ppbatch.analysis.lines import STATUS_NAMES, Lines, Status
from ppbatch.analysis.points import Points
from ppbatch.analysis.rows.readings import bounds_by_name, reading_names, readings
from ppbatch.arrays import Codes, Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family

Columns = dict[str, np.ndarray | pl.Series]

_MOST_SHARED_ROWS = (1 << 18) - 1
_FEW_ROWS = 256
_PLAIN_KEYS = pl.Int64, pl.Int32, pl.UInt64, pl.UInt32
_HUGE_PAGE = 2 << 20


def result_names(key_names: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """Map result columns to their names in a table: one named like a key takes the suffix `_fit`."""
    keys, renamed = set(key_names), {}
    for name in names:
        renamed[name] = name
        while renamed[name] in keys:
            renamed[name] += "_fit"
    return renamed


def to_frame(keys: pl.DataFrame, columns: Mapping[str, np.ndarray | pl.Series]) -> pl.DataFrame:
    """Put the keys before the columns, in which NaN becomes null."""
    names = result_names(keys.columns, columns)
    made = _short_series(columns)
    series = [_series(made.get(name, column)).alias(names[name]) for name, column in columns.items()]
    return pl.DataFrame([*keys.get_columns(), *series])


def _short_series(columns: Mapping[str, np.ndarray | pl.Series]) -> dict[str, pl.Series]:
    """Making a Series takes thirty times as long as slicing one, so short columns of one type share one."""
    made: dict[str, pl.Series] = {}
    short = {
        name: cells
        for name, cells in columns.items()
        if isinstance(cells, np.ndarray) and len(cells) <= _FEW_ROWS
    }
    for dtype in np.float64, np.int64:
        if alike := {name: cells for name, cells in short.items() if cells.dtype == dtype}:
            joined = pl.Series(np.concatenate(list(alike.values())), nan_to_null=True)
            for at, (name, cells) in enumerate(alike.items()):
                made[name] = joined.slice(at * len(cells), len(cells))
    return made


def _series(column: np.ndarray | pl.Series) -> pl.Series:
    if isinstance(column, pl.Series):
        return column
    if column.dtype.kind == "f":
        if (unknown := np.count_nonzero(np.isnan(column))) == len(column):
            return repeated(None, pl.Float64, len(column))
        return pl.Series(column, nan_to_null=bool(unknown))
    if column.dtype == np.int64 and not column.any():
        return repeated(0, pl.Int64, len(column))
    return pl.Series(column)


def long_column(rows: int) -> Floats:
    """Like `np.empty`, but starting on a huge page: small ones take ten times as long to touch first."""
    if rows * 8 < 2 * _HUGE_PAGE:
        return np.empty(rows)
    room = np.empty(rows + _HUGE_PAGE // 8)
    return room[-room.ctypes.data % _HUGE_PAGE // 8 :][:rows]


def repeated(item: Any, dtype: type[pl.DataType], rows: int) -> pl.Series:
    """A constant column. Slices of one shared column spare the page faults of a new one for each block."""
    if rows > _MOST_SHARED_ROWS:
        return pl.repeat(item, rows, dtype=dtype, eager=True)
    return _shared(item, dtype, 1 << rows.bit_length()).slice(0, rows)


@functools.lru_cache(maxsize=32)
def _shared(item: Any, dtype: type[pl.DataType], rows: int) -> pl.Series:
    return pl.Series([item], dtype=dtype)[np.zeros(rows, np.uint32)]


def repeat_keys(keys: pl.DataFrame, times: int | np.ndarray) -> pl.DataFrame:
    if not keys.width or (isinstance(times, int) and times == 1):
        return keys
    if all(key.dtype in _PLAIN_KEYS and not key.has_nulls() for key in keys.get_columns()):
        return pl.DataFrame([pl.Series(key.name, key.to_numpy().repeat(times)) for key in keys.get_columns()])
    return keys[np.repeat(np.arange(keys.height, dtype=np.uint32), times)]


def labels(names: Sequence[str], codes: np.ndarray) -> pl.Series:
    """A text column of `names[code]`, with null for -1."""
    texts = [None, *names]
    if len(codes) and codes.min() == codes.max():
        return repeated(texts[int(codes[0]) + 1], pl.String, len(codes))
    return pl.Series(texts, dtype=pl.String)[(codes + 1).astype(np.uint32)]


def finite_or_nan(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def fit_columns(
    points: Points,
    lines: Lines,
    families: Sequence[Family],
    chosen: Ints | None,
    test: Mapping[str, np.ndarray],
    job: Job,
) -> dict[str, np.ndarray]:
    """What `fit` and `screen` say of each group's fit, with `status` still as codes.

    Group g has the family `chosen[g]`, or the only one. `test` holds the columns of the test of fit.
    """
    mass = points.zero_mass
    whole = mass or points
    found: dict[str, np.ndarray] = {"status": _status(points, lines, job)}
    found |= {"n": whole.units, "n_censored": whole.censored, "n_dropped": whole.dropped}
    found |= {name: getattr(lines, name) for name in ("n_points", "ppcc", "shape", "loc", "scale")}
    if mass is not None:
        found["p_zero"] = mass.share
    if lines.log_likelihood is not None:
        parameters = np.array([family.fitted_parameters for family in families]) + (mass is not None)
        total = lines.log_likelihood + (0 if mass is None else mass.log_likelihood)
        found |= {"log_likelihood": total, "aic": 2 * (parameters[0 if chosen is None else chosen] - total)}
    found |= test
    found |= zip(reading_names(job), readings(points, lines, families, chosen, job), strict=True)
    if job.confidence is None:
        return found
    ends, bounded = bounds_by_name(points, lines, families, chosen, job), {}
    for name, column in found.items():
        bounded[name] = column
        if name in ends:
            bounded[f"{name}_low"], bounded[f"{name}_high"] = ends[name]
    return bounded


def _status(points: Points, lines: Lines, job: Job) -> Codes:
    if (mass := points.zero_mass) is None:
        return lines.status
    status = lines.status.copy()
    status[(mass.zeros == mass.units) & (mass.zeros >= job.min_points)] = Status.CONSTANT
    status[mass.negative] = Status.OUT_OF_SUPPORT
    return status


def status_column(status: np.ndarray) -> pl.Series:
    return labels(STATUS_NAMES, status)
