"""What every format provides: a Table of Parts, which yield Chunks of rows as the input has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from ppbatch.errors import PPBatchError

_LONGEST_REASON = 300


@dataclass(frozen=True)
class Chunk:
    """About a batch of rows. `place` names a row, counted from 0 within the chunk, for a message."""

    scan: Callable[[], pl.LazyFrame]
    name: str
    place: Callable[[int], str]


class Part(Protocol):
    """A stretch of a table that can be pickled and read any number of times."""

    def chunks(self) -> Iterator[Chunk]: ...


@dataclass(frozen=True)
class Request:
    """What to read. A table may apply `condition` early; the plan applies it in any case."""

    columns: tuple[str, ...]
    batch_rows: int
    condition: pl.Expr | None = None


@dataclass(frozen=True)
class Selection:
    """The requested columns of a table, whose text is spelled one way throughout.

    `untyped` marks a format that stores numbers and dates as text. `decimal` is the mark to assume
    where the numbers do not tell, or None if either is likely.
    """

    name: str
    schema: pl.Schema
    parts: Sequence[Part]
    rows: int | None
    untyped: bool = False
    decimal: str | None = "."


class Table(Protocol):
    """An opened input. Until columns are selected, `schema` is only a first impression of their types."""

    @property
    def schema(self) -> pl.Schema: ...

    def select(self, request: Request) -> list[Selection]: ...


def reason(error: BaseException) -> str:
    """Return a library's complaint as one short line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    lines = text.strip().splitlines() or [type(error).__name__]
    return lines[0][:_LONGEST_REASON].rstrip(".: ")


@contextmanager
def reading(name: object, remedy: str = "") -> Iterator[None]:
    """Turn whatever a library raises over bad input into one line that names the input."""
    try:
        yield
    except (PPBatchError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        raise PPBatchError(f"Cannot read {name}: {reason(error)}. {remedy}".rstrip()) from error
