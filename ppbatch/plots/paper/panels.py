"""What one panel shows: the engine's points, fit and PPCC curve for a group and a family."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.job import Job, Task
from ppbatch.kernels.fitting.shapes import FEWEST_POINTS
from ppbatch.plots.group_rows import GroupRows
from ppbatch.plots.paper.band import pointwise_band
from ppbatch.plots.paper.bounds import line_bounds
from ppbatch.plots.paper.thinning import thin
from ppbatch.plots.wording import BY_METHOD, Row, positive_units, spell_count, spell_number
from ppbatch.stats.families import Family, Paper

_LARGEST_DRAWN = 1e250
_FARTHEST_MARKED = 1e-9
_KNOTS = special.expit(np.linspace(-10, 10, 5001))


@dataclass(frozen=True, eq=False)
class Panel:
    """`fit` is a row of `fit` or `screen`. `points` and `censored` are thinned.

    `curve`, from `ppcc_curve`, takes their place where asked for. `excuse` says why nothing is drawn.
    With `confidence`, `bounds` takes the place of the pointwise band, whose ends are columns of `points`.
    """

    family: Family
    fit: Row
    points: pl.DataFrame
    censored: Floats
    left_censored: bool
    curve: pl.DataFrame | None = None
    excuse: str | None = None
    method: str = "line"
    at: tuple[float, ...] = ()
    confidence: float | None = None
    bounds: pl.DataFrame | None = None

    def column(self, name: str) -> Floats:
        return self.points[name].to_numpy()

    @property
    def parameters(self) -> tuple[Floats, Floats, Floats]:
        shape, loc, scale = (np.array(self.fit[name], np.float64) for name in ("shape", "loc", "scale"))
        return shape, loc, scale

    def standard(self, p: Floats) -> Floats:
        return self.family.standard(p, self.parameters[0] if self.family.standard.search else None)

    @property
    def marked(self) -> Floats:
        """The values of `at` that an axis can reach."""
        at = np.array(self.at)
        least = 1 / _LARGEST_DRAWN if self.family.logarithmic else -_LARGEST_DRAWN
        return at[(at >= least) & (at <= _LARGEST_DRAWN)]

    @property
    def marked_cdf(self) -> Floats:
        """Where the line crosses the marks, unless that is too far out to show."""
        p = self.family.cdf(self.marked, *self.parameters)
        return p[np.minimum(p, 1 - p) >= _FARTHEST_MARKED]

    @property
    def shown_cdf(self) -> Floats:
        return np.r_[self.column("cdf"), self.marked_cdf]

    @property
    def cautions(self) -> list[str]:
        unbounded = self.bounds is not None and not self.bounds.height
        return ["No confidence bounds are known for this fit."] * unbounded


def job_for(task: Task, family: Family, job: Job) -> Job:
    """The same method, for another task and one family."""
    return replace(job, task=task, families=(family,), p_values=None, quantiles=(), at=(), confidence=None)


def load_panel(rows: GroupRows, job: Job, family: Family, fit: Row, *, with_curve: bool = False) -> Panel:
    if with_curve and fit["ppcc"] is not None:
        quick = replace(
            family, standard=replace(family.standard, function=_Tabulated(family.standard.function))
        )
        curve = rows.run(job_for(Task.CURVE, quick, job).with_curve_shapes(None))
        return Panel(family, fit, pl.DataFrame(), np.empty(0), job.left_censored, curve)
    points = rows.run(job_for(Task.POINTS, family, job)).drop_nulls("value")
    censored = rows.censored_values()
    if job.zeros == "mass" and job.left_censored:
        censored = censored[censored != 0]
    panel = Panel(
        family, fit, points[thin(points["value"].to_numpy())], censored[thin(censored)], job.left_censored
    )
    drawable = fit["scale"] is not None and points.height
    excuse = _why_no_axis(panel) if drawable else _why_no_line(panel, job)
    panel = replace(panel, excuse=excuse, method=job.method, at=job.at, confidence=job.confidence)
    if excuse is not None:
        return panel
    if job.confidence is not None:
        return replace(panel, bounds=line_bounds(rows, job, family, panel.shown_cdf))
    if "upper" in rows.frame.columns:  # Turnbull's points are not order statistics.
        return panel
    band = pointwise_band(rows, job, family, panel.parameters, panel.column("rank"), positive_units(fit))
    return replace(panel, points=panel.points.hstack(band))


@dataclass(frozen=True)
class _Tabulated:
    """A quantile function that interpolates for a large group, too finely for a plot to show it.

    A million exact gamma quantiles take a second, and a PPCC curve needs them at each of its shapes.
    """

    function: Callable[..., Floats]

    def __call__(self, p: Floats, shape: Floats) -> Floats:
        if p.size <= len(_KNOTS):
            return self.function(p, shape)
        q = np.interp(p, _KNOTS, self.function(_KNOTS, shape))
        beyond = (p < _KNOTS[0]) | (p > _KNOTS[-1])
        q[beyond] = self.function(p[beyond], shape)
        return q


def _why_no_axis(panel: Panel) -> str | None:
    """Loggers write the largest float for a missing reading, and an axis around it would overflow."""
    values = np.concatenate([panel.column("value"), panel.censored])
    beyond = np.abs(values) > _LARGEST_DRAWN
    if panel.family.logarithmic:
        beyond |= (values > 0) & (values < 1 / _LARGEST_DRAWN)
    if not beyond.any():
        return None
    return f"No axis can reach the value {spell_number(values[beyond][0])}. Leave such rows out with where."


def _why_no_line(panel: Panel, job: Job) -> str:
    fit, family, values = panel.fit, panel.family, panel.column("value")
    if fit["status"] == "no_estimate":
        return f"No estimate{BY_METHOD[job.method]} exists for these values. Choose another method or family."
    if job.zeros == "mass" and not len(values) and fit["status"] != "too_few":
        if fit["status"] == "constant":
            return "Stuck: every value is 0."
        return "Out of support: a mass of zeros allows no negative value. Leave such rows out with where."
    if fit["status"] == "too_few":
        needed = max(job.min_points, FEWEST_POINTS if family.standard.search else 0)
        dropped = f" {spell_count(fit['n_dropped'], 'unusable value')} dropped." if fit["n_dropped"] else ""
        return f"Too few points: {fit['n_points']:,}, and a line needs {needed:,}.{dropped}"
    if fit["status"] == "constant":
        return f"Stuck: every point has the value {spell_number(values[len(values) // 2], 12)}."
    lowest = values.min(initial=np.inf)
    if (family.logarithmic and lowest <= 0) or (family.paper is Paper.ORIGIN and lowest < 0):
        return (
            f"Out of support: {family.name} paper cannot show the value {spell_number(lowest)}. "
            "Choose another family, or leave such rows out with where."
        )
    return f"Out of support: {family.name} has no line for these values. Choose another family."
