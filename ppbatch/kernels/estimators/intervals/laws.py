"""Standard laws, with or without a shape c: their terms in a log-likelihood, and their quantiles."""

import math
from typing import NamedTuple

from ppbatch.kernels.estimators.likelihood.terms import (
    DECAY,
    EXTREME,
    FLAT,
    TWO_SIDED_DECAY,
    Term,
    exact_term,
    left_term,
    right_term,
)
from ppbatch.kernels.estimators.shaped.gamma import gamma_normaliser, gamma_tail
from ppbatch.kernels.machine.compile import inlined, routine

# The GEV has SciPy's shape c. LOG_GAMMA is the logarithm of a gamma over its mean, with c = ln(shape).
GEV, LOG_GAMMA = FLAT + 1, FLAT + 2

_MOST_STEPS = 100
_SHAPE_STEP = 1e-3


class Law(NamedTuple):
    """`form` describes the data on its paper, or its negative if `mirrored`. c lies from `low` to `high`."""

    form: int
    mirrored: bool
    logarithmic: bool
    holds_scale: bool
    low: float
    high: float


@inlined
def constants(form: int, c: float) -> tuple[float, float]:
    """What `density` and `tail` need of the shape."""
    if form == LOG_GAMMA:
        return math.exp(c), gamma_normaliser(math.exp(c))[0]
    return c, 0.0


@inlined
def _exponent(z: float, c: float) -> float:
    """The GEV's ln(-ln F)."""
    return math.log1p(-c * z) / c if c else -z


@routine
def density(form: int, z: float, shape: float, normaliser: float) -> Term:
    """The log of the density, with two derivatives. A `shape` rounds off a kink over that width."""
    if form == LOG_GAMMA:
        excess = math.expm1(z)
        return normaliser + shape * (z - excess), -shape * excess, -shape * (1 + excess)
    if form == GEV:
        if shape * z >= 1:
            return -math.inf, 0.0, 0.0
        u, fall = _exponent(z, shape), 1 / (1 - shape * z)
        power = math.exp(u)
        slope = 1 - shape - power
        return (1 - shape) * u - power, -slope * fall, -(power + slope * shape) * fall * fall
    if form == TWO_SIDED_DECAY and shape > 0:
        size = math.sqrt(z * z + shape * shape)
        return -size, -z / size, -shape * shape / (size * size * size)
    if form >= DECAY and (z < 0 or (form == FLAT and z > 1)):
        return -math.inf, 0.0, 0.0
    return exact_term(form, z)


@routine
def tail(form: int, z: float, shape: float, normaliser: float, above: bool) -> Term:
    """The log of the probability above or below z, with two derivatives."""
    if form == LOG_GAMMA:
        ratio = math.exp(z)
        if not 0 < shape * ratio < math.inf:
            return -math.inf if above == (z > 0) else 0.0, 0.0, 0.0
        value, slope = gamma_tail(shape, normaliser, ratio, above)
        return value, slope, slope * (shape * (1 - ratio) - slope)
    if form == GEV:
        if shape * z >= 1:
            return -math.inf if above == (shape > 0) else 0.0, 0.0, 0.0
        u, fall = _exponent(z, shape), 1 / (1 - shape * z)
        value, slope, bend = left_term(EXTREME, u) if above else right_term(EXTREME, u)
        return value, -slope * fall, (bend - slope * shape) * fall * fall
    return right_term(form, z) if above else left_term(form, z)


@routine
def variate_at(form: int, z: float, c: float) -> tuple[float, float]:
    """A measure of the probability below z that is free of the shape, and its derivative.

    It is z itself without a shape, Gumbel's reduced variate for the GEV, and the log odds for the gamma.
    """
    if form == GEV:
        return -_exponent(z, c) if c * z < 1 else math.copysign(math.inf, c), 1 / (1 - c * z)
    if form == LOG_GAMMA:
        shape, normaliser = constants(form, c)
        value, slope, _ = tail(form, z, shape, normaliser, z > 0)
        rest = -math.expm1(value)
        odds = value - math.log(rest)
        return -odds if z > 0 else odds, abs(slope) / rest
    return z, 1.0


@routine
def _standard_value(form: int, variate: float, c: float, z: float) -> float:
    """Invert `variate_at`, starting from z."""
    if form == GEV:
        return -math.expm1(-c * variate) / c if c else variate
    for _ in range(_MOST_STEPS):
        found, rise = variate_at(form, z, c)
        step = (variate - found) / rise
        z += min(step, 1 + max(-z, 0.0) / 2)
        if not abs(step) > 1e-9:
            return z
    return math.nan


@routine
def quantile(form: int, variate: float, c: float) -> Term:
    """The standard value at a variate, and two derivatives in c. NaN asks for a gamma's ln(scale / mean)."""
    if form < GEV:
        return variate, 0.0, 0.0
    if math.isnan(variate):
        return -c, -1.0, 0.0
    z = _standard_value(form, variate, c, 0.0)
    down = _standard_value(form, variate, c - _SHAPE_STEP, z)
    up = _standard_value(form, variate, c + _SHAPE_STEP, z)
    return z, (up - down) / (2 * _SHAPE_STEP), (up - 2 * z + down) / _SHAPE_STEP**2
