"""Probability plots, distribution fits and tests of fit for millions of groups.

The names in `__all__` are the public interface. Every submodule is private.
"""

from ppbatch.api import critical_value, fit, fit_expr, monitor, plotting_positions, points, ppcc_curve, screen
from ppbatch.errors import PPBatchError
from ppbatch.plots.api import plot, report
from ppbatch.summary import Summary
from ppbatch.version import __version__

__all__ = [
    "PPBatchError",
    "Summary",
    "__version__",
    "critical_value",
    "fit",
    "fit_expr",
    "monitor",
    "plot",
    "plotting_positions",
    "points",
    "ppcc_curve",
    "report",
    "screen",
]
