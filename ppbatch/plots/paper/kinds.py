"""Draw one panel, of any kind, on its axes. Each artist's gid says what it shows."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from ppbatch.arrays import Floats
from ppbatch.plots.paper.curves import HEIGHTS, fitted_function
from ppbatch.plots.paper.lettering import literally
from ppbatch.plots.paper.panels import Panel
from ppbatch.plots.paper.shading import shade_band, shade_bounds
from ppbatch.plots.paper.ticks import set_percent_ticks, set_value_ticks
from ppbatch.plots.wording import BY_METHOD, shorten, spell_number
from ppbatch.stats import families

# Okabe and Ito's blue and vermilion, which every kind of colour vision tells apart.
POINT_COLOUR, FIT_COLOUR, NEUTRAL_COLOUR = "#0072B2", "#D55E00", "#6b7280"
_LONGEST_LABEL = 48
_SPAN_WITHOUT_PLOT = np.array([0.01, 0.9])
_RUG_OFFSET = 0.025
_FUNCTION_NAMES = {
    "cdf": "Cumulative probability",
    "sf": "Survival probability",
    "chf": "Cumulative hazard",
    "pdf": "Density",
    "hf": "Hazard rate",
}


class Style(NamedTuple):
    """A group's colours and marker, and the row of its censored units."""

    points: str = POINT_COLOUR
    fit: str = FIT_COLOUR
    censored: str = NEUTRAL_COLOUR
    marker: str = "o"
    row: int = 0


_ALONE = Style()


def draw_panel(ax: Axes, panel: Panel, kind: str, value_name: str, style: Style = _ALONE) -> None:
    if panel.excuse is not None:
        draw_excuse(ax, panel.excuse)
        return
    if kind == "paper":
        _draw_paper(ax, panel, value_name, style)
    elif kind == "qq":
        _draw_qq(ax, panel, value_name, style)
    elif kind == "ppcc":
        _draw_ppcc(ax, panel)
    else:
        _draw_function(ax, panel, kind, value_name, style)
    style_axes(ax)


def style_axes(ax: Axes) -> None:
    ax.grid(True, color=NEUTRAL_COLOUR, alpha=0.18, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize="small", length=0, pad=4)
    for spine in ax.spines.values():
        spine.set(edgecolor=NEUTRAL_COLOUR, alpha=0.6)


def draw_excuse(ax: Axes, excuse: str) -> None:
    text = textwrap.fill(excuse, 38)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", usetex=False, gid="excuse")
    ax.set(xticks=[], yticks=[])
    for spine in ax.spines.values():
        spine.set(edgecolor=NEUTRAL_COLOUR, alpha=0.3)


def set_percent_axis(ax: Axes, panel: Panel, positions: Floats) -> None:
    set_percent_ticks(ax.yaxis, panel.standard, positions)
    ax.set_ylabel("Cumulative percent")


def _draw_paper(ax: Axes, panel: Panel, value_name: str, style: Style) -> None:
    values, q, fitted = _on_the_line(panel, "value", "theoretical", "fitted")
    _set_up(ax.xaxis, value_name, logarithmic=panel.family.logarithmic)
    set_percent_axis(ax, panel, panel.shown_cdf)
    _draw_points(ax, values, q, style)
    _draw_fit(ax, *_line(ax, panel, fitted, q, on_paper=True), f"Fitted line{BY_METHOD[panel.method]}", style)
    if style is _ALONE:
        shade_band(ax, panel, style.fit)
    shade_bounds(ax, panel, style.fit, panel.standard)
    _draw_along_values(ax, panel, ax.xaxis, style)


def _draw_qq(ax: Axes, panel: Panel, value_name: str, style: Style) -> None:
    values, q, fitted = _on_the_line(panel, "value", "theoretical", "fitted")
    _set_up(ax.xaxis, "Theoretical quantile")
    _set_up(ax.yaxis, f"Ordered {value_name}", logarithmic=panel.family.logarithmic)
    _draw_points(ax, q, values, style)
    _draw_fit(
        ax, *_line(ax, panel, fitted, q, on_paper=False), f"Fitted line{BY_METHOD[panel.method]}", style
    )
    shade_bounds(ax, panel, style.fit, panel.standard, values_up=True)
    _draw_along_values(ax, panel, ax.yaxis, style)


def _draw_ppcc(ax: Axes, panel: Panel) -> None:
    search, shape, r = panel.family.standard.search, panel.fit["shape"], panel.fit["ppcc"]
    assert search is not None and panel.curve is not None
    _set_up(ax.xaxis, "Shape", logarithmic=search.axis is not families.Axis.LINEAR)
    _set_up(ax.yaxis, "Correlation r")
    shapes, ppcc = panel.curve["shape"].to_numpy(), panel.curve["ppcc"].to_numpy()
    # A sharp peak falls between the shapes tried, and would float above the curve.
    place = np.searchsorted(shapes, shape)
    curve = np.insert(shapes, place, shape), np.insert(ppcc, place, r)
    ax.plot(*curve, color=POINT_COLOUR, linewidth=1.8, gid="curve", label="r at each shape")
    ax.axvline(shape, color=FIT_COLOUR, linewidth=0.9, linestyle="--")
    ax.plot([shape], [r], "o", color=FIT_COLOUR, markersize=7, gid="maximum", label="Maximum")
    ax.annotate(
        spell_number(shape),
        (shape, 0),
        xycoords=ax.get_xaxis_transform(),
        xytext=(-4 if place > len(shapes) / 2 else 4, 4),
        textcoords="offset points",
        ha="right" if place > len(shapes) / 2 else "left",
        color=FIT_COLOUR,
        fontsize="small",
    )


def _draw_function(ax: Axes, panel: Panel, kind: str, value_name: str, style: Style) -> None:
    # A rise over the gap between two neighbours scatters across powers of ten.
    scattered = kind in ("pdf", "hf")
    values, heights = panel.column("value"), panel.column(kind)
    known = heights > 0 if scattered else np.isfinite(heights)
    _set_up(ax.xaxis, value_name)
    _set_up(ax.yaxis, _FUNCTION_NAMES[kind], logarithmic=scattered)
    x, y = fitted_function(panel, kind)
    if kind in ("cdf", "sf", "chf"):
        ax.update_datalim([(values[0], 1 if kind == "sf" else 0)])
    elif len(amid := y[(x >= values[0]) & (x <= values[-1])]):
        # The curve's upper half stays in view, even where the points all miss it.
        ax.update_datalim([(values[0], np.median(amid)), (values[-1], np.quantile(amid, 0.99))])
    _draw_points(ax, values[known], heights[known], style)
    _draw_fit(ax, x, y, f"Fitted curve{BY_METHOD[panel.method]}", style)
    if not scattered:
        shade_bounds(ax, panel, style.fit, HEIGHTS[kind])
        p = panel.marked_cdf
        ax.update_datalim(np.column_stack([panel.family.quantile(p, *panel.parameters), HEIGHTS[kind](p)]))
    _draw_along_values(ax, panel, ax.xaxis, style)


def _line(ax: Axes, panel: Panel, fitted: Floats, q: Floats, *, on_paper: bool) -> tuple[Floats, Floats]:
    """The line's x and y. It reaches the marks, and has a range of its own if the points make no plot."""

    def along(q: Floats) -> Floats:
        return np.array([panel.family.value_at(q, *panel.parameters), q])[:: 1 if on_paper else -1]

    in_view = np.r_[panel.marked_cdf, _SPAN_WITHOUT_PLOT if panel.fit["ppcc"] is None else []]
    ax.update_datalim(along(panel.standard(in_view)).T)
    further = in_view if panel.bounds is None else np.r_[in_view, panel.bounds["cdf"]]
    if not len(further):
        return (fitted, q) if on_paper else (q, fitted)
    x, y = along(np.sort(np.r_[q, panel.standard(further)]))
    return x, y


def _on_the_line(panel: Panel, *names: str) -> list[Floats]:
    """A position of 0 or 1 may have no finite quantile, and then no place on the paper."""
    shown = np.isfinite(panel.column("theoretical"))
    return [panel.column(name)[shown] for name in names]


def _set_up(axis: Axis, label: str, *, logarithmic: bool = False) -> None:
    set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
    set_scale("log" if logarithmic else "linear")
    set_value_ticks(axis)
    text, properties = literally(label)
    axis.set_label_text(shorten(text, _LONGEST_LABEL), **properties)


def _draw_points(ax: Axes, x: Floats, y: Floats, style: Style) -> None:
    size, alpha = (5, 0.9) if len(x) <= 60 else (3.6, 0.75) if len(x) <= 1000 else (2.8, 0.6)
    (points,) = ax.plot(
        x, y, style.marker, color=style.points, markersize=size, markeredgewidth=0, alpha=alpha
    )
    points.set(gid="points", label="Observed", zorder=3)


def _draw_fit(ax: Axes, x: Floats, y: Floats, label: str, style: Style) -> None:
    """Added as a plain artist, so that the data alone sets the axes' limits."""
    line = Line2D(x, y, color=style.fit, linewidth=1.4, gid="fit", label=label)
    # Thousands of points would bury the line.
    line.set(zorder=4 if len(ax.lines[-1].get_xydata()) > 1000 else 2, in_layout=False)  # type: ignore[arg-type]
    ax.add_artist(line)


def _draw_along_values(ax: Axes, panel: Panel, axis: Axis, style: Style) -> None:
    _draw_censored(ax, panel, axis, style)
    rule = ax.axvline if axis is ax.xaxis else ax.axhline
    for value in panel.marked if style.row == 0 else ():
        rule(value, color=NEUTRAL_COLOUR, linewidth=1, linestyle=":", gid="at")


def _draw_censored(ax: Axes, panel: Panel, axis: Axis, style: Style) -> None:
    """Marks along the value axis, pointing to where the true values lie."""
    values = panel.censored[panel.censored > 0] if axis.get_scale() == "log" else panel.censored
    if not len(values):
        return
    edge, left = np.full(len(values), _RUG_OFFSET * (1 + style.row)), panel.left_censored
    margin = 0.08 + _RUG_OFFSET * style.row
    if axis is ax.xaxis:
        (marks,) = ax.plot(values, edge, "<" if left else ">", transform=ax.get_xaxis_transform())
        ax.set_ymargin(margin)
    else:
        (marks,) = ax.plot(edge, values, "v" if left else "^", transform=ax.get_yaxis_transform())
        ax.set_xmargin(margin)
    marks.set(color=style.censored, markersize=5, markeredgewidth=0, alpha=0.8 if len(values) < 60 else 0.35)
    marks.set(gid="censored", label="Below the limit" if left else "Censored")
