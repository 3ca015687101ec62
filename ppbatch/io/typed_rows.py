"""What the reader hands to an engine: a Source of Pieces, which load Batches of typed rows."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import polars as pl

from ppbatch.arrays import INTERVAL_MARKS, Flags, Floats, Ints
from ppbatch.errors import PPBatchError


class Limits(enum.Flag):
    """The sides on which units are censored."""

    NONE = 0
    BELOW = 1
    ABOVE = 2
    BOTH = 3


class LimitFound(PPBatchError):
    """A value such as `<0.5` turned up on a side that the source does not yet allow for.

    All batches of a run carry the same kind of marks, so it must start again. Looking for such cells
    beforehand would cost every clean file another pass.
    """

    def __init__(self, cell: str, side: Limits) -> None:
        super().__init__(cell, side)
        self.cell, self.side = cell, side

    def __str__(self) -> str:
        return f"{self.cell} is a {'left' if self.side == Limits.BELOW else 'right'}-censored reading."


@dataclass(frozen=True)
class Batch:
    """Rows in input order.

    `keys` has the source's key schema, and no columns when all rows are one group. `values` is
    contiguous, with NaN for a row to drop. `marks` comes from `pack_marks` or `pack_intervals`.
    `variable` numbers the value column that the rows came from.
    """

    keys: pl.DataFrame
    values: Floats
    marks: np.ndarray | None = None
    variable: int = 0

    def __len__(self) -> int:
        return len(self.values)


def pack_marks(censored: Flags | None, counts: Ints | None) -> Ints | None:
    """Pack each row's count and censoring flag as 2 * count + flag, so that one array travels."""
    if counts is None:
        return None if censored is None else np.add(censored, 2, dtype=np.int64)
    return 2 * counts if censored is None else 2 * counts + censored


def pack_intervals(uppers: Floats, counts: Ints | None) -> np.ndarray:
    marks = np.empty(len(uppers), INTERVAL_MARKS)
    marks["count"], marks["upper"] = 1 if counts is None else counts, uppers
    return marks


# Reads the same rows as a batch per value column, on whichever thread calls it.
LazyBatch = Callable[[], list[Batch]]
_Rows = TypeVar("_Rows", covariant=True)


class Piece(Protocol[_Rows]):
    """A stretch of the input that can be pickled, sent to another machine and read any number of times."""

    def batches(self) -> Iterator[_Rows]: ...


TypedPiece = Piece[LazyBatch]


class SourcePiece(TypedPiece, Protocol):
    def with_limits(self, limits: Limits) -> SourcePiece: ...


def batches_of(pieces: Iterable[Piece[_Rows]]) -> Iterator[_Rows]:
    for piece in pieces:
        yield from piece.batches()


# For each batch of a piece: distinct values of a key, and at least as many rows as have each.
TimeCounter = Callable[[], Iterator[tuple[pl.Series, Ints]]]


class Timing(NamedTuple):
    """The key that holds times, with a counter for each piece. It `is_cheap` if nothing need be parsed.

    `at_time` takes a piece whose rows all have one such key, and returns one that spares reading it.
    """

    key: str
    counters: Sequence[TimeCounter]
    is_cheap: bool
    at_time: Callable[[Any, str, int], TypedPiece]


@dataclass(frozen=True)
class Source:
    """An opened input whose columns have been checked.

    `rows` estimates the rows that all batches hold together, or is None if that is unknown.
    `files` lists the input files and the data passed over beside them, which no output may replace.
    `local_only` says that the pieces read a copy in this machine's scratch folder, as for standard input.
    `has_rows` looks whether the input has any row before `where`. `listing`, given as the data, opens the
    same versions of the same files again. `limits` are the sides on which values may be written as limits.
    """

    key_schema: pl.Schema
    value_names: tuple[str, ...]
    pieces: Sequence[SourcePiece]
    rows: int | None
    files: tuple[Path, ...] = ()
    local_only: bool = False
    has_rows: Callable[[], bool] = bool
    listing: object = None
    limits: Limits = Limits.NONE
    timing: Timing | None = None

    def with_limits(self, limits: Limits) -> Source:
        if limits == self.limits:
            return self
        return replace(self, limits=limits, pieces=[piece.with_limits(limits) for piece in self.pieces])
