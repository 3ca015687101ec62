"""Keeping a few groups of a large input, given their keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from ppbatch.errors import PPBatchError, reason, unknown
from ppbatch.io.columns import named


def is_among(key: pl.Expr, wanted: pl.Series) -> pl.Expr:
    """A test that polars can answer from a row group's statistics."""
    if wanted.dtype.is_nested() or wanted.dtype == pl.Null:
        return pl.lit(True)
    # Renamed, because polars would read a key called "^a$" as a pattern.
    return key.is_in(wanted.alias("wanted").unique().implode(), nulls_equal=True)


@dataclass(frozen=True, eq=False)
class Only:
    """`keys` has some or all of the key columns. `variables` pairs each of its rows with a value column."""

    keys: pl.DataFrame
    variables: pl.Series | None

    @classmethod
    def of(cls, wanted: pl.DataFrame, key_schema: pl.Schema, adds_variable: bool) -> Only:
        if stranger := next((name for name in wanted.columns if name not in key_schema), None):
            raise unknown("key", stranger, key_schema)
        try:
            typed = pl.DataFrame([column.cast(key_schema[column.name]) for column in wanted])
        except pl.exceptions.PolarsError as error:
            raise PPBatchError(
                f"The groups asked for do not fit the keys' types: {reason(error)}."
            ) from error
        if adds_variable and "variable" in typed.columns:
            return cls(typed.drop("variable"), typed["variable"])
        return cls(typed, None)

    def narrow(self, rows: pl.LazyFrame, keys: Mapping[str, pl.Expr]) -> pl.LazyFrame:
        """Filter by each key alone, which reaches the scan."""
        tests = [is_among(keys[column.name], column) for column in self.keys]
        return rows.filter(tests) if tests else rows

    def match(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        return _matching(rows, self.keys) if self.keys.width else rows

    def rows_of(self, variable: str, frame: pl.DataFrame) -> pl.Series | None:
        """Mark the rows that are wanted for one value column, or return None if all are."""
        if self.variables is None:
            return None
        chosen = self.variables.eq_missing(variable)
        if not self.keys.width:
            return pl.repeat(chosen.any(), frame.height, eager=True)
        numbered = frame.lazy().select(
            *map(named, self.keys.columns), pl.int_range(pl.len()).alias("variable")
        )
        found = _matching(numbered, self.keys.filter(chosen)).collect()["variable"]
        return pl.int_range(frame.height, eager=True).is_in(found.implode())


def _matching(rows: pl.LazyFrame, keys: pl.DataFrame) -> pl.LazyFrame:
    on = list(map(named, keys.columns))
    return rows.join(keys.lazy(), on=on, how="semi", nulls_equal=True, maintain_order="left")
