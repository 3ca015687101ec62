"""The log-likelihood of the gamma at the origin, in its mean and c = ln(shape)."""

import math

from ppbatch.kernels.estimators.likelihood.samples import Sample
from ppbatch.kernels.estimators.likelihood.terms import RIGHT
from ppbatch.kernels.estimators.shaped.surfaces import ShapedSurface
from ppbatch.kernels.fitting.logarithms import log
from ppbatch.kernels.machine.compile import routine
from ppbatch.kernels.machine.simd import LANES, add, fma, load_first, splat, subtract, total

_ASYMPTOTIC_SHAPE = 15.0
_MOST_TERMS = 100_000
_LEAST_NORMAL = 2.3e-308
# A tail's derivatives in c are differences over five points this far apart.
_STEP = 0.005


@routine
def log_gap(sample: Sample) -> float:
    """The sum of ln y - y + 1 over the observed values, whose mean must be 1. The fit needs no more."""
    if not sample.y[0] > _LEAST_NORMAL:
        return math.nan
    gap = splat(0.0)
    for at in range(0, sample.exact, LANES):
        y = load_first(sample.y, at, sample.exact - at, splat(1.0))
        weight = load_first(sample.weights, at, sample.exact - at, splat(0.0))
        gap = fma(add(log(y), subtract(splat(1.0), y)), weight, gap)
    return total(gap)


@routine
def gamma_normaliser(shape: float) -> tuple[float, float, float]:
    """k ln k - k - ln Gamma(k) at the shape k, and two derivatives, from Stirling's series further up."""
    k, product, once, twice = shape, 1.0, 0.0, 0.0
    while k < _ASYMPTOTIC_SHAPE:
        k, product, once, twice = k + 1, product * k, once + 1 / k, twice + 1 / (k * k)
    r = 1 / k
    s, shrink = r * r, math.log(shape * r) if k > shape else 0.0
    rest = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    value = (0.5 + shape - k) * math.log(k) + shape * shrink + (k - shape) + math.log(product) - rest
    once += shrink + r / 2 + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    twice += s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))
    return value - math.log(2 * math.pi) / 2, once, 1 / shape - r - twice


@routine
def gamma_tail(shape: float, normaliser: float, ratio: float, above: bool) -> tuple[float, float]:
    """The log of the probability beyond `ratio` times the mean, and its derivative in ln(ratio)."""
    z, front = shape * ratio, normaliser + shape * (math.log(ratio) - (ratio - 1))
    by_series = z < shape + 1
    if by_series:
        term = factor = 1 / shape
        for k in range(1, _MOST_TERMS):
            term *= z / (shape + k)
            factor += term
            if term < 1e-17 * factor:
                break
    else:
        # Legendre's continued fraction, by Lentz's method.
        base, upper = z + 1 - shape, math.inf
        factor = lower = 1 / base
        for k in range(1, _MOST_TERMS):
            base += 2
            lower, upper = 1 / (base + k * (shape - k) * lower), base + k * (shape - k) / upper
            factor *= lower * upper
            if not abs(lower * upper - 1) > 4e-16:
                break
    value, slope = front + math.log(factor), 1 / factor
    if by_series == above:
        value = math.log1p(-math.exp(value))
        slope = math.exp(front - value)
    return value, -slope if above else slope


@routine
def gamma_surface(sample: Sample, gap: float, mean: float, c: float) -> ShapedSurface:
    """`gap` is the sample's `log_gap`. The location is held, so its curvature is a placeholder."""
    shape, n, rate = math.exp(c), sample.failures, 1 / mean
    normaliser, once, twice = gamma_normaliser(shape)
    misfit = gap + n * (math.log(rate) - (rate - 1))
    value, in_c = n * normaliser + shape * misfit - gap, shape * (n * once + misfit)
    b = bc = shape * n * (1 - rate)
    bb, cc = -shape * n, in_c + shape * shape * n * twice
    for point in range(5 if sample.size > sample.exact else 0):
        beside = shape * math.exp((point - 2) * _STEP)
        normaliser, tails, slopes = gamma_normaliser(beside)[0], 0.0, 0.0
        for row in range(sample.exact, sample.size):
            ratio, weight = sample.y[row] * rate, sample.weights[row]
            tail, slope = gamma_tail(beside, normaliser, ratio, sample.kind == RIGHT)
            tails, slopes = tails + weight * tail, slopes + weight * slope
            if point == 2:
                bb += weight * slope * (shape * (1 - ratio) - 1 - slope)
        if point == 2:
            value, b = value + tails, b + slopes
        first = (1.0, -8.0, 0.0, 8.0, -1.0)[point] / (12 * _STEP)
        in_c, bc = in_c + first * tails, bc + first * slopes
        cc += (-1.0, 16.0, -30.0, 16.0, -1.0)[point] / (12 * _STEP * _STEP) * tails
    return ShapedSurface(value, 0.0, b, in_c, -1.0, 0.0, bb, 0.0, bc, cc)


@routine
def gamma_start(sample: Sample, gap: float) -> tuple[float, float]:
    """A mean and c. For a complete sample Minka's (2002) formula is within 1.5% of the shape."""
    if sample.size > sample.exact:
        time = sample.failures
        if sample.kind == RIGHT:
            for row in range(sample.exact, sample.size):
                time += sample.weights[row] * sample.y[row]
        return time / sample.failures, 0.0
    s = max(-gap / sample.failures, 1e-30)
    return 1.0, math.log((3 - s + math.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s))
