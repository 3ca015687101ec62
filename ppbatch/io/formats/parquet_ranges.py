"""Which row groups can meet a condition, by the ranges in a footer. On a disk, polars works this out."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from ppbatch.io.formats.parquet_stream import leaf_numbers

# A column's least and greatest value in one row group, each None if unknown.
Range = tuple[Any, Any]

_UNKNOWN: Range = (None, None)
_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# For `column OP literal`: what must hold of the ends of the range.
_TESTS = {
    "Lt": (("low", "<"),),
    "LtEq": (("low", "<="),),
    "Gt": (("high", ">"),),
    "GtEq": (("high", ">="),),
    "Eq": (("low", "<="), ("high", ">=")),
}
_MIRRORED = {"Lt": "Gt", "LtEq": "GtEq", "Gt": "Lt", "GtEq": "LtEq", "Eq": "Eq"}
_METHODS = {"<": pl.Expr.lt, "<=": pl.Expr.le, ">": pl.Expr.gt, ">=": pl.Expr.ge}


def ranges_of(metadata: Any, name: str, dtype: pl.DataType) -> list[Range]:
    """A column's range in each row group. Dates and times are given as counts of their unit."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if _compared_as(dtype) is None:
        return [_UNKNOWN for _ in groups]
    (leaf,) = leaf_numbers(metadata, [name])
    return [_range(group.column(leaf).statistics, dtype) for group in groups]


def _compared_as(dtype: pl.DataType) -> pl.DataType | None:
    if dtype == pl.Categorical:
        return pl.String()
    is_plain = dtype in (pl.String, pl.Boolean, pl.Date, pl.Datetime, pl.Float32, pl.Float64)
    return dtype if is_plain or (dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128)) else None


def _range(statistics: Any, dtype: pl.DataType) -> Range:
    if statistics is None or not statistics.has_min_max:
        return _UNKNOWN
    if isinstance(dtype, pl.Datetime):
        unit = json.loads(statistics.logical_type.to_json()).get("timeUnit")
        return (statistics.min_raw, statistics.max_raw) if unit == _UNITS[dtype.time_unit] else _UNKNOWN
    if dtype == pl.Date:
        return statistics.min_raw, statistics.max_raw
    with suppress(UnicodeError):  # A writer may cut long text within a letter.
        if statistics.min <= statistics.max:  # Not so with NaN.
            # To polars NaN is the greatest number, and footers leave it out.
            return statistics.min, math.nan if dtype.is_float() else statistics.max
    return _UNKNOWN


def may_meet(
    conditions: Sequence[pl.Expr], ranges: Mapping[str, Sequence[Range]], types: pl.Schema, count: int
) -> list[bool]:
    """For each of `count` row groups, false only if none of its rows can meet all the conditions."""
    judge = _Judge(count)
    for name, pairs in ranges.items():
        if (dtype := _compared_as(types[name])) is not None:
            stored = pl.Int64() if dtype.is_temporal() else dtype
            ends = pl.DataFrame(list(pairs), {"low": stored, "high": stored}, orient="row")
            judge.ends[name] = ends.cast(dtype)
    kept = judge.everywhere
    for condition in conditions:
        kept = kept & judge.possible(condition)
    return kept.to_list()


class _Judge:
    """Knows comparisons of a column with constants, `and` and `or`. Anything else may hold anywhere."""

    def __init__(self, count: int) -> None:
        self.ends: dict[str, pl.DataFrame] = {}
        self.everywhere = pl.repeat(True, count, eager=True)

    def possible(self, test: pl.Expr) -> pl.Series:
        if not self.ends.keys().isdisjoint(test.meta.root_names()):
            with suppress(pl.exceptions.PolarsError):
                return self._possible(_operation(test), *reversed(test.meta.pop())).fill_null(True)
        return self.everywhere

    def _possible(self, operation: str, *operands: pl.Expr) -> pl.Series:
        if operation in ("And", "Or"):
            left, right = map(self.possible, operands)
            return left & right if operation == "And" else left | right
        if operation in _MIRRORED and operands[1].meta.is_column():
            operation, operands = _MIRRORED[operation], operands[::-1]
        if not operation or not operands[0].meta.is_column():
            return self.everywhere
        column, *constants = operands
        if not all(constant.meta.is_literal() for constant in constants):
            return self.everywhere
        ends = self.ends[column.meta.output_name()]
        if operation == "IsIn":
            return self._holds_any(ends, pl.select(constants[0]).to_series())
        if operation == "IsBetween":
            return _compare(ends, "high", ">=", constants[0]) & _compare(ends, "low", "<=", constants[1])
        first, *others = (_compare(ends, end, sign, constants[0]) for end, sign in _TESTS[operation])
        return first & others[0] if others else first

    def _holds_any(self, ends: pl.DataFrame, listed: pl.Series) -> pl.Series:
        values, dtype = listed.explode() if listed.dtype == pl.List else listed, ends["low"].dtype
        is_alike = _compared_as(values.dtype) == dtype or (values.dtype.is_integer() and dtype.is_integer())
        # A range tells nothing of nulls and NaN.
        if not is_alike or values.has_nulls() or dtype.is_float():
            return self.everywhere
        values = values.cast(dtype).sort()
        holds = values.search_sorted(ends["low"], "left") < values.search_sorted(ends["high"], "right")
        return holds | ends["low"].is_null()


def _operation(test: pl.Expr) -> str:
    match json.loads(test.meta.serialize(format="json")):
        case {"BinaryExpr": {"op": name}} | {"Function": {"function": {"Sql": {"Binary": name}}}}:
            return str(name) if name in (*_TESTS, "And", "Or") else ""
        case {"Function": {"function": {"Boolean": dict(kinds)} | {"Sql": dict(kinds)}}}:
            return next((name for name in ("IsIn", "IsBetween") if name in kinds), "")
    return ""


def _compare(ends: pl.DataFrame, end: str, sign: str, constant: pl.Expr) -> pl.Series:
    values = pl.select(constant).to_series()
    if len(values) != 1:
        return pl.repeat(True, ends.height, eager=True)
    if ends[end].dtype.is_temporal() and values.dtype == pl.String:
        # Only SQL compares dates with text such as '2026-01-01'.
        text = str(values[0]).replace("'", "''")
        return ends.sql(f"SELECT {end} {sign} '{text}' FROM self").to_series()
    if values.dtype.is_decimal() and not values.has_nulls():
        # SQL has rules of its own for a number with a point.
        return ends.sql(f"SELECT {end} {sign} {values[0]:f} FROM self").to_series()
    return ends.select(_METHODS[sign](pl.col(end), constant)).to_series()
