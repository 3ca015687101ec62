"""What one unit at the standard value z adds to a log-likelihood, and two derivatives of that in z.

An observed unit's formula carries on past an edge at which the density jumps: the solver keeps to the edge.
"""

import math

from ppbatch.kernels.machine.compile import inlined, routine

Term = tuple[float, float, float]

EXACT, RIGHT, LEFT = range(3)
GAUSSIAN, SIGMOID, TWO_SIDED_DECAY, LORENTZIAN, EXTREME, DECAY, HALF_GAUSSIAN, RADIAL, FLAT = range(9)

_LN_2, _LN_PI, _ROOT_HALF = math.log(2), math.log(math.pi), math.sqrt(0.5)
_LN_ROOT_2_PI = math.log(2 * math.pi) / 2
# Soon after this erfc underflows, and a short continued fraction is already exact.
_FAR_GAUSSIAN_TAIL = 30.0
# Beyond this, 1 - exp(-exp(z)) is exp(z) or 1 to all digits.
_FAR_EXTREME_TAIL = 40.0


@inlined
def exact_term(form: int, z: float) -> Term:
    """The log of the density."""
    if form == GAUSSIAN:
        return -0.5 * z * z - _LN_ROOT_2_PI, -z, -1.0
    if form == SIGMOID:
        small = math.exp(-abs(z))
        share = 1 / (1 + small)
        slope = math.copysign((1 - small) * share, -z)
        return 2 * math.log(share) - abs(z), slope, -2 * small * share * share
    if form == TWO_SIDED_DECAY:
        return -abs(z) - _LN_2, 0.0 if z == 0 else math.copysign(1.0, -z), 0.0
    if form == LORENTZIAN:
        share = 1 / (1 + z * z)
        return math.log(share) - _LN_PI, -2 * z * share, 2 * share * (1 - 2 * share)
    if form == EXTREME:
        hazard = math.exp(z)
        return z - hazard, 1 - hazard, -hazard
    if form == DECAY:
        return -z, -1.0, 0.0
    if form == HALF_GAUSSIAN:
        return _LN_2 - 0.5 * z * z - _LN_ROOT_2_PI, -z, -1.0
    if form == RADIAL:
        if z <= 0:
            return -math.inf, math.inf, 0.0
        return math.log(z) - 0.5 * z * z, 1 / z - z, -1 / (z * z) - 1
    return 0.0, 0.0, 0.0


@routine
def right_term(form: int, z: float) -> Term:
    """The log of the probability above z."""
    if form == GAUSSIAN:
        return _above_gaussian(z)
    if form == SIGMOID:
        small = math.exp(-abs(z))
        share = 1 / (1 + small)
        return -max(z, 0.0) - math.log1p(small), -share if z > 0 else -small * share, -small * share * share
    if form == TWO_SIDED_DECAY:
        if z >= 0:
            return -z - _LN_2, -1.0, 0.0
        below = 0.5 * math.exp(z)
        hazard = below / (1 - below)
        return math.log1p(-below), -hazard, -hazard * (1 + hazard)
    if form == LORENTZIAN:
        tail, share = math.atan2(1.0, abs(z)) / math.pi, 1 / (1 + z * z)
        hazard = share / (math.pi * (tail if z > 0 else 1 - tail))
        return math.log(tail) if z > 0 else math.log1p(-tail), -hazard, hazard * (2 * z * share - hazard)
    if form == EXTREME:
        hazard = math.exp(z)
        return -hazard, -hazard, -hazard
    if z <= 0:
        return 0.0, 0.0, 0.0
    if form == DECAY:
        return -z, -1.0, 0.0
    if form == HALF_GAUSSIAN:
        value, slope, bend = _above_gaussian(z)
        # Near the edge the sum would cancel.
        return value + _LN_2 if z > 1 else math.log1p(-math.erf(z * _ROOT_HALF)), slope, bend
    if form == RADIAL:
        return -0.5 * z * z, -z, -1.0
    if z >= 1:
        return -math.inf, -math.inf, 0.0
    return math.log1p(-z), -1 / (1 - z), -1 / ((1 - z) * (1 - z))


@routine
def left_term(form: int, z: float) -> Term:
    """The log of the probability below z."""
    if form <= LORENTZIAN or form == FLAT:
        value, slope, bend = right_term(form, 1 - z if form == FLAT else -z)
        return value, -slope, bend
    if form == EXTREME:
        if z < -_FAR_EXTREME_TAIL:
            return z, 1.0, 0.0
        hazard = math.exp(min(z, _FAR_EXTREME_TAIL))
        return _below_hazard(hazard, hazard, hazard)
    if z <= 0:
        return -math.inf, math.inf, 0.0
    if form == DECAY:
        return _below_hazard(z, 1.0, 0.0)
    if form == RADIAL:
        return _below_hazard(0.5 * z * z, z, 1.0)
    below = math.erf(z * _ROOT_HALF)
    ratio = 2 * math.exp(-0.5 * z * z - _LN_ROOT_2_PI) / below
    return math.log(below), ratio, -ratio * (z + ratio)


@routine
def _above_gaussian(z: float) -> Term:
    log_density = -0.5 * z * z - _LN_ROOT_2_PI
    if z > _FAR_GAUSSIAN_TAIL:
        excess = 1 / (z + 2 / (z + 3 / (z + 4 / (z + 5 / (z + 6 / z)))))
        return log_density - math.log(z + excess), -z - excess, -(z + excess) * excess
    tail = 0.5 * math.erfc(abs(z) * _ROOT_HALF)
    hazard = math.exp(log_density) / (tail if z > 0 else 1 - tail)
    return math.log(tail) if z > 0 else math.log1p(-tail), -hazard, hazard * (z - hazard)


@routine
def _below_hazard(total: float, slope: float, bend: float) -> Term:
    """ln(1 - exp(-H)), from the cumulative hazard H and its derivatives."""
    above, below = math.exp(-total), -math.expm1(-total)
    odds = above / below
    value = math.log(below) if below < 0.5 else math.log1p(-above)
    return value, odds * slope, odds * (bend - slope * slope / below)
