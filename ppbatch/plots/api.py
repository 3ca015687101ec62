"""The public functions that draw. They import matplotlib late, so that importing ppbatch is quick."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from ppbatch.engine.resources.process import refuse_stale_fork
from ppbatch.options import (
    FilePath,
    PlotOptions,
    ScreenOptions,
    accepts,
)
from ppbatch.summary import Summary

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ppbatch.api import By, Value


@accepts(PlotOptions)
def plot(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    group: Any = None,
    groups: Iterable[Any] | None = None,
    ax: Axes | None = None,
    **options: Unpack[PlotOptions],
) -> Figure:
    """Draw one group's points and fit, or those of a few groups on one paper.

    Args:
        group: The group's key, or a tuple with a value for each key. Needed if there are several groups.
        groups: Instead of `group`, a list of up to eight groups to overlay.
        dist: A family, or a list of them for a panel each, the straightest first.
        kind: "paper", "qq", "ppcc", "cdf", "sf", "chf", "pdf" or "hf". "history" draws a series' windows
            as `monitor` judges them, and takes its arguments; `group` then leaves out the time.
        confidence: Draw the fit's bounds at this level, in place of the pointwise band.
        at: Values to mark. The heading gives the fitted CDF at each.
        ax: The matplotlib axes to draw on. By default a new figure, which pyplot does not know of.

    The other arguments are those of `fit`.

    Returns:
        The figure. Where no line can be fitted, the panel says why.

    >>> import ppbatch
    >>> figure = ppbatch.plot([25, 43, 53, 65, 76, 86, 95, 115, 132, 150], dist="weibull")
    >>> figure.axes[0].get_xscale()
    'log'
    """
    from ppbatch.plots.paper.figure import check_axes, draw_figure, load_figure
    from ppbatch.plots.paper.group_plot import plot_request

    refuse_stale_fork()
    request = plot_request(data, value, by, options)
    check_axes(ax, len(request.run.job.families))
    return draw_figure(load_figure(request, group, groups), ax)


@accepts(ScreenOptions)
def report(
    data: Any,
    value: Value = None,
    by: By = None,
    *,
    output: FilePath,
    **options: Unpack[ScreenOptions],
) -> Summary:
    """Screen every group, and write one HTML file that shows what was flagged and why.

    `output` ends in .html. The other arguments are those of `screen`.

    >>> import pathlib, tempfile, numpy as np, ppbatch
    >>> readings = np.random.default_rng(1).normal(20, 1, (3, 200))
    >>> readings[1, 100:] += 8
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ppbatch.report(readings, output=pathlib.Path(folder, "report.html")).groups_flagged
    1
    """
    from ppbatch.engine.requests import screen_request
    from ppbatch.engine.run import with_notices
    from ppbatch.plots.report.writing import run_with_report

    refuse_stale_fork()
    request = screen_request(data, value, by, options)
    return with_notices(run_with_report(request, output, lambda source: lambda frames: None))
