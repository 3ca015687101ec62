"""Shade the pointwise band or the confidence bounds. Neither moves the axes' limits."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from ppbatch.arrays import Floats
from ppbatch.plots.paper.band import BAND_LEVEL
from ppbatch.plots.paper.panels import Panel
from ppbatch.plots.wording import spell_level

_ALPHA = 0.16
# An open bound is drawn this many spans of the line away, far beyond the view.
_OPEN_SPANS, _LARGEST_LOG = 100, 600


def shade_band(ax: Axes, panel: Panel, colour: str) -> None:
    """On probability paper. Rows that lie in intervals have no ranks, and so no band."""
    if "band_low" not in panel.points.columns:
        return
    shown = np.isfinite(q := panel.column("theoretical"))
    low, high = (
        panel.family.quantile(panel.column(end)[shown], *panel.parameters)
        for end in ("band_low", "band_high")
    )
    outline = np.column_stack([np.r_[low, high[::-1]], np.r_[q[shown], q[shown][::-1]]])
    band = Polygon(outline[np.isfinite(outline[:, 0])], facecolor=colour, alpha=_ALPHA, linewidth=0)
    band.set(gid="band", label=f"{spell_level(BAND_LEVEL)} percent pointwise band", in_layout=False)
    ax.add_artist(band)


def shade_bounds(
    ax: Axes, panel: Panel, colour: str, height: Callable[[Floats], Floats], *, values_up: bool = False
) -> None:
    """`height` places a cumulative probability along the axis that does not hold the values."""
    if panel.bounds is None or not panel.bounds.height:
        return
    assert panel.confidence is not None
    p, low, high = (panel.bounds[name].to_numpy() for name in ("cdf", "low", "high"))
    logarithmic = (ax.yaxis if values_up else ax.xaxis).get_scale() == "log"
    values = np.clip(np.r_[low, high[::-1]], *_far_ends(panel, p, logarithmic))
    outline = np.column_stack([values, height(np.r_[p, p[::-1]])])
    shade = Polygon(outline[:, ::-1] if values_up else outline, linewidth=0.7)
    shade.set(facecolor=(colour, _ALPHA), edgecolor=(colour, 0.55), gid="bounds", in_layout=False)
    shade.set_label(f"{spell_level(panel.confidence)} percent confidence bounds")
    ax.add_artist(shade)


def _far_ends(panel: Panel, p: Floats, logarithmic: bool) -> Floats:
    spanned = np.r_[panel.family.quantile(p, *panel.parameters), panel.column("value"), panel.censored]
    spanned = np.log(spanned[spanned > 0]) if logarithmic else spanned
    spanned = spanned[np.isfinite(spanned)]
    ends = np.array([spanned.min(), spanned.max()]) + np.array([-1, 1]) * _OPEN_SPANS * np.ptp(spanned)
    return np.exp(ends.clip(-_LARGEST_LOG, _LARGEST_LOG)) if logarithmic else ends
