"""The fitted distribution as curves."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.plots.paper.panels import Panel
from ppbatch.stats.families import Paper

# What the kinds that follow the CDF show up the side.
HEIGHTS: dict[str, Callable[[Floats], Floats]] = {
    "cdf": lambda p: p,
    "sf": lambda p: 1 - p,
    "chf": lambda p: -np.log1p(-p),
}
_LOGITS = np.linspace(-20, 20, 1001)
_LOGIT_STEP = 1e-3


def fitted_function(panel: Panel, kind: str) -> tuple[Floats, Floats]:
    """Values, and the fitted cdf, sf, chf, pdf or hf at them.

    A family is known by its quantile function alone, so the curve is traced by probability.
    """
    p = special.expit(_LOGITS)
    x = panel.family.quantile(p, *panel.parameters)
    y = HEIGHTS[kind](p) if kind in HEIGHTS else _density(panel) / (1 if kind == "pdf" else 1 - p)
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if kind in ("cdf", "sf"):  # These stay flat, out to any outlier.
        lowest, highest = panel.column("value")[[0, -1]]
        return np.r_[min(lowest, x[0]), x, max(highest, x[-1])], np.r_[y[0], y, y[-1]]
    return x, y


def _density(panel: Panel) -> Floats:
    shape, loc, scale = panel.parameters
    if panel.family.paper is Paper.LINEAR:
        loc = np.zeros_like(loc)  # A large offset would swallow the small differences.
    below, above = special.expit(_LOGITS - _LOGIT_STEP), special.expit(_LOGITS + _LOGIT_STEP)
    low, high = (panel.family.quantile(p, shape, loc, scale) for p in (below, above))
    with np.errstate(all="ignore"):
        return np.where(high > low, (above - below) / (high - low), np.nan)
