"""Flags: those that several commands share, and how their text becomes arguments."""

import functools
import inspect
import re
from collections.abc import Callable
from itertools import starmap
from pathlib import Path
from typing import Annotated, Any

import typer

from ppbatch.errors import PPBatchError
from ppbatch.options import Function, Option, declared, spelled_out

Data = Annotated[
    list[str],
    typer.Argument(
        metavar="DATA...", help="Files, folders or globs; - reads standard input.", show_default=False
    ),
]
Value = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="The column or columns to fit.", rich_help_panel="Input"),
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Key columns. Default: one group.", rich_help_panel="Input"),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="A Parquet or CSV file for the table.",
        rich_help_panel="Output",
    ),
]
FailOnFlagged = Annotated[
    bool,
    typer.Option("--fail-on-flagged", help="Exit with 3 if a group is flagged.", rich_help_panel="Output"),
]
ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE", help="An HTML file for a report.", rich_help_panel="Output"),
]
SummaryFile = Annotated[
    Path | None,
    typer.Option(
        "--summary", metavar="FILE", help="A JSON file for the run's counts.", rich_help_panel="Output"
    ),
]


def with_flags(group: type[Any]) -> Callable[[Function], Function]:
    """Give a command a flag for each option of a class. They arrive in its `**options` as arguments."""

    def decorate(command: Function) -> Function:
        @functools.wraps(command)
        def parsing(**given: Any) -> Any:
            parsed = {name: _PARSERS[name](given[name]) for name in given.keys() & _PARSERS if given[name]}
            return command(**{name: given[name] for name in given.keys() - _PARSERS}, **parsed)

        parsing.__signature__ = spelled_out(command, starmap(_parameter, declared(group).items()))  # type: ignore[attr-defined]
        return parsing  # type: ignore[return-value]

    return decorate


def _parameter(name: str, option: Option) -> inspect.Parameter:
    spelled = "storage-option" if name == "storage_options" else name.replace("_", "-")
    flag = typer.Option(
        "--" + spelled, help=option.help, metavar=option.metavar, rich_help_panel=option.panel
    )
    default = None if option.flag_type == list[str] else option.default
    annotation = Annotated[option.flag_type, flag]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def table(data: list[str], value: list[str] | None, by: list[str] | None) -> tuple[Any, Any, Any]:
    """The arguments `data`, `value` and `by`."""
    return data[0] if len(data) == 1 else data, columns(value), columns(by)


def listed(given: list[str] | None) -> list[str]:
    """Join repeated flags and split them at commas. `\\,` is a comma within a name."""
    return [part.replace("\\,", ",") for text in given or [] for part in re.split(r"(?<!\\),", text)]


def columns(given: list[str] | None) -> str | list[str] | None:
    names = listed(given)
    return names[0] if len(names) == 1 else names or None


def families(given: list[str] | None) -> list[str] | None:
    """As `listed`, but a comma before a number separates shapes, as in `beta:2,5`."""
    return [part for text in given or [] for part in re.split(r",(?!\s*[-+.\d])", text)] or None


def numbers(flag: str, example: str, given: list[str] | None) -> list[float]:
    try:
        return [float(text) for text in listed(given)]
    except ValueError:
        raise PPBatchError(f"{flag} {','.join(given or [])} is not understood. Give {example}.") from None


def conditions(given: list[str]) -> str | list[str]:
    return given[0] if len(given) == 1 else given


def settings(given: list[str]) -> dict[str, str]:
    """The refusal repeats nothing, since the text may be a secret."""
    if not all("=" in text for text in given):
        raise PPBatchError("--storage-option takes KEY=VALUE, as in --storage-option aws_region=eu-west-1.")
    return dict(text.split("=", 1) for text in given)


# The options whose flags repeat, and how the texts given become one argument.
_PARSERS: dict[str, Callable[[list[str]], Any]] = {
    "dist": families,
    "quantiles": functools.partial(numbers, "--quantiles", "probabilities, such as 0.1,0.99"),
    "at": functools.partial(numbers, "--at", "numbers, such as 500,1000"),
    "missing": listed,
    "peers": listed,
    "past": list,
    "storage_options": settings,
    "where": conditions,
}
