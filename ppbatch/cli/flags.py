"""Flags: those that several commands share, and how their text becomes arguments."""

import inspect
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from ppbatch.errors import PPBatchError
from ppbatch.options import Function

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
Quantiles = Annotated[
    list[str] | None,
    typer.Option(metavar="P", help="Probabilities at which to read the line.", rich_help_panel="Method"),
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
SummaryFile = Annotated[
    Path | None,
    typer.Option(
        "--summary", metavar="FILE", help="A JSON file for the run's counts.", rich_help_panel="Output"
    ),
]


def dist_flag(help_text: str) -> Any:
    return typer.Option(metavar="FAMILY", help=help_text, rich_help_panel="Method")


def with_flags(*groups: type[Any]) -> Callable[[Function], Function]:
    """Give a command a flag for each option of these classes. They arrive in its `**options`."""

    def decorate(command: Function) -> Function:
        signature = inspect.signature(command)
        own = [item for item in signature.parameters.values() if item.kind is not item.VAR_KEYWORD]
        shared = [_parameter(item, group.title) for group in groups for item in fields(group)]
        command.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(item: Any, panel: str) -> inspect.Parameter:
    flag = typer.Option(
        "--" + item.name.replace("_", "-"),
        help=item.metadata["help"],
        metavar=item.metadata["metavar"],
        rich_help_panel=panel,
    )
    annotation = Annotated[item.metadata["type"], flag]  # type: ignore[name-defined]
    return inspect.Parameter(
        item.name, inspect.Parameter.KEYWORD_ONLY, default=item.default, annotation=annotation
    )


def sources(data: list[str]) -> str | list[str]:
    return data[0] if len(data) == 1 else data


def listed(given: list[str] | None) -> list[str]:
    """Join repeated flags and split them at commas. `\\,` is a comma within a name."""
    return [part.replace("\\,", ",") for text in given or [] for part in re.split(r"(?<!\\),", text)]


def columns(given: list[str] | None) -> str | list[str] | None:
    names = listed(given)
    return names[0] if len(names) == 1 else names or None


def families(given: list[str] | None) -> list[str] | None:
    """As `listed`, but a comma before a number separates shapes, as in `beta:2,5`."""
    return [part for text in given or [] for part in re.split(r",(?!\s*[-+.\d])", text)] or None


def probabilities(given: list[str] | None) -> list[float]:
    try:
        return [float(text) for text in listed(given)]
    except ValueError:
        raise PPBatchError(
            f"--quantiles {','.join(given or [])} is not understood. Give probabilities, such as 0.1,0.99."
        ) from None
