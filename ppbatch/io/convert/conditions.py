"""Conditions on a row, in SQL or as polars expressions, that mean the same in every format.

A condition sees NaN as null, and sees dates where it compares a column of text with a date. The rows
themselves keep their cells, so a key stays as it was written.
"""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from ppbatch.errors import PPBatchError, reason
from ppbatch.io.columns import Column, find_column, holds_text, named
from ppbatch.io.convert.condition_slips import find_slip, iso_advice
from ppbatch.io.convert.spellings.text_times import TimeSurvey

MET = "__ppbatch_met"
_OWN = "__ppbatch_own_"
_ISO_DATE = re.compile(r"\d{4}-\d\d?-\d\d?(?:$|[ T]\d)")
_YEAR_OR_MONTH = re.compile(r"\d{4}(?:-\d\d)?$")
_YEAR_LAST = re.compile(r"\d\d?/\d\d?/\d\d|\D*\d\d?\D.*\d{4}")
_NAN_TESTS = (".is_nan()", ".is_not_nan()", ".is_finite()", ".is_infinite()")
_ORDERINGS = (pl.Expr.lt, pl.Expr.le, pl.Expr.gt, pl.Expr.ge)
_EQUALITIES = (pl.Expr.eq, pl.Expr.ne, pl.Expr.eq_missing, pl.Expr.ne_missing)


class _Comparison(NamedTuple):
    """A column against a constant, or against something else if `constant` is None."""

    name: str
    constant: Any
    orders: bool


@dataclass(frozen=True, eq=False)
class Condition:
    """`option` is the argument that gave it. `sql` is its text, unless it came as an expression."""

    option: str
    expression: pl.Expr
    sql: str | None = None

    @classmethod
    def of(cls, option: str, given: Any) -> Condition:
        if isinstance(given, pl.Expr):
            if given.meta.has_multiple_outputs():
                raise PPBatchError(
                    f"{option} must name its columns one by one, not by a pattern or a selector."
                )
            return cls(option, given)
        if not isinstance(given, str):
            raise PPBatchError(
                f"{option} takes an SQL condition or a polars expression, not {type(given).__name__}."
            )
        if slip := find_slip(given):
            raise PPBatchError(f"In {option} {given!r}, {slip}")
        try:
            return cls(option, pl.sql_expr(given), given)
        except pl.exceptions.PolarsError as error:
            raise PPBatchError(
                f"Cannot understand {option} {given!r}: {reason(error)}. "
                "Write SQL such as site = 'A' AND load > 0."
            ) from error

    def __str__(self) -> str:
        return f"{self.option} {self.sql or ' '.join(str(self.expression).split())!r}"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.expression.meta.root_names()))

    def find_column(self, name: str, schema: pl.Schema) -> Column:
        try:
            return find_column(name, schema)
        except PPBatchError as error:
            as_text = rf"(?i)(?:[=<>]|\b(?:LIKE|BETWEEN|IN\s*\([^)]*?))\s*(\"?){re.escape(name)}\1(?!\w)"
            if not re.search(as_text, self.sql or ""):
                raise
            text = "'" + " ".join(name.replace("'", "''").split()) + "'"
            advice = "IS NULL" if name.lower() in ("none", "nan") else text
            raise PPBatchError(
                f"In {self}, {name!r} is taken for a column, and there is none. Text goes in single "
                f"quotes, and a name in double quotes or none: write {advice}."
            ) from error

    @functools.cached_property
    def _comparisons(self) -> list[_Comparison]:
        return [found for node in _nodes(self.expression) for found in _compared_in(node)]

    @functools.cached_property
    def dated(self) -> frozenset[str]:
        """The names that it may use as dates."""
        names = {
            name
            for name, constant, orders in self._comparisons
            if isinstance(constant, datetime.date)
            or (isinstance(constant, str) and _ISO_DATE.match(constant))
            or (
                orders
                and (constant is None or isinstance(constant, int) or _YEAR_OR_MONTH.match(str(constant)))
            )
        }
        for node in _nodes(self.expression):
            inputs = [item for item in node.meta.pop() if item.meta.is_column()]
            names |= {item.meta.output_name() for item in inputs if str(node).startswith(f"{item}.dt.")}
        return frozenset(names)

    @functools.cached_property
    def _tested_for_nan(self) -> frozenset[str]:
        names = {name for name, constant, _ in self._comparisons if str(constant).lower() == "nan"}
        for node in _nodes(self.expression):
            if str(node).endswith(_NAN_TESTS) or ".fill_nan(" in str(node).rpartition('")')[2]:
                names.update(node.meta.root_names())
        return frozenset(names)

    def _floats(self, types: Mapping[str, pl.DataType]) -> list[str]:
        """The names whose NaN it sees as null."""
        return [name for name in self.names if types[name].is_float() and name not in self._tested_for_nan]

    def check(self, types: Mapping[str, pl.DataType]) -> None:
        """Refuse the comparisons of dates that polars would make by their digits or letters."""
        for name, constant, orders in self._comparisons:
            is_dates = isinstance(types[name], pl.Date | pl.Datetime)
            if is_dates and isinstance(constant, int | float):
                raise PPBatchError(
                    f"In {self}, the dates in {name!r} are compared with a number. {iso_advice('')}"
                )
            if not isinstance(constant, str) or _ISO_DATE.match(constant):
                continue
            if is_dates or (orders and holds_text(types[name]) and _is_local_date(constant)):
                raise PPBatchError(
                    f"In {self}, {constant!r} is no date that {name!r} can be compared with. "
                    f"{iso_advice(constant)}"
                )

    def applies_to(self, types: Mapping[str, pl.DataType]) -> bool:
        try:
            self.check(types)
            self.keep(pl.LazyFrame(schema=types), types, {}).collect(engine="in-memory")
        except (PPBatchError, pl.exceptions.PolarsError):
            return False
        return True

    def early_tests(self, types: Mapping[str, pl.DataType]) -> list[pl.Expr]:
        """Tests on the cells as they are stored that every row which meets the condition passes."""
        floats, tests = self._floats(types), []
        for test in _conjuncts(self.expression):
            names = set(test.meta.root_names())
            if any(name in self.dated and holds_text(types[name]) for name in names):
                continue
            if names.isdisjoint(floats) or (len(names) == 1 and _fails_for_null(test, types)):
                tests.append(test)
        return tests

    def keep(
        self, rows: pl.LazyFrame, types: Mapping[str, pl.DataType], dates: Mapping[str, pl.Expr]
    ) -> pl.LazyFrame:
        """Return the rows that meet it. `dates` gives what it sees in place of some columns of text."""
        floats = self._floats(types)
        for test in self.early_tests(types) if floats else ():
            # Unlike a test on a changed column, this one reaches a row group's statistics.
            if not set(floats).isdisjoint(test.meta.root_names()):
                rows = rows.filter(test)
        return self._seeing(self._filter, rows, types, dates)

    def mark(
        self, rows: pl.LazyFrame, types: Mapping[str, pl.DataType], dates: Mapping[str, pl.Expr]
    ) -> pl.LazyFrame:
        """Add the column MET, which is null where the condition is."""
        return self._seeing(self._add, rows, types, dates)

    def _seeing(
        self,
        step: Callable[[pl.LazyFrame], pl.LazyFrame],
        rows: pl.LazyFrame,
        types: Mapping[str, pl.DataType],
        dates: Mapping[str, pl.Expr],
    ) -> pl.LazyFrame:
        seen = {**{name: named(name).fill_nan(None) for name in self._floats(types)}, **dates}
        if not seen:
            return step(rows)
        rows = rows.with_columns(
            *(named(name).alias(_OWN + name) for name in seen), *(seen[name].alias(name) for name in seen)
        )
        return step(rows).with_columns(named(_OWN + name).alias(name) for name in seen)

    def _filter(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        if self.sql is None:
            return rows.filter(self.expression)
        # Only as part of a query does polars compare a column of dates with text such as '2026-01-01'.
        return rows.sql(f"SELECT * FROM self WHERE (\n{self.sql}\n)")

    def _add(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        if self.sql is None:
            return rows.with_columns(self.expression.alias(MET))
        return rows.sql(f"SELECT *, (\n{self.sql}\n) AS {MET} FROM self")


def looks_like_condition(text: str) -> bool:
    return bool(re.search(r"(?i)[=<>~]|\s(?:IS|IN|I?LIKE|BETWEEN|AND|OR)\b|^\s*NOT\b|\w\(.*\)", text))


def _is_local_date(text: str) -> bool:
    survey = TimeSurvey()
    survey.see(pl.Series([text]))
    return bool(_YEAR_LAST.match(text)) and not text[:4].isdigit() and not survey.has_strangers


def _nodes(expression: pl.Expr) -> Iterator[pl.Expr]:
    yield expression
    for item in expression.meta.pop():
        yield from _nodes(item)


def _joins(node: pl.Expr, operators: tuple[Any, ...]) -> bool:
    sides = node.meta.pop()
    return len(sides) == 2 and any(
        node.meta.eq(join(*pair)) for join in operators for pair in (sides, sides[::-1])
    )


def _conjuncts(node: pl.Expr) -> list[pl.Expr]:
    if _joins(node, (pl.Expr.and_,)):
        return [part for side in node.meta.pop() for part in _conjuncts(side)]
    return [node]


def _compared_in(node: pl.Expr) -> Iterator[_Comparison]:
    sides = node.meta.pop()
    for column in sides if len(sides) > 1 else ():
        if not column.meta.is_column():
            continue
        orders = _joins(node, _ORDERINGS) or str(node).startswith(f"{column}.is_between(")
        is_lookup = str(node).startswith((f"{column}.is_in(", f"{column}.sql_is_in("))
        if orders or is_lookup or _joins(node, _EQUALITIES):
            for other in sides:
                for constant in _constants(other) if other is not column else ():
                    yield _Comparison(column.meta.output_name(), constant, orders)


def _constants(side: pl.Expr) -> list[Any]:
    if not side.meta.root_names():
        with suppress(pl.exceptions.PolarsError, ValueError, OverflowError):
            cells = pl.select(side).to_series()
            # The first few items of a long list show its kind.
            return (cells.explode(empty_as_null=True) if cells.dtype == pl.List else cells).head(20).to_list()
    return [None]


def _fails_for_null(test: pl.Expr, types: Mapping[str, pl.DataType]) -> bool:
    null = pl.DataFrame([pl.Series(name, [None], types[name]) for name in set(test.meta.root_names())])
    try:
        return null.filter(test).is_empty()
    except pl.exceptions.PolarsError:
        return False
