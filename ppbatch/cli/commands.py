"""The commands. Each imports the engine only when it runs, so that `--help` is quick."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from ppbatch.cli import flags, plot_command
from ppbatch.cli.flags import with_flags
from ppbatch.cli.usage import Command, Group
from ppbatch.options import FitOptions, MonitorOptions, PointsOptions, ScreenOptions
from ppbatch.version import __version__

GROUPS_FLAGGED = 3

app = typer.Typer(
    cls=Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Example: ppbatch screen readings/ --value reading --by sensor -o verdicts.parquet",
)
command = functools.partial(app.command, cls=Command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ppbatch {__version__}")
        raise typer.Exit


@app.callback()
def _ppbatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Probability plots, distribution fits and tests of fit for millions of groups."""
    from ppbatch.engine.resources.ulimits import memory_within_ulimits

    # Before the libraries load, which under too low a limit they would not survive.
    memory_within_ulimits()


@command(epilog="Example: ppbatch fit lives.csv --value hours --by part --censored running --dist weibull")
@with_flags(FitOptions)
def fit(
    data: flags.Data,
    value: flags.Value = None,
    by: flags.By = None,
    output: flags.Output = None,
    summary: flags.SummaryFile = None,
    **options: Any,
) -> None:
    """Fit distributions to every group: a row per group and distribution."""
    from ppbatch.cli.deliver import deliver
    from ppbatch.engine.requests import fit_request

    deliver(fit_request(*flags.table(data, value, by), options), output, summary)


@command(epilog="Example: ppbatch screen readings/ --value reading --by sensor --report report.html")
@with_flags(ScreenOptions)
def screen(
    data: flags.Data,
    value: flags.Value = None,
    by: flags.By = None,
    output: flags.Output = None,
    summary: flags.SummaryFile = None,
    report: flags.ReportFile = None,
    fail_on_flagged: flags.FailOnFlagged = False,
    **options: Any,
) -> None:
    """Choose a family for every group, and flag the groups that nothing fits."""
    from ppbatch.cli.deliver import deliver
    from ppbatch.engine.requests import screen_request

    request = screen_request(*flags.table(data, value, by), options)
    if deliver(request, output, summary, report).groups_flagged and fail_on_flagged:
        raise typer.Exit(GROUPS_FLAGGED)


@command(
    epilog="Example: ppbatch monitor today/ --value reading --by sensor --time time --every 1d "
    "--past results/ -o results/2026-03-09.parquet"
)
@with_flags(MonitorOptions)
def monitor(
    data: flags.Data,
    value: flags.Value = None,
    by: flags.By = None,
    output: flags.Output = None,
    summary: flags.SummaryFile = None,
    report: flags.ReportFile = None,
    fail_on_flagged: flags.FailOnFlagged = False,
    **options: Any,
) -> None:
    """Flag the windows of time in which a series behaved unlike itself."""
    from ppbatch.cli.deliver import deliver
    from ppbatch.engine.requests import monitor_request

    request = monitor_request(*flags.table(data, value, by), options, output)
    if deliver(request, output, summary, report).groups_flagged and fail_on_flagged:
        raise typer.Exit(GROUPS_FLAGGED)


@command(epilog="Example: ppbatch points lives.csv --value hours --censored running --dist weibull")
@with_flags(PointsOptions)
def points(
    data: flags.Data,
    value: flags.Value = None,
    by: flags.By = None,
    output: flags.Output = None,
    summary: flags.SummaryFile = None,
    **options: Any,
) -> None:
    """List every plotted observation with its rank and empirical functions."""
    from ppbatch.cli.deliver import deliver
    from ppbatch.engine.requests import points_request

    deliver(points_request(*flags.table(data, value, by), options), output, summary)


command(epilog=plot_command.EXAMPLE)(plot_command.plot)


@command(epilog="Example: ppbatch demo")
def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write the fleets and the reports.")] = Path(
        "ppbatch-demo"
    ),
) -> None:
    """Generate two small fleets with a few faults: screen one, and monitor the other."""
    from ppbatch.cli.demo import run_demo

    run_demo(folder)


@command("compile", epilog="Example, in a Dockerfile: RUN ppbatch compile")
def compile_ahead(
    timings: Annotated[bool, typer.Option("--timings", help="List each kernel's compile time.")] = False,
) -> None:
    """Compile every method for this machine now, so that no later run has to."""
    from ppbatch.cli.compile_command import run_compile

    run_compile(timings)


@command(epilog="Example: ppbatch distributions")
def distributions() -> None:
    """List the built-in families."""
    from ppbatch.cli.printing import print_families

    print_families()
