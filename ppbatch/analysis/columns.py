"""Result columns: building them, and keeping their names apart from the keys'."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.lines import STATUS_NAMES, Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats
from ppbatch.stats.families import Family

Columns = dict[str, np.ndarray | pl.Series]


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
    series = [
        column.alias(names[name])
        if isinstance(column, pl.Series)
        else pl.Series(names[name], column, nan_to_null=column.dtype.kind == "f")
        for name, column in columns.items()
    ]
    return pl.DataFrame([*keys.get_columns(), *series])


def repeat_keys(keys: pl.DataFrame, times: int | np.ndarray) -> pl.DataFrame:
    if not keys.width or (isinstance(times, int) and times == 1):
        return keys
    return keys[np.repeat(np.arange(keys.height, dtype=np.uint32), times)]


def labels(names: Sequence[str], codes: np.ndarray) -> pl.Series:
    """A text column of `names[code]`, with null for -1."""
    return pl.Series([*names, None], dtype=pl.String).gather(
        np.where(codes < 0, len(names), codes).astype(np.uint32)
    )


def finite_or_nan(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def count_columns(points: Points) -> dict[str, np.ndarray]:
    return {"n": points.units, "n_censored": points.censored, "n_dropped": points.dropped}


def line_columns(lines: Lines) -> dict[str, np.ndarray]:
    return {name: getattr(lines, name) for name in ("n_points", "ppcc", "shape", "loc", "scale")}


def quantile_columns(lines: Lines, family: Family, probabilities: Iterable[float]) -> dict[str, np.ndarray]:
    return {
        f"quantile_{np.format_float_positional(p)}": finite_or_nan(
            family.quantile(np.array([p]), lines.shape, lines.loc, lines.scale)
        )
        for p in probabilities
    }


def status_column(status: np.ndarray) -> pl.Series:
    return labels(STATUS_NAMES, status)
