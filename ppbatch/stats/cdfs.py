"""The inverse of each standard quantile function, with scipy.special alone."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.stats import quantiles


def _laplace(q: Floats) -> Floats:
    tail = np.exp(-np.abs(q)) / 2
    return np.where(q < 0, tail, 1 - tail)


def _exponential(q: Floats) -> Floats:
    return -np.expm1(-np.maximum(q, 0))


def _box_cox_exponent(q: Floats, shape: Floats) -> Floats:
    """ln(1 + shape * q) / shape, which is infinite beyond the end of the support."""
    return np.where(shape == 0, q, np.log1p(np.maximum(shape * q, -1)) / shape)


def _pearson3(q: Floats, skew: Floats) -> Floats:
    half = skew / 2
    arguments = half**-2.0, np.maximum((q + 1 / half) / half, 0)
    skewed = np.where(half < 0, special.gammaincc(*arguments), special.gammainc(*arguments))
    return np.where(np.abs(skew) < quantiles.NEGLIGIBLE_SKEW, special.ndtr(q), skewed)


_CDFS: dict[Callable[..., Floats], Callable[..., Floats]] = {
    quantiles.normal: special.ndtr,
    quantiles.logistic: special.expit,
    quantiles.laplace: _laplace,
    quantiles.cauchy: lambda q: np.arctan2(1, -q) / np.pi,
    quantiles.uniform: lambda q: np.clip(q, 0, 1),
    quantiles.exponential: _exponential,
    quantiles.gumbel_max: lambda q: np.exp(-np.exp(-q)),
    quantiles.gumbel_min: lambda q: _exponential(np.exp(q)),
    quantiles.rayleigh: lambda q: _exponential(q * np.abs(q) / 2),
    quantiles.halfnormal: lambda q: special.erf(np.maximum(q, 0) / np.sqrt(2)),
    quantiles.weibull: lambda q, shape: _exponential(np.maximum(q, 0) ** shape),
    quantiles.lognormal: lambda q, shape: special.ndtr(np.log(np.maximum(q, 0)) / shape),
    quantiles.gamma: lambda q, shape: special.gammainc(shape, np.maximum(q, 0)),
    quantiles.gev: lambda q, shape: np.exp(-np.exp(_box_cox_exponent(-q, shape))),
    quantiles.genpareto: lambda q, shape: _exponential(_box_cox_exponent(q, shape)),
    quantiles.pearson3: _pearson3,
    quantiles.student: lambda q, shape: special.stdtr(shape, q),
    quantiles.tukeylambda: special.tklmbda,
}


def cdf_of(function: Callable[..., Floats]) -> Callable[..., Floats]:
    return function.cdf if isinstance(function, quantiles.ScipyQuantile) else _CDFS[function]
