"""Lay panels out in a figure, with their headings and legend. pyplot is never involved."""

import io
import math
import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import Source
from ppbatch.plots.paper.group_plot import GroupPlot, Overlay, PlotRequest, load_overlay, load_plot
from ppbatch.plots.paper.history import draw_against_usual, draw_percentiles
from ppbatch.plots.paper.history_plot import HistoryPlot, load_history
from ppbatch.plots.paper.kinds import draw_panel
from ppbatch.plots.paper.lettering import literally
from ppbatch.plots.paper.overlay import draw_overlay
from ppbatch.plots.paper.panels import Panel
from ppbatch.plots.wording import (
    BY_METHOD,
    shorten,
    spell_evidence,
    spell_keys,
    spell_level,
    spell_parameters,
    spell_readings,
    spell_size,
)

DOTS_PER_INCH = 150
_ALONE_INCHES, _PANEL_INCHES = (6.4, 4.8), (4.4, 3.7)
_OVERLAY_INCHES, _LEGEND_LINE_INCHES = (6.4, 4.5), 0.19
_HISTORY_INCHES = 11, 4.4
_LONGEST_KEY = 48
# In units of the font's size.
_LETTER_WIDTH, _LINE_HEIGHT = 0.58, 1.3
_GAP_POINTS = 5


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot has been used."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def check_axes(ax: object, panels: int) -> None:
    if ax is not None and not isinstance(ax, Axes):
        raise PPBatchError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Give one, or leave it out."
        )
    if ax is not None and panels > 1:
        raise PPBatchError(
            f"ax holds one panel, but dist names {panels} families. Call plot for each, or leave ax out."
        )


def load_figure(
    request: PlotRequest, group: Any, groups: Any, check: Callable[[Source], object] | None = None
) -> GroupPlot | HistoryPlot | Overlay:
    if groups is not None:
        if group is not None:
            raise PPBatchError("group draws one group and groups overlays several. Give only one of them.")
        return load_overlay(request, groups, check)
    if request.kind == "history":
        return load_history(request.run, group, check)
    return load_plot(request, group, check)


def draw_figure(plot: GroupPlot | HistoryPlot | Overlay, ax: Axes | None = None) -> Figure:
    if isinstance(plot, Overlay):
        return _draw_overlays(plot, ax)
    title = ", ".join(spell_keys(plot.keys, _LONGEST_KEY))
    if isinstance(plot, HistoryPlot):
        return _draw_history(plot, title, ax)
    if ax is not None:
        _draw_headed(ax, plot, plot.panels[0], title)
        if plot.panels[0].excuse is None:
            ax.legend(loc="best", fontsize="x-small", framealpha=0.7, edgecolor="none")
        return _figure_of(ax)

    count = len(plot.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    inches = _ALONE_INCHES if count == 1 else (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.6)
    figure = _new_figure(inches)
    for number, panel in enumerate(plot.panels, start=1):
        _draw_headed(figure.add_subplot(rows, columns, number), plot, panel, title if count == 1 else "")
    if count > 1 and title:
        text, properties = literally(title)
        figure.suptitle(_wrap(text, inches[0] * 72, "x-large"), fontsize="x-large", **properties)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def _new_figure(inches: tuple[float, float]) -> Figure:
    figure = _Figure(inches, layout="constrained")
    FigureCanvasAgg(figure)
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.08)  # type: ignore[union-attr, call-arg]
    return figure


def _figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def _draw_overlays(overlay: Overlay, ax: Axes | None) -> Figure:
    """A panel for each family. A new figure has the legends below, where they hide no point."""
    groups = overlay.groups
    names = [", ".join(spell_keys(group.keys, _LONGEST_KEY)) for group in groups]
    value_name = ", ".join(dict.fromkeys(group.value_name for group in groups))
    axes, count = [] if ax is None else [ax], len(groups[0].panels)
    if ax is None:
        columns = 2 if count == 4 else min(count, 3)
        rows, lines = math.ceil(count / columns), len(groups) * (2 + len(groups[0].panels[0].at))
        width, height = _OVERLAY_INCHES
        figure = _new_figure((width * columns, (height + lines * _LEGEND_LINE_INCHES) * rows))
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for number, each in enumerate(axes):
        panels = [group.panels[number] for group in groups]
        draw_overlay(each, names, panels, groups[0].kind, value_name, below=ax is None)
        level = panels[0].confidence
        bounds = "" if level is None else f", with {spell_level(level)} percent confidence bounds"
        text, properties = literally(panels[0].family.name + BY_METHOD[panels[0].method] + bounds)
        width = each.bbox.width * 72 / each.figure.dpi
        each.set_title(_wrap(text, width, "medium"), loc="left", fontsize="medium", **properties)
    return _figure_of(axes[0])


def _draw_history(plot: HistoryPlot, title: str, ax: Axes | None) -> Figure:
    """The user's own axes get the percentiles alone."""
    if ax is None:
        ax, beside = _new_figure(_HISTORY_INCHES).subplots(1, 2, width_ratios=(2.4, 1))
        draw_against_usual(beside, plot)
        beside.set_title(plot.spell_window(), loc="left", fontsize="medium")
        _figure_of(ax).supxlabel(plot.spell_usual(), fontsize="small")
    draw_percentiles(ax, plot)
    text, properties = literally(title)
    width = ax.bbox.width * 72 / ax.figure.dpi
    ax.set_title(_wrap(text, width, "large"), loc="left", fontsize="large", **properties)
    text, properties = literally(shorten(plot.value_name, _LONGEST_KEY))
    ax.set_ylabel(text, **properties)
    if ax.lines:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=6, frameon=False, fontsize="small")
    return _figure_of(ax)


def _draw_headed(ax: Axes, plot: GroupPlot, panel: Panel, title: str) -> None:
    """The fit is described above the axes, where it can hide no point."""
    draw_panel(ax, panel, plot.kind, plot.value_name)
    width = ax.bbox.width * 72 / ax.figure.dpi
    lines = [spell_size(panel.fit)]
    if panel.fit["scale"] is not None:
        parameters = spell_parameters(panel.fit, panel.family) + BY_METHOD[panel.method]
        lines = [parameters, spell_evidence(panel.fit), *spell_readings(panel.fit, panel.at), *panel.cautions]
    if title:
        lines[0] = f"{panel.family.name}: {lines[0]}"
    details = "\n".join(_wrap(line, width * 1.15, "small") for line in lines)
    ax.annotate(
        details,
        (0, 1),
        xycoords="axes fraction",
        xytext=(0, _GAP_POINTS),
        textcoords="offset points",
        va="bottom",
        fontsize="small",
        parse_math=False,
        usetex=False,
        gid="details",
    )
    text, properties = literally(title or panel.family.name)
    clearance = 2 * _GAP_POINTS + (details.count("\n") + 1) * _LINE_HEIGHT * _points("small")
    ax.set_title(_wrap(text, width, "large"), loc="left", pad=clearance, fontsize="large", **properties)


def _points(size: str) -> float:
    return FontProperties(size=size).get_size_in_points()


def _wrap(text: str, width_points: float, size: str) -> str:
    """matplotlib's own wrapping reads dollar signs as mathematics, whatever `parse_math` says."""
    letters = max(int(width_points / (_LETTER_WIDTH * _points(size))), 20)
    return textwrap.fill(text, letters, break_on_hyphens=False)
