"""The table of distribution families."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.goodness.agreement import FREE, HELD_ORIGIN, HELD_SLOPE
from ppbatch.stats import quantiles
from ppbatch.stats.cdfs import cdf_of


class Paper(enum.Enum):
    """What is plotted against the standard quantile, and so what the line's coefficients mean."""

    LINEAR = "location and scale"
    ORIGIN = "through the origin"
    LOG = "log paper"
    LOG10 = "log10 of the data"


class Axis(enum.Enum):
    """The function of the shape in which the PPCC is smoothest."""

    LINEAR = enum.auto()
    LOG = enum.auto()
    RECIPROCAL = enum.auto()


@dataclass(frozen=True)
class ShapeRange:
    low: float
    high: float
    axis: Axis = Axis.LINEAR

    def shape_at(self, place: Floats) -> Floats:
        """Map places from -1 to 1 onto the range, with exact ends."""
        low, high = self._onto_axis(np.array([self.low, self.high]))
        along = (low + high) / 2 + place * (high - low) / 2
        shape = np.exp(along) if self.axis is Axis.LOG else self._onto_axis(along)
        return np.where(place <= -1, self.low, np.where(place >= 1, self.high, shape))

    def place_of(self, shape: Floats) -> Floats:
        low, high = self._onto_axis(np.array([self.low, self.high]))
        return (2 * self._onto_axis(shape) - low - high) / (high - low)

    def _onto_axis(self, shape: Floats) -> Floats:
        if self.axis is Axis.LOG:
            return np.log(shape)
        return 1 / shape if self.axis is Axis.RECIPROCAL else shape


@dataclass(frozen=True)
class Standard:
    """A standard quantile function: without a shape, with a fixed one, or with a range to search.

    Families that share one, as weibull and gumbel_min do, share its tables. `held` says what the line may
    not fit, which matters to the test of fit and to the choice of a shape.
    """

    function: Callable[..., Floats]
    shape: float | None = None
    search: ShapeRange | None = None
    held: int = FREE

    def __call__(self, p: Floats, shape: Any = None) -> Floats:
        shape = self.shape if shape is None else shape
        with np.errstate(all="ignore"):
            q = self.function(p) if shape is None else self.function(p, np.asarray(shape))
        if self.search is None:
            return q
        lowest, highest = _ends_kept(self)
        if not lowest:
            q = np.where(p == 0, -np.inf, q)
        return q if highest else np.where(p == 1, np.inf, q)

    def cdf(self, q: Floats, shape: Any = None) -> Floats:
        shape, function = self.shape if shape is None else shape, cdf_of(self.function)
        with np.errstate(all="ignore"):
            return function(q) if shape is None else function(q, np.asarray(shape))

    def fixed_at(self, shape: float) -> Standard:
        return replace(self, shape=shape, search=None)


@functools.lru_cache(maxsize=64)
def _ends_kept(standard: Standard) -> tuple[bool, bool]:
    """Shapes compete on the same points, so a position of 0 or 1 counts only if every shape bounds it."""
    assert standard.search is not None
    shapes = standard.search.shape_at(np.linspace(-1, 1, 9))
    with np.errstate(all="ignore"):
        lowest, highest = np.isfinite(standard.function(np.array([[0.0], [1.0]]), shapes))
    return bool(lowest.all()), bool(highest.all())


@dataclass(frozen=True)
class Family:
    """A family as a run uses it. On log paper the shape is slope ** `shape_power`, or is `fixed_shape`."""

    name: str
    scipy_name: str
    standard: Standard
    paper: Paper = Paper.LINEAR
    shape_power: int = -1
    fixed_shape: float | None = None

    @property
    def fitted_parameters(self) -> int:
        return (2 if self.tested.held == FREE else 1) + (self.standard.search is not None)

    @property
    def tested(self) -> Standard:
        """The standard whose null tables serve this family's line."""
        if self.paper is Paper.ORIGIN:
            return replace(self.standard, held=HELD_ORIGIN)
        return self.standard if self.fixed_shape is None else replace(self.standard, held=HELD_SLOPE)

    @property
    def logarithmic(self) -> bool:
        return self.paper in (Paper.LOG, Paper.LOG10)

    def value_at(self, q: Floats, shape: Floats, loc: Floats, scale: Floats) -> Floats:
        """The fitted line, in the data's units, at the standard quantile `q`."""
        with np.errstate(all="ignore"):
            if self.paper is Paper.LOG:
                return scale * np.exp(q * shape**self.shape_power)
            return 10 ** (loc + scale * q) if self.paper is Paper.LOG10 else loc + scale * q

    def standard_at(self, x: Floats, shape: Floats, loc: Floats, scale: Floats) -> Floats:
        """The inverse of `value_at`. Log paper has what is not positive at minus infinity."""
        with np.errstate(all="ignore"):
            if self.paper is Paper.LOG:
                return np.log(np.maximum(x, 0) / scale) / shape**self.shape_power
            return ((np.log10(np.maximum(x, 0)) if self.paper is Paper.LOG10 else x) - loc) / scale

    def line_on_paper(self, shape: Floats, loc: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The intercept and slope of the data, or of its natural logarithm, on the standard quantile."""
        if self.paper is Paper.LOG:
            return np.log(scale), shape**self.shape_power
        return (loc * np.log(10), scale * np.log(10)) if self.paper is Paper.LOG10 else (loc, scale)

    def quantile(self, p: Floats, shape: Floats, loc: Floats, scale: Floats) -> Floats:
        return self.value_at(self.standard(p, shape if self.standard.search else None), shape, loc, scale)

    def cdf(self, x: Floats, shape: Floats, loc: Floats, scale: Floats) -> Floats:
        q = self.standard_at(x, shape, loc, scale)
        return self.standard.cdf(q, shape if self.standard.search else None)


def _searched(function: Callable[..., Floats], low: float, high: float, axis: Axis = Axis.LINEAR) -> Standard:
    return Standard(function, search=ShapeRange(low, high, axis))


FAMILIES = {
    family.name: family
    for family in (
        Family("normal", "norm", Standard(quantiles.normal)),
        Family("logistic", "logistic", Standard(quantiles.logistic)),
        Family("laplace", "laplace", Standard(quantiles.laplace)),
        Family("cauchy", "cauchy", Standard(quantiles.cauchy)),
        Family("uniform", "uniform", Standard(quantiles.uniform)),
        Family("exponential", "expon", Standard(quantiles.exponential)),
        Family("gumbel_max", "gumbel_r", Standard(quantiles.gumbel_max)),
        Family("gumbel_min", "gumbel_l", Standard(quantiles.gumbel_min)),
        Family("rayleigh", "rayleigh", Standard(quantiles.rayleigh)),
        Family("halfnormal", "halfnorm", Standard(quantiles.halfnormal)),
        Family("exponential1", "expon", Standard(quantiles.exponential), Paper.ORIGIN),
        Family("lognormal", "lognorm", Standard(quantiles.normal), Paper.LOG, shape_power=1),
        Family("weibull", "weibull_min", Standard(quantiles.gumbel_min), Paper.LOG),
        Family("loglogistic", "fisk", Standard(quantiles.logistic), Paper.LOG),
        Family("frechet", "invweibull", Standard(quantiles.gumbel_max), Paper.LOG),
        Family("pareto", "pareto", Standard(quantiles.exponential), Paper.LOG),
        Family("weibull3", "weibull_min", _searched(quantiles.weibull, 0.1, 50, Axis.LOG)),
        Family("lognormal3", "lognorm", _searched(quantiles.lognormal, 0.01, 4, Axis.LOG)),
        Family("gamma", "gamma", _searched(quantiles.gamma, 0.05, 500, Axis.LOG)),
        Family("gamma2", "gamma", _searched(quantiles.gamma, 0.05, 500, Axis.LOG), Paper.ORIGIN),
        Family("gev", "genextreme", _searched(quantiles.gev, -1, 1)),
        Family("genpareto", "genpareto", _searched(quantiles.genpareto, -1, 1)),
        Family("pearson3", "pearson3", _searched(quantiles.pearson3, -4, 4)),
        Family("logpearson3", "pearson3", _searched(quantiles.pearson3, -4, 4), Paper.LOG10),
        Family("t", "t", _searched(quantiles.student, 1, 200, Axis.RECIPROCAL)),
        Family("tukeylambda", "tukeylambda", _searched(quantiles.tukeylambda, -2, 2)),
    )
}

SCREENED_BY_DEFAULT = (
    "normal", "lognormal", "weibull", "exponential", "gumbel_max", "logistic", "uniform", "gamma", "gev",
)  # fmt: skip
