"""The options that functions and commands share, each declared once with its default and its help.

Signatures and command-line flags are both derived from these classes. Nothing heavy is imported
here, so that `--help` starts fast.
"""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from ppbatch.errors import unknown

if TYPE_CHECKING:
    import polars as pl

FilePath = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


def option(default: Any, help_text: str, metavar: str | None = None, flag_type: type = str) -> Any:
    """Declare an option. `flag_type` is what the command line parses its text into."""
    return field(default=default, metadata={"help": help_text, "metavar": metavar, "type": flag_type})


@dataclass(frozen=True, eq=False)
class InputOptions:
    """Which rows and columns to take from the data, and how a text file spells them."""

    title: ClassVar[str] = "Input"

    time: str | None = option(None, "A date or time column, to group by window.", "COLUMN")
    every: str | None = option(None, "The window's length, such as 1d or 1mo.", "LENGTH")
    where: str | pl.Expr | None = option(None, "Keep only the rows that meet this SQL condition.", "SQL")
    censored: str | None = option(None, "A column in which true means right-censored.", "COLUMN")
    event: str | None = option(None, "A column in which true means observed.", "COLUMN")
    left_censored: str | None = option(None, "A column in which true means below the limit.", "COLUMN")
    count: str | None = option(None, "A column: how many units the row stands for.", "COLUMN")
    sheet: str | None = option(None, "The workbook's sheet.", "NAME")
    separator: str | None = option(None, "The character between a text file's fields.", "CHAR")
    decimal: str | None = option(None, "The decimal mark: a point or a comma.", "CHAR")
    encoding: str | None = option(None, "A text file's encoding, such as cp1252.", "NAME")
    time_format: str | None = option(None, "How times are spelled, such as %d/%m/%Y.", "FORMAT")
    drop_invalid: bool = option(False, "Drop and count values that are not numbers.", flag_type=bool)


@dataclass(frozen=True)
class MethodOptions:
    """How a sample becomes points and a line."""

    title: ClassVar[str] = "Method"

    positions: str | float | tuple[float, float] = option(
        "benard", "Plotting positions: a name, a constant a, or a pair a,b.", "NAME"
    )
    ties: str = option("sequential", "sequential, average, highest or collapse.", "RULE")
    regression: str = option("rrx", "rrx regresses data on quantiles; rry is the reverse.", "KIND")
    min_points: int = option(3, "The fewest points to fit a line to.", "N", int)


@dataclass(frozen=True)
class PValueOptions:
    """How p-values are found."""

    title: ClassVar[str] = "P-values"

    resolution: str | float = option("auto", "The readings' rounding step; 0 takes them as exact.", "STEP")
    seed: int = option(0, "Seeds all that is simulated.", "N", int)


@dataclass(frozen=True, eq=False)
class RunOptions:
    """Where the work runs and what it may use."""

    title: ClassVar[str] = "Resources"

    threads: int | None = option(None, "Threads to use. Default: all cores.", "N", int)
    memory_limit: str | int | None = option(None, "Such as 2GB. Default: half of what is free.", "SIZE")
    work_dir: FilePath | None = option(None, "Where to spill. Default: the temp folder.", "FOLDER")
    engine: str = option("local", "local or dask.", "NAME")
    scheduler: Any = option(None, "The dask scheduler's address.", "ADDRESS")


def pick(group: type[Any], given: Mapping[str, Any]) -> Any:
    """Build one class of options from the keyword arguments that belong to it."""
    return group(**{item.name: given[item.name] for item in fields(group) if item.name in given})


def accepts(*groups: type[Any]) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature, and refuse any other keyword by name."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [item for item in signature.parameters.values() if item.kind is not item.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=item.type
            )
            for group in groups
            for item in fields(group)
        ]
        full = signature.replace(parameters=own + shared)

        @functools.wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name not in full.parameters:
                    raise unknown(f"option of {function.__name__}:", name, full.parameters)
            return function(*args, **keywords)

        checked.__signature__ = full  # type: ignore[attr-defined]
        return checked  # type: ignore[return-value]

    return decorate
