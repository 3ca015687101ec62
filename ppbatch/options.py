"""The keyword options of functions and commands, each declared once with its type, default and help.

Signatures, what type checkers see, and command-line flags all derive from these classes. Nothing heavy is
imported here, so that `--help` starts fast.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict, TypeVar, cast

from ppbatch.errors import PPBatchError, unknown

if TYPE_CHECKING:
    import datetime

    import polars as pl

FilePath = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])
Options = TypeVar("Options", bound=Mapping[str, Any])


class Option(NamedTuple):
    """`panel` is its heading in `--help`. `flag_type` is what the command line parses its text into."""

    panel: str
    default: Any
    help: str
    metavar: str | None = None
    flag_type: Any = str


_input = functools.partial(Option, "Input")
_method = functools.partial(Option, "Method")
_testing = functools.partial(Option, "P-values")
_history = functools.partial(Option, "History")
_resource = functools.partial(Option, "Resources")


def _dist(default: str | None, help_text: str) -> Option:
    return _method(default, help_text, "FAMILY", list[str])


class InputOptions(TypedDict, total=False):
    """Which rows and columns to take from the data, and how a text file spells them."""

    time: Annotated[str | None, _input(None, "A date or time column, to group by window.", "COLUMN")]
    every: Annotated[
        "str | datetime.timedelta | None", _input(None, "The window's length, such as 1d or 1mo.", "LENGTH")
    ]
    where: Annotated[
        "str | pl.Expr | Sequence[str | pl.Expr] | None",
        _input(None, "Keep only the rows that meet this SQL condition. Repeats add up.", "SQL", list[str]),
    ]
    sheet: Annotated[str | None, _input(None, "The workbook's sheet.", "NAME")]
    separator: Annotated[str | None, _input(None, "The character between a text file's fields.", "CHAR")]
    decimal: Annotated[str | None, _input(None, "The decimal mark: a point or a comma.", "CHAR")]
    encoding: Annotated[str | None, _input(None, "A text file's encoding, such as cp1252.", "NAME")]
    time_format: Annotated[
        str | None, _input(None, "How times are spelled: %d/%m/%Y, say, or excel.", "FORMAT")
    ]
    drop_invalid: Annotated[bool, _input(False, "Drop and count values that are not numbers.", None, bool)]
    missing: Annotated[
        str | float | Sequence[str | float] | None,
        _input(None, "Further cells or numbers that mean no reading, such as MM,-9999.", "CELL", list[str]),
    ]


class SampleOptions(InputOptions, total=False):
    """The input, and what a row says of its units."""

    censored: Annotated[
        "str | pl.Expr | None",
        _input(None, "A column or SQL condition: true means right-censored.", "COLUMN"),
    ]
    event: Annotated[
        "str | pl.Expr | None", _input(None, "A column or SQL condition: true means observed.", "COLUMN")
    ]
    left_censored: Annotated[
        "str | pl.Expr | None",
        _input(None, "A column or SQL condition: true means below the limit.", "COLUMN"),
    ]
    count: Annotated[str | None, _input(None, "A column: how many units the row stands for.", "COLUMN")]
    upper: Annotated[str | None, _input(None, "A column: the unit lies between value and this.", "COLUMN")]


class MethodOptions(TypedDict, total=False):
    """How a sample becomes points and a line."""

    positions: Annotated[
        str | float | tuple[float, float],
        _method("benard", "Plotting positions: a name, a constant a, or a pair a,b.", "NAME"),
    ]
    ties: Annotated[str, _method("sequential", "sequential, average, highest or collapse.", "RULE")]
    regression: Annotated[str, _method("rrx", "rrx regresses data on quantiles; rry is the reverse.", "KIND")]
    min_points: Annotated[int, _method(3, "The fewest points to fit a line to.", "N", int)]


class EstimatorOptions(MethodOptions, total=False):
    """How the parameters are found."""

    method: Annotated[str, _method("line", "line, mle or lmoments.", "NAME")]
    zeros: Annotated[str, _method("value", "value, or mass to fit the positive values alone.", "RULE")]


class BoundOptions(TypedDict, total=False):
    at: Annotated[Iterable[float], _method((), "Values at which to read the fitted CDF.", "X", list[str])]
    confidence: Annotated[
        float | None, _method(None, "Add two-sided bounds at this level, such as 0.9.", "P", float)
    ]


class EstimateOptions(EstimatorOptions, BoundOptions, total=False):
    """What is read from a fit."""

    quantiles: Annotated[
        Iterable[float], _method((), "Probabilities at which to read the fit.", "P", list[str])
    ]


class PValueOptions(TypedDict, total=False):
    """How p-values are found."""

    resolution: Annotated[
        str | float, _testing("auto", "The readings' rounding step; 0 takes them as exact.", "STEP")
    ]
    seed: Annotated[int, _testing(0, "Seeds all that is simulated.", "N", int)]


class RunOptions(TypedDict, total=False):
    """Where the work runs and what it may use."""

    threads: Annotated[int | None, _resource(None, "Threads to use. Default: all cores.", "N", int)]
    memory_limit: Annotated[
        str | float | None, _resource(None, "Such as 2GB. Default: half of what is free.", "SIZE")
    ]
    work_dir: Annotated[
        FilePath | None, _resource(None, "Where to spill. Default: the temp folder.", "FOLDER")
    ]
    engine: Annotated[str, _resource("local", "local or dask.", "NAME")]
    scheduler: Annotated[Any, _resource(None, "The dask scheduler's address.", "ADDRESS")]
    storage_options: Annotated[
        Mapping[str, Any] | None,
        _resource(None, "A setting or credential for s3://, gs:// or az:// paths.", "KEY=VALUE", list[str]),
    ]


class FamilyOptions(EstimateOptions, PValueOptions, total=False):
    """What to fit, and whether to test it."""

    dist: Annotated[Any, _dist("normal", "Such as weibull, gamma:2 or gamma:0.5..20. Default: normal.")]
    p_values: Annotated[bool, _testing(False, "Test whether each fit holds.", None, bool)]


class ExpressionOptions(FamilyOptions, total=False):
    censored: Annotated["str | pl.Expr | None", _input(None, "True means right-censored.")]
    event: Annotated["str | pl.Expr | None", _input(None, "True means observed.")]
    left_censored: Annotated["str | pl.Expr | None", _input(None, "True means below the limit.")]


class FitOptions(SampleOptions, FamilyOptions, RunOptions, total=False):
    pass


class ScreenOptions(SampleOptions, EstimateOptions, PValueOptions, RunOptions, total=False):
    dist: Annotated[Any, _dist(None, "The candidates. Default: nine common families.")]
    select: Annotated[
        str, _method("simplest", "simplest, ppcc, aic (with mle), or fleet: one family for all.", "RULE")
    ]
    alpha: Annotated[float, _testing(0.05, "The false discovery rate.", "P", float)]


class PointsOptions(SampleOptions, MethodOptions, RunOptions, total=False):
    dist: Annotated[Any, _dist(None, "Add this family's quantiles and fitted values.")]


class CurveOptions(SampleOptions, MethodOptions, RunOptions, total=False):
    shapes: Annotated[
        Iterable[float] | None, _method(None, "The shapes to try. Default: 80 across the range.")
    ]


class HistoryOptions(TypedDict, total=False):
    """What a series' window is compared with."""

    history: Annotated[int, _history(28, "Compare a window with this many earlier ones.", "N", int)]
    season: Annotated[
        "str | datetime.timedelta | None",
        _history(None, "Use only windows whole seasons back, such as 1d.", "LENGTH"),
    ]
    baseline: Annotated[
        "str | Sequence[str | datetime.date] | None",
        _history(None, "Compare with the windows of this period instead.", "START..END"),
    ]
    peers: Annotated[
        str | Sequence[str] | None,
        _history(
            None, "Keys, or all: remove what the series that share them did together.", "KEY", list[str]
        ),
    ]
    past: Annotated[
        Any, _history(None, "Earlier results of monitor: files, folders or globs.", "PATH", list[str])
    ]
    alpha: Annotated[float, _history(0.01, "The share of ordinary windows that may be flagged.", "P", float)]


class MonitorOptions(InputOptions, HistoryOptions, RunOptions, total=False):
    pass


class PlotOptions(
    SampleOptions, EstimatorOptions, BoundOptions, PValueOptions, HistoryOptions, RunOptions, total=False
):
    dist: Annotated[Any, _dist("normal", "A family, or several for a panel each. Default: normal.")]
    kind: Annotated[
        str, Option("Output", "paper", "paper, qq, ppcc, cdf, sf, chf, pdf, hf or history.", "NAME")
    ]


def declared(group: type[Any]) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


def pick(group: type[Options], given: Mapping[str, Any]) -> Options:
    """Every option of one class: as given, or at its default."""
    defaults = _defaults(cast(type, group))
    return cast(Options, defaults | {name: given[name] for name in given if name in defaults})


@functools.cache
def _defaults(group: type) -> dict[str, Any]:
    return {name: option.default for name, option in declared(group).items()}


def spelled_out(function: Callable[..., Any], options: Iterable[inspect.Parameter]) -> inspect.Signature:
    """A function's signature with these in place of its `**options`."""
    signature = inspect.signature(function)
    own = [item for item in signature.parameters.values() if item.kind is not item.VAR_KEYWORD]
    return signature.replace(parameters=[*own, *options])


def accepts(group: type[Any]) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature, and refuse any other keyword by name."""

    def parameter(name: str, option: Option) -> inspect.Parameter:
        hint = group.__annotations__[name].__origin__
        hint = getattr(hint, "__forward_arg__", hint)
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=hint
        )

    def decorate(function: Function) -> Function:
        full = spelled_out(function, (parameter(*item) for item in declared(group).items()))

        @functools.wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name == "upper" and name not in full.parameters:
                    raise PPBatchError(
                        f"{function.__name__} takes no intervals. Give upper to fit or screen."
                    )
                if name not in full.parameters:
                    raise unknown(f"option of {function.__name__}:", name, full.parameters)
            return function(*args, **keywords)

        checked.__signature__ = full  # type: ignore[attr-defined]
        return checked  # type: ignore[return-value]

    return decorate
