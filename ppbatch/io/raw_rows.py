"""What every format provides: a Table of Sections, whose pieces yield rows as the input has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import polars as pl

from ppbatch import progress
from ppbatch.errors import PPBatchError, RunError, reason
from ppbatch.io.locations import Storage
from ppbatch.io.typed_rows import Piece
from ppbatch.options import SampleOptions


class Wanted(NamedTuple):
    """Columns and their types. With `skim`, blank or malformed rows need not be weeded out."""

    types: Mapping[str, pl.DataType]
    skim: bool = False


@dataclass(frozen=True)
class RawBatch:
    """About a batch of rows. `place` names a row, counted from 0 within the batch, for a message.

    `scan` gives at least the wanted columns. A text format gives each in the wanted type if all its cells
    plainly have that type, and as text otherwise. After a failure, `blame` may raise an error that names
    the one file at fault among several. `check` raises if the input is no longer the one that was opened.
    """

    scan: Callable[[Wanted], pl.LazyFrame]
    name: str
    place: Callable[[int], str]
    blame: Callable[[], None] = lambda: None
    check: Callable[[], None] = lambda: None

    @contextmanager
    def reading(self) -> Iterator[None]:
        with checked_after(self.check), reading(self.name):
            try:
                yield
            except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
                self.blame()
                raise


RawPiece = Piece[RawBatch]


class Notices:
    """Tells the user each thing once, however many threads and passes come across it."""

    def __init__(self) -> None:
        self._told: dict[str, object] = {}

    def tell(self, message: str) -> None:
        if self._told.setdefault(message, token := object()) is token:
            progress.notify(message)


@dataclass(frozen=True, eq=False)
class Context:
    """What is known before the input is opened. `names` are the columns that the user named.

    `is_sent` says that the pieces may be read on other machines.
    """

    options: SampleOptions
    names: tuple[str, ...]
    batch_rows: int
    scratch: Callable[[], Path]
    notices: Notices = field(default_factory=Notices)
    is_sent: bool = field(default=False, kw_only=True)
    memory_limit: int | None = None
    storage: Storage = field(default_factory=Storage, kw_only=True)


@dataclass(frozen=True, eq=False)
class ColumnChoice:
    """The columns to read. `numbers` are those that must hold numbers.

    A table may use `conditions` to skip rows early; the plan applies them in any case.
    """

    columns: tuple[str, ...]
    numbers: frozenset[str] = frozenset()
    conditions: tuple[pl.Expr, ...] = ()


@dataclass(frozen=True, eq=False)
class Section:
    """The requested columns of a stretch of the input that is typed and spelled one way.

    `untyped` names the columns that are text only because the format has no types. `decimal` is the mark
    to assume where the numbers do not tell, or None if either is likely. `is_copy` says that the pieces
    read from this machine's scratch folder.
    `unfiltered` starts with the first row, if the pieces may skip it.
    """

    name: str
    schema: pl.Schema
    pieces: Sequence[RawPiece]
    rows: int | None
    untyped: frozenset[str] = frozenset()
    decimal: str | None = "."
    is_copy: bool = False
    unfiltered: Sequence[RawPiece] = ()


class Table(Protocol):
    """An opened input. Until columns are selected, `schema` is only a first impression of their types."""

    @property
    def schema(self) -> pl.Schema: ...

    def select(self, choice: ColumnChoice) -> list[Section]: ...


@contextmanager
def reading(name: object, remedy: str = "") -> Iterator[None]:
    """Turn whatever a library raises over bad input into one line that names the input."""
    try:
        yield
    except (PPBatchError, MemoryError, progress.Stopped):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        advice = "" if isinstance(error, PermissionError | FileNotFoundError) else remedy
        raise PPBatchError(f"Cannot read {name}: {reason(error)}. {advice}".rstrip()) from error


@contextmanager
def checked_after(check: Callable[[], None]) -> Iterator[None]:
    """Check after a failure too: a file that changes while it is read looks damaged, but is not."""
    try:
        yield
    except progress.Stopped:
        raise
    except (Exception, pl.exceptions.PanicException):
        check()
        raise
    check()


def copy_failure(name: str, error: OSError) -> RunError:
    return RunError(
        f"Cannot keep a temporary copy of {name}: {reason(error)}. Free some space, or name another work_dir."
    )
