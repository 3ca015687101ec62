"""The plan that turns a chunk of raw rows into batches: filter, keys, values and marks."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.errors import PPBatchError
from ppbatch.io.batch import Batch, Loader, pack_marks
from ppbatch.io.cells import BadCell, loses_digits, to_counts, to_flags, to_values
from ppbatch.io.columns import Column, holds_numbers, holds_text, named, sample_type
from ppbatch.io.roles import Roles
from ppbatch.io.table import Chunk, Part, reading, reason
from ppbatch.options import InputOptions

_ROW, _FLAG, _COUNT = "__ppbatch_row", "__ppbatch_flag", "__ppbatch_count"


@dataclass(frozen=True, eq=False)
class Plan:
    roles: Roles
    options: InputOptions
    schema: pl.Schema
    only: pl.DataFrame | None
    noticed: dict[str, object] = field(default_factory=dict)

    @functools.cached_property
    def keys(self) -> dict[str, pl.Expr]:
        pairs = [
            (key.name, key.expression(self.schema))
            if isinstance(key, Column)
            else (key.meta.output_name(), key)
            for key in self.roles.keys
        ]
        if self.roles.time is not None:
            pairs.append(
                ("time", self.roles.time.expression(self.schema).dt.truncate(self.options.every or ""))
            )
        names = [name for name, _ in pairs] + ["variable"] * self.roles.adds_variable
        if len(set(names)) < len(names):
            raise PPBatchError(f"Two keys share a name: {', '.join(names)}.")
        return dict(pairs)

    def key_schema(self) -> pl.Schema:
        try:
            frame = self.query(pl.LazyFrame(schema=self.schema)).collect()
        except pl.exceptions.PolarsError as error:
            raise PPBatchError(f"Cannot apply by and where: {reason(error)}.") from error
        for number, column in enumerate(self.roles.values):
            dtype = sample_type(frame.schema[f"__ppbatch_{number}"])
            if not (holds_numbers(dtype) or holds_text(dtype) or dtype == pl.Null):
                raise PPBatchError(f"Column {column.name!r} holds {dtype}, not numbers.")
        schema = frame.select(map(named, self.keys)).schema
        return pl.Schema({**schema, "variable": pl.String}) if self.roles.adds_variable else schema

    def query(self, rows: pl.LazyFrame, *extra: str) -> pl.LazyFrame:
        roles = self.roles
        if roles.where is not None:
            rows = rows.filter(roles.where)
        if self.only is not None and (shared := [name for name in self.only.columns if name in self.keys]):
            tests = [self.keys[n].is_in(self.only[n].implode(), nulls_equal=True) for n in shared]
            rows = rows.filter(functools.reduce(operator.and_, tests))
        used = {f"__ppbatch_{n}": column for n, column in enumerate(roles.values)} | {
            _FLAG: roles.flag,
            _COUNT: roles.count,
        }
        cells = {name: column.expression(self.schema) for name, column in used.items() if column}
        return rows.select(*extra, **self.keys, **cells)

    def load(self, chunk: Chunk) -> list[Batch]:
        with reading(chunk.name):
            frame = self.query(chunk.scan()).collect()
        try:
            return [self._batch(frame, number) for number in range(len(self.roles.values))]
        except BadCell as bad:
            raise PPBatchError(f"{chunk.place(bad.index)}: {bad.cell!r} {bad.complaint}") from None

    def _batch(self, frame: pl.DataFrame, number: int) -> Batch:
        name = f"__ppbatch_{number}"
        if loses_digits(frame[name]) and self.noticed.setdefault(name, frame) is frame:
            self.noticed[name] = True
            progress.notify(f"Column {self.roles.values[number].name!r} has integers that float64 rounds.")
        keys = frame.select(map(named, self.keys))
        if self.roles.adds_variable:
            keys = keys.hstack(
                [pl.repeat(self.roles.values[number].name, frame.height, eager=True).alias("variable")]
            )
        values = to_values(frame[name])
        flags = counts = None
        if self.roles.flag:
            column = to_flags(frame[_FLAG])
            column = ~column if self.options.event is not None else column
            if column.has_nulls():
                values = np.where(column.is_null().to_numpy(), np.nan, values)
            flags = column.fill_null(False).to_numpy()
        if self.roles.count:
            column = to_counts(frame[_COUNT])
            if column.has_nulls():
                values = np.where(column.is_null().to_numpy(), np.nan, values)
            counts = column.fill_null(1).to_numpy()
        return Batch(keys, values, pack_marks(flags, counts), number)


@dataclass(frozen=True)
class PlannedPiece:
    plan: Plan
    part: Part

    def loaders(self) -> Iterator[Loader]:
        for chunk in self.part.chunks():
            yield functools.partial(self.plan.load, chunk)
