"""Ways up a log-likelihood. Each ends at a maximum or returns NaN."""

import math
from typing import NamedTuple

from ppbatch.kernels.estimators.likelihood.samples import Sample, moved, surface_at
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, routine
from ppbatch.kernels.machine.exponentials import exp
from ppbatch.kernels.machine.simd import LANES, add, fma, load, multiply, splat, store, subtract

_MOST_STEPS = 300
_MOST_HALVINGS = 60
# Newton's method squares the error and Halley's cubes it, so after such a step none is left.
_LAST_NEWTON_STEP, _LAST_HALLEY_STEP = 1e-8, 3e-6
# Beside a barrier steps are short although much is left to gain.
_LAST_GAIN = 1e-6
_ROUNDING = 1e-12
_NEAR_SCALES = 10.0
_NARROWEST_BRACKET = 1e-14


class Peak(NamedTuple):
    location: float
    scale: float
    value: float


@inlined
def no_peak() -> Peak:
    return Peak(math.nan, math.nan, math.nan)


@routine
def climb(sample: Sample, location: float, scale: float, hold_location: bool) -> Peak:
    """Newton's method, halving any step that loses."""
    here = surface_at(sample, location, scale)
    for _ in range(_MOST_STEPS):
        # From far out in a tail, the location is as well known as its distance from the data.
        unit = max(1.0, abs(location) / (_NEAR_SCALES * scale))
        aa, ab, bb, slope = here.aa * unit * unit, here.ab * unit, here.bb, here.a * unit
        if hold_location:
            aa, ab, slope = -1.0, 0.0, 0.0
        concave = bb < 0 and aa * bb > ab * ab
        if not concave:
            upward = (aa + bb) / 2 + math.hypot((aa - bb) / 2, ab)
            shift = 2 * max(upward, 0.0) + 1e-6 * (abs(aa) + abs(bb))
            aa, bb = aa - shift, bb - shift
        determinant = aa * bb - ab * ab
        a, b = (ab * here.b - bb * slope) / determinant, (ab * slope - aa * here.b) / determinant
        gain = (a * slope + b * here.b) / 2
        if not math.isfinite(gain + here.value):
            break
        if concave and max(abs(a), abs(b)) < _LAST_NEWTON_STEP and gain < _LAST_GAIN:
            location, scale = moved(location, scale, a * unit, b)
            return Peak(location, scale, here.value + gain)
        share = 1.0 if b > -0.9 else -0.9 / b
        floor = here.value - _ROUNDING * (abs(here.value) + sample.failures * (1 + abs(math.log(scale))))
        for _ in range(_MOST_HALVINGS):
            next_location, next_scale = moved(location, scale, share * a * unit, share * b)
            here = surface_at(sample, next_location, next_scale)
            if here.value >= floor:
                break
            share /= 2
        if not here.value >= floor:
            break
        location, scale = next_location, next_scale
    return no_peak()


@routine
def bracket(sample: Sample, location: float, scale: float, low: float, high: float, hold_scale: bool) -> Peak:
    """Find where the slope in the location changes sign between `low` and `high`, which may be infinite.

    This needs no curvature, which a held slope or a straight tail can take away.
    """
    reach, last, before_last = scale, math.inf, math.inf
    for _ in range(_MOST_STEPS):
        if not hold_scale:
            scale = climb(sample, location, scale, True).scale
        here = surface_at(sample, location, scale)
        if math.isnan(here.a):
            break
        if here.a > 0:
            low = location
        else:
            high = location
        bend = here.aa if hold_scale else here.aa - (here.ab + here.a) ** 2 / here.bb
        step = -here.a / bend * scale
        narrow = high - low <= _NARROWEST_BRACKET * max(scale, abs(location))
        short = bend < 0 and abs(step) < _NARROWEST_BRACKET * scale
        if here.a == 0 or narrow or (short and here.a * step < _LAST_GAIN * scale):
            return Peak(location, scale, here.value)
        if not (low < location + step < high and abs(step) <= min(reach, before_last / 2)):
            reach *= 2
            step = (low + high) / 2 - location if high - low < math.inf else math.copysign(reach, here.a)
        location, last, before_last = location + step, abs(step), last
    return no_peak()


@inlined
def solve_extreme(sample: Sample, mean: float, scale: float, hold_scale: bool) -> Peak:
    """For the hazard exp(z) without left censoring, where the best location at a scale is a formula.

    That leaves one rising equation in 1 / scale, for Halley's method. `mean` is that of the observed values.
    """
    y, weights, size, failures = sample.y, sample.weights, sample.size, sample.failures
    top = max(y[sample.exact - 1], y[size - 1])
    store(y, size, splat(top))
    store(weights, size, splat(0.0))
    rate, low, high = 1 / scale, 0.5 / (top - mean), math.inf
    if not hold_scale:
        rate = max(rate, 2 * low)
    for _ in range(_MOST_STEPS):
        sum_0 = sum_1 = sum_2 = sum_3 = splat(0.0)
        for at in range(0, size, LANES):
            z = multiply(subtract(load(y, at), splat(top)), splat(rate))
            term = multiply(exp(z), load(weights, at))
            once = multiply(term, z)
            twice = multiply(once, z)
            sum_0, sum_1, sum_2 = add(sum_0, term), add(sum_1, once), add(sum_2, twice)
            sum_3 = fma(twice, z, sum_3)
        total = simd.total(sum_0)
        first, second = simd.total(sum_1) / total, simd.total(sum_2) / total
        variance, skew = (
            second - first * first,
            simd.total(sum_3) / total - first * (3 * second - 2 * first**2),
        )
        gap = first + rate * (top - mean)
        miss, rise = gap - 1, gap + variance
        step = 0.0 if hold_scale else -miss * rise / (rise * rise - miss * (variance + skew / 2))
        if hold_scale or (abs(step) < _LAST_HALLEY_STEP and abs(miss) < 0.5):
            shift = math.log(total / failures) + step * (first + step * (variance / 2 + step * skew / 6))
            rate *= 1 + step
            value = failures * (math.log(rate) + rate * (mean - top) - shift - 1)
            return Peak(top + shift / rate, 1 / rate, value)
        if miss < 0:
            low = rate
        else:
            high = rate
        rate *= 1 + step
        if not low < rate < high:
            rate = 4 * low if high == math.inf else math.sqrt(low) * math.sqrt(high)
    return no_peak()
