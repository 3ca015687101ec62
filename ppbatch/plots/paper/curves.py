"""The fitted distribution as curves: its functions, and the band in which its order statistics fall."""

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.plots.paper.panels import Panel
from ppbatch.plots.wording import positive_units
from ppbatch.stats.families import Paper

BAND_LEVEL = 0.95
_LOGITS = np.linspace(-20, 20, 1001)
_LOGIT_STEP = 1e-3


def order_statistic_band(panel: Panel, ranks: Floats) -> tuple[Floats, Floats]:
    """The limits of the value at each rank: the CDF at rank i of n follows Beta(i, n - i + 1)."""
    tail, n = (1 - BAND_LEVEL) / 2, positive_units(panel.fit)
    low, high = (
        panel.family.quantile(special.betaincinv(ranks, n - ranks + 1, p), *panel.parameters)
        for p in (tail, 1 - tail)
    )
    return low, high


def fitted_function(panel: Panel, kind: str) -> tuple[Floats, Floats]:
    """Values, and the fitted cdf, sf, chf, pdf or hf at them.

    A family is known by its quantile function alone, so the curve is traced by probability.
    """
    p = special.expit(_LOGITS)
    x = panel.family.quantile(p, *panel.parameters)
    if kind in ("pdf", "hf"):
        y = _density(panel) / (1 if kind == "pdf" else 1 - p)
    else:
        y = {"cdf": p, "sf": 1 - p, "chf": -np.log1p(-p)}[kind]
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
