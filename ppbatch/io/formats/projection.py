"""Where one file keeps the requested columns: under which names, or in its folders' names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError, suggest
from ppbatch.io.columns import match_name, named
from ppbatch.io.formats.input_file import InputFile


@dataclass(frozen=True)
class Projection:
    """`stored` maps each requested name to the file's own. `constants` maps the others to their types."""

    stored: Mapping[str, str]
    constants: Mapping[str, pl.DataType]

    @classmethod
    def of(
        cls, file: InputFile, names: Collection[str], columns: Iterable[str], partition_types: pl.Schema
    ) -> Projection:
        stored, constants = {}, {}
        for column in columns:
            if (match := match_name(column, names)) is not None:
                stored[column] = match
            elif column in file.partition:
                constants[column] = partition_types[column]
            else:
                raise PPBatchError(
                    f"{file.name} has no column {column!r}, unlike the other files. {suggest(column, names)}"
                )
        if not stored:
            raise PPBatchError(f"No column of {file.name} is used, only its folders' names. Check value.")
        return cls(stored, constants)

    def schema(self, types: Mapping[str, pl.DataType]) -> pl.Schema:
        return pl.Schema({**{name: types[own] for name, own in self.stored.items()}, **self.constants})

    def text_schema(self) -> pl.Schema:
        return self.schema(dict.fromkeys(self.stored.values(), pl.String()))

    def renamed(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        return rows.select(named(own).alias(name) for name, own in self.stored.items())

    def with_constants(self, rows: pl.LazyFrame, partition: Mapping[str, Any]) -> pl.LazyFrame:
        if not self.constants:
            return rows
        return rows.with_columns(
            pl.lit(partition[name], dtype).alias(name) for name, dtype in self.constants.items()
        )

    def apply(self, rows: pl.LazyFrame, partition: Mapping[str, Any]) -> pl.LazyFrame:
        return self.with_constants(self.renamed(rows), partition)
