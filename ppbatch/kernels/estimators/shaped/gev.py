"""The log-likelihood of the GEV with SciPy's shape c, through u = ln(1 - c z) / c, where ln F = -exp(u)."""

import math
from typing import Any

from ppbatch.arrays import Floats
from ppbatch.kernels.estimators.likelihood.samples import Sample
from ppbatch.kernels.estimators.likelihood.terms import EXTREME, RIGHT, left_term
from ppbatch.kernels.estimators.shaped.surfaces import ShapedSurface
from ppbatch.kernels.fitting.logarithms import log
from ppbatch.kernels.machine.compile import inlined, routine
from ppbatch.kernels.machine.exponentials import exp
from ppbatch.kernels.machine.simd import (
    LANES,
    add,
    divide,
    fma,
    load,
    load_first,
    multiply,
    splat,
    store,
    subtract,
    total,
    where_above,
)

SCRATCH = 3 * LANES
# Where c and c z are both below this, quotients by c cancel and a series takes over.
_NEAR_GUMBEL = 0.01


@inlined
def _exponent(z: Any, c: float) -> tuple[Any, Any, Any, Any]:
    """1 / (1 - c z), then u and its two derivatives in c."""
    one, w, by_minus_c = splat(1.0), multiply(z, splat(c)), splat(-1 / c if c else 0.0)
    t = subtract(one, w)
    inverse = divide(one, t)
    ratio = multiply(z, inverse)
    square = multiply(ratio, ratio)
    # The second term gives back what rounding t lost.
    u = multiply(subtract(multiply(subtract(w, subtract(one, t)), inverse), log(t)), by_minus_c)
    u_c = multiply(add(ratio, u), by_minus_c)
    u_cc = multiply(fma(splat(2.0), u_c, square), by_minus_c)
    if abs(c) < _NEAR_GUMBEL:
        series = splat(0.0)
        for k in range(9, 1, -1):
            series = fma(series, w, splat(-k * (k - 1) / (k + 1)))
        small, size = splat(_NEAR_GUMBEL**2), multiply(w, w)
        u_cc = where_above(small, size, multiply(multiply(series, z), multiply(z, z)), u_cc)
        u_c = where_above(small, size, multiply(fma(splat(c), u_cc, square), splat(-0.5)), u_c)
        u = where_above(small, size, multiply(fma(splat(c), u_c, ratio), splat(-1.0)), u)
    return inverse, u, u_c, u_cc


@routine
def gev_surface(sample: Sample, location: float, scale: float, c: float, scratch: Floats) -> ShapedSurface:
    """The value is -inf where a unit is impossible."""
    y, weights, exact, by_scale = sample.y, sample.weights, sample.exact, 1 / scale
    first, stop = exact, sample.size
    # A limit beyond an edge of the support says nothing, if the unit lies on the inner side of it.
    if sample.kind == RIGHT:
        while first < stop and c < 0 and (y[first] - location) * by_scale * c >= 1:
            first += 1
    else:
        while first < stop and c > 0 and (y[stop - 1] - location) * by_scale * c >= 1:
            stop -= 1
    outermost = y[exact - 1] if c > 0 else y[0]
    if first < stop:
        outermost = max(outermost, y[stop - 1]) if c > 0 else min(outermost, y[first])
    if not (outermost - location) * by_scale * c < 1:
        return ShapedSurface(-math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    value = a = b = shape = aa = ab = bb = ac = bc = cc = zero = splat(0.0)
    for part in range(2):
        end, observed = stop if part else exact, 0.0 if part else 1.0
        for at in range(first if part else 0, end, LANES):
            weight = load_first(weights, at, end - at, zero)
            z = multiply(
                subtract(load_first(y, at, end - at, splat(location)), splat(location)), splat(by_scale)
            )
            inverse, u, u_c, u_cc = _exponent(z, c)
            if part and sample.kind == RIGHT:
                store(scratch, 0, u)
                for lane in range(LANES):
                    one, two, three = left_term(EXTREME, scratch[lane])
                    scratch[lane], scratch[LANES + lane], scratch[2 * LANES + lane] = one, two, three
                term, slope, bend = load(scratch, 0), load(scratch, LANES), load(scratch, 2 * LANES)
            else:
                bend, power = subtract(zero, exp(u)), splat(observed * (1 - c))
                term, slope = fma(power, u, bend), add(power, bend)
            slope, bend = multiply(slope, weight), multiply(bend, weight)
            seen = multiply(weight, splat(-observed))
            # The derivatives in -z, since u falls by `inverse` per unit of z.
            once, cross = multiply(slope, inverse), fma(bend, u_c, seen)
            twice = multiply(fma(slope, splat(-c), bend), multiply(inverse, inverse))
            mixed, twice_z = multiply(fma(once, z, cross), inverse), multiply(twice, z)
            value, a, b = fma(term, weight, value), add(a, once), fma(once, z, b)
            aa, ab, bb = add(aa, twice), add(ab, twice_z), fma(twice_z, z, bb)
            shape, ac, bc = fma(slope, u_c, fma(seen, u, shape)), add(ac, mixed), fma(mixed, z, bc)
            cc = fma(slope, u_cc, fma(add(cross, seen), u_c, cc))
    n = sample.failures
    return ShapedSurface(
        total(value) - n * math.log(scale), total(a), n - total(b), total(shape),
        total(aa), -total(ab), total(bb) - n, total(ac), -total(bc), total(cc),
    )  # fmt: skip


@routine
def gev_moments(sample: Sample) -> tuple[float, float, float]:
    """The mean and L-scale of the observed values, and roughly their shape (Hosking and others 1985)."""
    below = mean = second = third = 0.0
    each = 1 / sample.failures
    for row in range(sample.exact):
        share = sample.weights[row] * each
        place, part = 2 * below + share - 1, share * sample.y[row]
        mean, second = mean + part, second + part * place
        third += part * (1.5 * place * place + 0.5 * share * share - 0.5)
        below += share
    if not second > 0:
        return mean, 0.0, 0.0
    excess = 2 / (3 + third / second) - math.log(2) / math.log(3)
    return mean, second, excess * (7.859 + 2.9554 * excess)


@routine
def gev_start(sample: Sample, mean: float, spread: float, c: float) -> tuple[float, float]:
    """A location and scale that match the mean and L-scale, widened until every unit is plausible."""
    y, near = sample.y, min(max(c, -0.8), 1.0) if abs(c) > 1e-4 else 1e-4
    factorial = math.gamma(1 + near)
    scale = spread * near / ((1 - math.exp(-near * math.log(2))) * factorial)
    location, low, high = mean - scale * (1 - factorial) / near, y[0], y[sample.exact - 1]
    if sample.size > sample.exact and sample.kind == RIGHT:
        high = max(high, y[sample.size - 1])
        scale = max(scale, (high - location) / 4)
    elif sample.size > sample.exact:
        low = min(low, y[sample.exact])
    edge = c * ((high if c > 0 else low) - location)
    return location, max(scale, (location - low) / 4, 1.15 * edge)
