"""Finding a column by the name that a user typed, and choosing one type for several files."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ppbatch.arrays import Ints
from ppbatch.errors import PPBatchError, unknown


@dataclass(frozen=True)
class Column:
    """A top-level column, or a field reached from it through structs and lists of structs."""

    root: str
    fields: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ".".join((self.root, *self.fields))

    def expression(self, schema: Mapping[str, pl.DataType]) -> pl.Expr:
        return _descend(named(self.root), schema[self.root], self.fields)

    def dtype(self, schema: Mapping[str, pl.DataType]) -> pl.DataType:
        if not self.fields:
            return schema[self.root]
        if self not in all_columns({self.root: schema[self.root]}):
            raise PPBatchError(
                f"Column {self.root!r} lacks {self.name!r} in some files. Read those separately."
            )
        return pl.LazyFrame(schema=schema).select(self.expression(schema)).collect_schema().dtypes()[0]


def named(name: str) -> pl.Expr:
    """Select one column. `pl.col` would take `*` and `^...$` as patterns."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return pl.col(f"^{pl.escape_regex(name)}$")
    return pl.col(name)


def _descend(expression: pl.Expr, dtype: pl.DataType, fields: tuple[str, ...]) -> pl.Expr:
    if not fields:
        return expression
    if isinstance(dtype, pl.Struct):
        return _descend(expression.struct.field(fields[0]), _fields(dtype)[fields[0]], fields[1:])
    assert isinstance(dtype, pl.List)
    return expression.list.eval(_descend(pl.element(), inner_type(dtype), fields))


def _fields(dtype: pl.Struct) -> pl.Schema:
    return pl.Schema(dtype.to_schema())


def inner_type(dtype: pl.List | pl.Array) -> pl.DataType:
    inner = dtype.inner
    return inner() if isinstance(inner, type) else inner


def sample_type(dtype: pl.DataType) -> pl.DataType:
    """Return the type of the samples in a column, however deep in lists they lie."""
    while isinstance(dtype, pl.List | pl.Array):
        dtype = inner_type(dtype)
    return dtype


def list_depth(dtype: pl.DataType) -> int:
    return 1 + list_depth(inner_type(dtype)) if isinstance(dtype, pl.List | pl.Array) else 0


def sample_counts(lists: pl.Series) -> Ints:
    """Return the rows that each list unfolds into. An empty or null list keeps one, for its group's sake."""
    lengths = lists.arr.len() if isinstance(lists.dtype, pl.Array) else lists.list.len()
    return np.maximum(lengths.fill_null(0).to_numpy(), 1, dtype=np.int64)


def holds_numbers(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or dtype == pl.Duration


def holds_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def all_columns(schema: Mapping[str, pl.DataType]) -> dict[Column, pl.DataType]:
    """List the columns and their struct fields."""

    def walk(column: Column, dtype: pl.DataType) -> Iterator[tuple[Column, pl.DataType]]:
        yield column, dtype
        while isinstance(dtype, pl.List):
            dtype = inner_type(dtype)
        if isinstance(dtype, pl.Struct):
            for name, inner in _fields(dtype).items():
                yield from walk(Column(column.root, (*column.fields, name)), inner)

    return dict(pair for name, dtype in schema.items() for pair in walk(Column(name), dtype))


def folded(name: str) -> str:
    """Return a name without its differences of case, spacing and Unicode form, or a header's leading #."""
    return " ".join(unicodedata.normalize("NFKC", name.removeprefix("#") or name).casefold().split())


def match_name(name: str, names: Iterable[str], kind: str = "column") -> str | None:
    """Return `name` if present, else the only name that differs from it in case or spacing."""
    names = list(names)
    if name in names:
        return name
    near = [candidate for candidate in names if folded(candidate) == folded(name)]
    if len(near) > 1:
        raise PPBatchError(f"The {kind} {name!r} could be {' or '.join(map(repr, near))}. Spell it exactly.")
    return near[0] if near else None


def find_column(name: str, schema: Mapping[str, pl.DataType]) -> Column:
    if name in schema:
        return Column(name)
    columns = {column.name: column for column in all_columns(schema)}
    if (match := match_name(name, columns)) is None:
        raise unknown("column", name, columns)
    return columns[match]


def common_type(column: str, types: Mapping[pl.DataType, str]) -> pl.DataType:
    """Return the type that holds every file's values exactly. `types` names a file for each type."""
    known = [dtype for dtype in types if dtype != pl.Null]
    if len(known) <= 1:
        return known[0] if known else pl.Null()
    if all(isinstance(dtype, pl.Decimal) for dtype in known):
        return pl.Decimal(38, max(getattr(dtype, "scale", 0) for dtype in known))
    if all(map(holds_text, known)):
        return pl.String()
    if all(dtype.is_integer() for dtype in known) or all(dtype.is_float() for dtype in known):
        frames = [pl.DataFrame(schema={"column": dtype}) for dtype in known]
        return pl.concat(frames, how="vertical_relaxed").dtypes[0]
    if all(isinstance(dtype, pl.Datetime | pl.Duration) for dtype in known):
        units = ["ms", "us", "ns"]
        if len({(type(dtype), getattr(dtype, "time_zone", None)) for dtype in known}) == 1:
            return max(known, key=lambda dtype: units.index(getattr(dtype, "time_unit", "ms")))
    raise PPBatchError(
        f"Column {column!r} is {' but '.join(f'{dtype} in {types[dtype]}' for dtype in known[:3])}. "
        "Give it one type in every file, or read the files separately."
    )
