"""The user's arguments, checked and matched to columns: which is the value, a key, a flag or a count."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import Column, all_columns, find_column, holds_numbers, match_name, sample_type
from ppbatch.io.convert.conditions import Condition, looks_like_condition
from ppbatch.io.convert.fill_values import FillValues
from ppbatch.io.convert.flags import FLAG_OPTIONS
from ppbatch.io.convert.windows import Length
from ppbatch.options import SampleOptions


@dataclass(frozen=True, eq=False)
class Roles:
    """What each column is for. `mentioned` maps the names used in expressions to their columns."""

    values: tuple[Column, ...]
    keys: tuple[Column | pl.Expr, ...]
    adds_variable: bool
    time: Column | None
    flag: Column | None
    flag_condition: Condition | None
    count: Column | None
    upper: Column | None
    where: tuple[Condition, ...]
    mentioned: Mapping[str, Column]

    @property
    def key_columns(self) -> list[Column]:
        return [key for key in self.keys if isinstance(key, Column)]

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.where if self.flag_condition is None else (*self.where, self.flag_condition)

    @property
    def compared(self) -> list[Column]:
        return [self.mentioned[name] for condition in self.conditions for name in condition.names]

    @property
    def dated(self) -> list[Column]:
        """The columns that a condition may use as dates."""
        return list(
            dict.fromkeys(self.mentioned[name] for item in self.conditions for name in sorted(item.dated))
        )

    @property
    def number_columns(self) -> list[Column]:
        return [column for column in (*self.values, self.upper, self.count) if column]

    @property
    def columns(self) -> list[Column]:
        used = [*self.key_columns, self.time, *self.number_columns, self.flag, *self.mentioned.values()]
        return list(dict.fromkeys(column for column in used if column is not None))

    @property
    def roots(self) -> tuple[str, ...]:
        """The top-level columns to read."""
        return tuple(dict.fromkeys(column.root for column in self.columns))


def check_options(options: SampleOptions) -> None:
    """Refuse options that are wrong whatever the data."""
    texts = ("time", "count", "separator", "decimal", "encoding", "time_format")
    for name in (*texts, "upper"):
        if not isinstance(given := options.get(name), str | None):
            raise PPBatchError(f"{name} must be text, not {type(given).__name__}.")
    if not isinstance(options["drop_invalid"], bool):
        raise PPBatchError(f"drop_invalid must be True or False, not {options['drop_invalid']!r}.")
    FillValues.of(options["missing"])
    flags = [name for name in FLAG_OPTIONS if options.get(name) is not None]
    for name in flags:
        if not isinstance(given := options.get(name), str | pl.Expr):
            raise PPBatchError(
                f"{name} takes a column's name, an SQL condition or a polars expression, not "
                f"{type(given).__name__}. Add the flags to the data as a column, and name that."
            )
    if len(flags) > 1:
        both_sides = " For censoring on both sides, use upper instead." if "left_censored" in flags else ""
        raise PPBatchError(f"Give only one of {' and '.join(flags)}.{both_sides}")
    if flags and options["upper"] is not None:
        raise PPBatchError(
            f"upper already says how each row is censored, so leave out {flags[0]}. Leave upper empty "
            "where a unit is right-censored, and value where it is left-censored."
        )
    if options["time"] is not None and options["every"] is None:
        raise PPBatchError("time needs every, the length of a window, such as 1d or 1mo.")
    if options["every"] is not None and options["time"] is None:
        raise PPBatchError("every needs time, the column of dates or times to cut into windows.")
    if (
        options["time_format"] is not None
        and options["time"] is None
        and options["where"] is None
        and not flags
    ):
        raise PPBatchError(
            "time_format describes the time column, or dates in where. Give time and every, or leave it out."
        )
    if options["decimal"] not in (None, ".", ","):
        raise PPBatchError(f"decimal must be '.' or ',', not {options['decimal']!r}.")
    if not isinstance(options["sheet"], str | None):
        raise PPBatchError(f"sheet must be a sheet's name, not {type(options['sheet']).__name__}.")
    if options["every"] is not None:
        Length.of(options["every"])


def names_given(value: Any, by: Any, options: SampleOptions) -> tuple[str, ...]:
    """Return the column names among the arguments, by which a file's header can be told from its title."""
    given = [*_listed(value), *_listed(by), options["time"], options["count"], options["upper"]]
    given += [options.get(option) for option in FLAG_OPTIONS]
    return tuple(name for name in given if isinstance(name, str))


def assign_roles(
    schema: pl.Schema, value: Any, by: Any, options: SampleOptions, labels: Collection[str] = ()
) -> Roles:
    """`labels` names the columns that are never taken as the value unasked."""

    def find(name: str | None) -> Column | None:
        return None if name is None else find_column(name, schema)

    keys = tuple(_key(key, schema) for key in _listed(by))
    where = tuple(Condition.of("where", given) for given in _listed(options["where"]))
    computed = [key for key in keys if isinstance(key, pl.Expr)]
    flag = _flag(options, schema)
    conditions = (*where, flag) if isinstance(flag, Condition) else where
    expressions = [*computed, *(condition.expression for condition in conditions)]
    for expression in expressions:
        if _spans_rows(expression):
            raise PPBatchError(
                f"by and conditions see a batch of rows at a time, so {' '.join(str(expression).split())} "
                "cannot depend on other rows. Compute it as a column first, as in a polars LazyFrame."
            )
    roles = Roles(
        values=(),
        keys=keys,
        adds_variable=isinstance(value, list | tuple),
        time=find(options["time"]),
        flag=flag if isinstance(flag, Column) else None,
        flag_condition=flag if isinstance(flag, Condition) else None,
        count=find(options["count"]),
        upper=find(options["upper"]),
        where=where,
        mentioned={
            **{name: find_column(name, schema) for key in computed for name in key.meta.root_names()},
            **{name: item.find_column(name, schema) for item in conditions for name in item.names},
        },
    )
    values = (_only_candidate(schema, roles, labels),) if value is None else _values(value, schema)
    if roles.upper is not None and len(values) > 1:
        raise PPBatchError("upper holds the upper ends of one value column. Make a call for each.")
    return replace(roles, values=values)


def flag_option(options: SampleOptions) -> str | None:
    return next((option for option in FLAG_OPTIONS if options.get(option) is not None), None)


def _flag(options: SampleOptions, schema: pl.Schema) -> Column | Condition | None:
    """Text is a column's name if there is such a column."""
    if (option := flag_option(options)) is None:
        return None
    given, names = options.get(option), [column.name for column in all_columns(schema)]
    if isinstance(given, str) and (match_name(given, names) is not None or not looks_like_condition(given)):
        return find_column(given, schema)
    return Condition.of(option, given)


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _key(key: Any, schema: pl.Schema) -> Column | pl.Expr:
    if isinstance(key, str):
        return find_column(key, schema)
    if not isinstance(key, pl.Expr):
        raise PPBatchError(f"by takes column names and polars expressions, not {type(key).__name__}.")
    if key.meta.has_multiple_outputs():
        raise PPBatchError(f"Each expression in by must give one column, unlike {key}. List them one by one.")
    if key.meta.is_column():
        return find_column(key.meta.output_name(), schema)
    if not key.meta.root_names():
        raise PPBatchError(f"Each expression in by must name a column, unlike {key}.")
    return key


def _spans_rows(expression: pl.Expr) -> bool:
    """Tell whether a row's result depends on other rows, as with a mean, a rank or a shift."""
    if not expression.meta.root_names():
        return expression.meta.eq(pl.len())
    inputs = expression.meta.pop()
    if any(map(_spans_rows, inputs)):
        return True
    # polars also counts parsing dates without a format, and looking up a Series, as spanning rows.
    parses_dates = bool(inputs) and ".str.strptime(" in str(expression)
    return _separable(expression) is False and False not in map(_separable, inputs) and not parses_dates


def _separable(expression: pl.Expr) -> bool | None:
    try:
        return expression.meta.is_row_separable()
    except pl.exceptions.PolarsError:  # Some functions cannot tell without the columns' types.
        return None


def _values(value: Any, schema: pl.Schema) -> tuple[Column, ...]:
    names = _listed(value)
    if not names or not all(isinstance(name, str) for name in names):
        raise PPBatchError("value takes the name of a column, or a list of one or more names.")
    columns = tuple(find_column(name, schema) for name in names)
    if len(set(columns)) < len(columns):
        raise PPBatchError(f"value names a column twice: {', '.join(names)}. Name each once.")
    return columns


def _only_candidate(schema: pl.Schema, roles: Roles, labels: Collection[str]) -> Column:
    key_expressions = [key for key in roles.keys if isinstance(key, pl.Expr)]
    taken = {*roles.key_columns, roles.time, roles.flag, roles.count, roles.upper, *map(Column, labels)}
    taken |= {roles.mentioned[name] for key in key_expressions for name in key.meta.root_names()}
    free = {column: dtype for column, dtype in all_columns(schema).items() if column not in taken}
    numeric = [column for column, dtype in free.items() if holds_numbers(sample_type(dtype))]
    candidates = numeric or list(free)
    if len(candidates) == 1:
        return candidates[0]
    names = ", ".join(repr(column.name) for column in candidates[:30]) + ", ..." * (len(candidates) > 30)
    if numeric:
        raise PPBatchError(f"Several columns hold numbers: {names}. Choose one with value (--value).")
    rest = f"Name one of {names} with value (--value)." if free else "Every column has another use."
    raise PPBatchError(f"No column of numbers is left to fit. {rest}")
