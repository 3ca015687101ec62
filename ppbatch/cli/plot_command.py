"""The command `plot`."""

import functools
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ppbatch.cli import flags
from ppbatch.options import PlotOptions

EXAMPLE = "Example: ppbatch plot readings/ --value reading --by sensor --group s-17 -o s-17.png"
_LONGEST_KEY = 60
_FORMATS = (".png", ".svg", ".pdf")


@flags.with_flags(PlotOptions)
def plot(
    data: flags.Data,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A PNG, SVG or PDF file.", rich_help_panel="Output"
        ),
    ],
    value: flags.Value = None,
    by: flags.By = None,
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE", help="The group's key; repeat it for each key.", rich_help_panel="Input"
        ),
    ] = None,
    groups: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE",
            help="A group to overlay; repeat it for each group, and within a group for each key.",
            rich_help_panel="Input",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Draw one group, or a few, on probability paper, or in another kind of plot."""
    from ppbatch.io.output.atomic import atomic_file, check_output
    from ppbatch.plots.paper.figure import DOTS_PER_INCH, draw_figure, load_figure
    from ppbatch.plots.paper.group_plot import GroupPlot, Overlay, plot_request
    from ppbatch.plots.wording import spell_keys

    request = plot_request(*flags.table(data, value, by), options)
    check = functools.partial(check_output, output, suffixes=_FORMATS, storage=request.run.storage)
    path = check(())
    loaded = load_figure(request, group or None, groups or None, lambda source: check(source.files))
    # In memory first: when a write fails, matplotlib's PDF writer fails anew as it cleans up.
    picture = io.BytesIO()
    draw_figure(loaded).savefig(picture, format=path.suffix[1:].lower(), dpi=DOTS_PER_INCH)
    with atomic_file(path) as temporary:
        temporary.write_bytes(picture.getvalue())
    for panel in loaded.panels if isinstance(loaded, GroupPlot) else ():
        if panel.excuse is not None:
            print(f"The {panel.family.name} panel is empty. {panel.excuse}", file=sys.stderr)
    for each in loaded.groups if isinstance(loaded, Overlay) else ():
        for panel in each.panels:
            if panel.excuse is not None:
                name = ", ".join(spell_keys(each.keys, _LONGEST_KEY))
                print(f"The {panel.family.name} panel lacks {name}. {panel.excuse}", file=sys.stderr)
