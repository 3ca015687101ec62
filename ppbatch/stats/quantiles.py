"""Standard quantile functions: location 0, scale 1 and SciPy's shapes.

They use scipy.special alone, because importing scipy.stats takes longer than most runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ppbatch.arrays import Floats

# Below this skew SciPy too takes Pearson III as normal: the gamma form would cancel badly.
NEGLIGIBLE_SKEW = 1.6e-5


def normal(p: Floats) -> Floats:
    return special.ndtri(p)


def logistic(p: Floats) -> Floats:
    return special.logit(p)


def laplace(p: Floats) -> Floats:
    return np.copysign(np.log(2 * np.minimum(p, 1 - p)), p - 0.5)


def cauchy(p: Floats) -> Floats:
    tail = np.minimum(p, 1 - p)
    return np.where(tail > 0.25, np.tan(np.pi * (p - 0.5)), np.copysign(1 / np.tan(np.pi * tail), p - 0.5))


def uniform(p: Floats) -> Floats:
    return p


def exponential(p: Floats) -> Floats:
    return -np.log1p(-p)


def gumbel_max(p: Floats) -> Floats:
    return -np.log(-np.log(p))


def gumbel_min(p: Floats) -> Floats:
    return np.log(exponential(p))


def rayleigh(p: Floats) -> Floats:
    return np.sqrt(2 * exponential(p))


def halfnormal(p: Floats) -> Floats:
    return np.sqrt(2) * special.erfinv(p)


def weibull(p: Floats, shape: Floats) -> Floats:
    return exponential(p) ** (1 / shape)


def lognormal(p: Floats, shape: Floats) -> Floats:
    return np.exp(shape * normal(p))


def gamma(p: Floats, shape: Floats) -> Floats:
    return special.gammaincinv(shape, p)


def gev(p: Floats, shape: Floats) -> Floats:
    return -special.boxcox(-np.log(p), shape)


def genpareto(p: Floats, shape: Floats) -> Floats:
    return -special.boxcox1p(-p, -shape)


def pearson3(p: Floats, skew: Floats) -> Floats:
    is_normal = np.abs(skew) < NEGLIGIBLE_SKEW
    half = np.where(is_normal, 1.0, skew / 2)
    standard = half * special.gammaincinv(half**-2, np.where(half < 0, 1 - p, p)) - 1 / half
    return np.where(is_normal, normal(p), standard)


def student(p: Floats, shape: Floats) -> Floats:
    # The sign is restored by hand, because stdtrit gives +inf or NaN at 0, depending on its version.
    tail = np.minimum(p, 1 - p)
    return np.copysign(np.where(tail > 0, special.stdtrit(shape, tail), np.inf), p - 0.5)


def tukeylambda(p: Floats, shape: Floats) -> Floats:
    return special.boxcox(p, shape) - special.boxcox1p(-p, shape)


@dataclass(frozen=True)
class ScipyQuantile:
    """The `ppf` of any scipy.stats family. A shape that is None here comes with the call."""

    distribution: Any
    shapes: tuple[float | None, ...]

    def __call__(self, p: Floats, shape: Floats | None = None) -> Floats:
        return self.distribution.ppf(p, *(shape if fixed is None else fixed for fixed in self.shapes))

    def cdf(self, q: Floats, shape: Floats | None = None) -> Floats:
        return self.distribution.cdf(q, *(shape if fixed is None else fixed for fixed in self.shapes))
