"""One group's intervals on a family's paper, and their log-likelihood."""

import math
from typing import NamedTuple

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.estimators.intervals.laws import GEV, Law, constants, density, tail
from ppbatch.kernels.estimators.likelihood.samples import Surface
from ppbatch.kernels.estimators.likelihood.terms import DECAY, EXTREME, FLAT
from ppbatch.kernels.machine.compile import inlined, routine
from ppbatch.kernels.machine.exponentials import exp
from ppbatch.kernels.machine.simd import LANES, add, fma, load, multiply, splat, store, subtract, total

# In scales. Across less than this a difference of tails loses more digits than the middle's density does.
_NARROW = 1e-5
# An exact 0 is possible only where the term is linear in the logarithm, so any very low one serves.
_LOG_OF_ZERO = -700.0


class Rows(NamedTuple):
    """`weights[i]` units lie in (`low[i]`, `high[i]`], for i below `size`. A spare vector follows.

    `exact` is the weight of the rows with equal ends, and `exact_sum` their weighted sum. `open_ended` is the
    weight with an infinite end. In `lifetimes`, every row is exact or right-censored.
    """

    low: Floats
    high: Floats
    weights: Floats
    size: int
    units: float
    exact: float
    exact_sum: float
    open_ended: float
    lifetimes: bool


@inlined
def _on_paper(value: float, centre: float, logarithmic: bool) -> float:
    if not logarithmic or value == math.inf:
        return value - centre
    if value <= 0:
        return -math.inf
    ratio = value / centre
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(value) - math.log(centre)


@routine
def gather(
    law: Law,
    lows: Floats,
    highs: Floats,
    counts: Ints,
    starts: Ints,
    lengths: Ints,
    left_censored: bool,
    centre: float,
    work: Floats,
) -> Rows:
    """Measure a group's rows from `centre`, merging equal ones. Those of its second part are censored."""
    low, high, weights = work[0], work[1], work[2]
    size, units, exact, exact_sum, open_ended, lifetimes = 0, 0.0, 0.0, 0.0, 0.0, True
    last, last_on_paper = math.nan, math.nan
    for part in range(2):
        for row in range(starts[part], starts[part] + lengths[part]):
            weight = float(counts[row]) if len(counts) else 1.0
            if lows[row] != last:
                last, last_on_paper = lows[row], _on_paper(lows[row], centre, law.logarithmic)
            below = last_on_paper
            if highs[row] != last:
                last, last_on_paper = highs[row], _on_paper(highs[row], centre, law.logarithmic)
            above = last_on_paper
            if part:
                below, above = (-math.inf, above) if left_censored else (below, math.inf)
            if above == -math.inf:
                below = above = _LOG_OF_ZERO
            if law.mirrored:
                below, above = -above, -below
            if weight == 0 or (below == -math.inf and above == math.inf):
                continue
            units += weight
            if below == above:
                exact, exact_sum = exact + weight, exact_sum + weight * below
            else:
                lifetimes &= above == math.inf
                open_ended += weight if above - below == math.inf else 0.0
            if size and below == low[size - 1] and above == high[size - 1]:
                weights[size - 1] += weight
            else:
                low[size], high[size], weights[size] = below, above, weight
                size += 1
    store(low, size, splat(low[0]))
    store(weights, size, splat(0.0))
    return Rows(low, high, weights, size, units, exact, exact_sum, open_ended, lifetimes)


@inlined
def plane(form: int, rows: Rows, location: float, scale: float, c: float) -> Surface:
    """The log-likelihood near a location and scale, at one shape. Not finite if a unit is impossible."""
    if form != EXTREME or not rows.lifetimes:
        return _row_by_row(form, rows, location, scale, c)
    hazard = once = twice = splat(0.0)
    for at in range(0, rows.size, LANES):
        z = multiply(subtract(load(rows.low, at), splat(location)), splat(1 / scale))
        term = multiply(exp(z), load(rows.weights, at))
        moment = multiply(term, z)
        hazard, once, twice = add(hazard, term), add(once, moment), fma(moment, z, twice)
    n, expected, first = rows.exact, total(hazard), total(once)
    seen = (rows.exact_sum - n * location) / scale
    value = seen - expected - n * math.log(scale)
    return Surface(value, expected - n, seen - first + n, -expected, first, -total(twice) - n)


@routine
def _row_by_row(form: int, rows: Rows, location: float, scale: float, c: float) -> Surface:
    shape, normaliser = constants(form, c)
    value = a = b = aa = ab = bb = dense = 0.0
    # Neighbouring buckets share an end.
    kept_z, kept_above, kept = math.nan, False, (0.0, 0.0, 0.0)
    for row in range(rows.size):
        low, high = (rows.low[row] - location) / scale, (rows.high[row] - location) / scale
        weight, width = rows.weights[row], rows.high[row] - rows.low[row]
        on_edge = DECAY <= form < GEV and (low < 0 or (form == FLAT and high > 1))
        if width == 0 or (width < _NARROW * scale and not on_edge):
            z, dense = (low + high) / 2, dense + weight
            term, slope, bend = density(form, z, shape, normaliser)
            term += math.log(width) if width else 0.0
        else:
            # The tail beyond z, less the smaller tail beyond `far`.
            above = high == math.inf or low > 0
            lower = upper = (-math.inf, 0.0, 0.0)
            if low > -math.inf:
                lower = (
                    kept
                    if low == kept_z and above == kept_above
                    else tail(form, low, shape, normaliser, above)
                )
            if high < math.inf:
                upper = tail(form, high, shape, normaliser, above)
                kept_z, kept_above, kept = high, above, upper
            z, far = (low, high) if above else (high, low)
            term, slope, bend = lower if above else upper
            far_term, far_slope, far_bend = upper if above else lower
            if far_term - term > -700:
                odds = 1 / math.expm1(term - far_term)
                term -= math.log1p(odds)
                in_a, in_b = slope - far_slope, slope * z - far_slope * far
                pull, spread, far_bend = (
                    weight * odds * far_slope,
                    weight * odds * (1 + odds),
                    weight * odds * far_bend,
                )
                a, b = a + pull, b - pull * far
                aa -= far_bend + spread * in_a * in_a
                ab += far_bend * far + spread * in_a * in_b
                bb -= far_bend * far * far + spread * in_b * in_b
                slope, bend = slope * (1 + odds), bend * (1 + odds)
        value += weight * term
        a -= weight * slope
        b += weight * slope * z
        aa += weight * bend
        ab -= weight * bend * z
        bb += weight * bend * z * z
    return Surface(value - dense * math.log(scale), a, b + dense, aa, ab, bb - dense)
