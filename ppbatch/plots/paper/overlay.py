"""Draw several groups on one paper, with a legend that names each and gives its fit."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ppbatch.plots.paper.kinds import Style, draw_excuse, draw_panel, set_percent_axis
from ppbatch.plots.paper.lettering import literally
from ppbatch.plots.paper.panels import Panel
from ppbatch.plots.wording import spell_evidence, spell_parameters, spell_readings

# Okabe and Ito's colours without yellow, and a grey. The markers tell groups apart in black and white too.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8c8c8c"
_MARKERS = "osD^vPXh"
_LETTERS_PER_LINE = 72


def draw_overlay(
    ax: Axes, names: Sequence[str], panels: Sequence[Panel], kind: str, value_name: str, *, below: bool
) -> None:
    """A group that cannot be drawn keeps its place in the legend, which says why."""
    handles, drawn = [], list[Panel]()
    for panel, colour, marker in zip(panels, _COLOURS, _MARKERS, strict=False):
        handles.append(
            Line2D([], [], color=colour, marker=marker, markersize=5, visible=panel.excuse is None)
        )
        if panel.excuse is None:
            draw_panel(ax, panel, kind, value_name, Style(colour, colour, colour, marker, len(drawn)))
            drawn.append(panel)
    if not drawn:
        draw_excuse(ax, "No group can be drawn.")
    elif kind == "paper":
        set_percent_axis(ax, drawn[0], np.concatenate([panel.shown_cdf for panel in drawn]))
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (0, -0.13),
        "frameon": False,
        "fontsize": "small",
    }
    inside: dict[str, Any] = {"loc": "best", "fontsize": "x-small", "framealpha": 0.7, "edgecolor": "none"}
    # The labels are set afterwards, because matplotlib gives a leading underscore a meaning.
    legend = ax.legend(handles, [""] * len(handles), **(place if below else inside))
    for label, name, panel in zip(legend.get_texts(), names, panels, strict=True):
        text, properties = literally(name)
        label.set(text="\n".join(_describe(text, panel)), **properties)


def _describe(name: str, panel: Panel) -> list[str]:
    if panel.excuse is not None:
        lines = [f"{name}: {panel.excuse}"]
    else:
        lines = [f"{name}: {spell_parameters(panel.fit, panel.family)}", spell_evidence(panel.fit)]
        lines += spell_readings(panel.fit, panel.at) + panel.cautions
    return [textwrap.fill(line, _LETTERS_PER_LINE, break_on_hyphens=False) for line in lines]
