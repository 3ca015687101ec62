"""Each group's maximum of the likelihood, sought in the way that the density's outline calls for."""

import math
from typing import NamedTuple

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.kernels.estimators.likelihood.climbing import Peak, bracket, climb, no_peak, solve_extreme
from ppbatch.kernels.estimators.likelihood.samples import Sample, merge_ties, onto_paper, surface_at
from ppbatch.kernels.estimators.likelihood.terms import EXTREME, LEFT, RIGHT
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.simd import LANES, add, fma, load_first, multiply, splat

# A density's outline. All but HEAVY_TAILS are log-concave. From RISES_FROM_EDGE on, the support starts at 0.
SMOOTH, KINKED, HEAVY_TAILS, RISES_FROM_EDGE, FALLS_FROM_EDGE, TWO_EDGES = range(6)

_EXTREME_SCALE_PER_SD = math.sqrt(6) / math.pi
_FURTHER_STARTS = 5
_CLEARLY_HIGHER = 1e-9


class Model(NamedTuple):
    """`form` and `outline` describe the data on its paper, or its negative if `mirrored`.

    `held_scale` is NaN where the scale is free. `at_origin` holds the location at 0.
    """

    form: int
    outline: int
    mirrored: bool
    logarithmic: bool
    at_origin: bool
    held_scale: float
    left_censored: bool


@kernel
def maxima(
    model: Model,
    values: Floats,
    starts: Ints,
    lengths: Ints,
    counts: Ints,
    wanted: Flags,
    out_work: Floats,
    out_found: Floats,
    out_impossible: Flags,
) -> None:
    """For the groups `wanted`, write a centre, the location from it on paper, the scale and the maximum.

    The two rows of `out_work` are a vector longer than any group.
    """
    y, weights, sign = out_work[0], out_work[1], -1.0 if model.mirrored else 1.0
    kind = LEFT if model.left_censored != model.mirrored else RIGHT
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        first, limit = starts[group, 0], starts[group, 1]
        stop, limit_stop = first + lengths[group, 0], limit + lengths[group, 1]
        if model.logarithmic or model.at_origin:
            out_impossible[group] = values[first] < 0 or (model.logarithmic and values[first] == 0)
            # Every unit outlasts 0, and none lies below it.
            while limit < limit_stop and values[limit] <= 0:
                out_impossible[group] |= model.left_censored
                limit += 1
            if out_impossible[group]:
                continue
        exact = merge_ties(values, counts, first, stop, model.mirrored, y, weights, 0)
        size = merge_ties(values, counts, limit, limit_stop, model.mirrored, y, weights, exact)
        centre = 0.0 if model.at_origin else y[0 if model.outline >= RISES_FROM_EDGE else exact // 2]
        onto_paper(y, exact, size, centre, model.logarithmic, sign)
        failures, mean, sd = _moments(y, weights, exact)
        peak = _maximum(model, Sample(model.form, y, weights, exact, size, kind, failures), mean, sd)
        out_found[0, group], out_found[1, group] = centre, sign * peak.location
        out_found[2, group], out_found[3, group] = peak.scale, peak.value
        if model.logarithmic:
            out_found[3, group] -= failures * (math.log(centre) + sign * mean)


@inlined
def _moments(y: Floats, weights: Floats, size: int) -> tuple[float, float, float]:
    """The total weight, the mean, and the standard deviation, which is only good enough to start from."""
    unit = max(y[size - 1] - y[0], 1e-300)
    total = once = twice = zero = splat(0.0)
    for at in range(0, size, LANES):
        weight = load_first(weights, at, size - at, zero)
        value = multiply(load_first(y, at, size - at, zero), splat(1 / unit))
        total, once = add(total, weight), fma(weight, value, once)
        twice = fma(multiply(weight, value), value, twice)
    units = simd.total(total)
    mean = simd.total(once) / units
    return units, mean * unit, unit * math.sqrt(max(simd.total(twice) / units - mean * mean, 1e-16))


@inlined
def _maximum(model: Model, sample: Sample, mean: float, sd: float) -> Peak:
    y, censored = sample.y, sample.size > sample.exact
    # Censored units stretch the sample only on the side to which their true values lie.
    low, high = 0.0 if model.at_origin else y[0], y[sample.exact - 1]
    if censored and sample.kind == RIGHT:
        high = max(high, y[sample.size - 1])
    elif censored:
        low = min(low, y[sample.exact])
    hold_scale = not math.isnan(model.held_scale)
    if not (hold_scale or 0 < high - low < math.inf):
        return no_peak()
    if sample.form == EXTREME and not (censored and sample.kind == LEFT):
        scale = sd * _EXTREME_SCALE_PER_SD if sample.exact > 1 else high - low
        return solve_extreme(sample, mean, model.held_scale if hold_scale else scale, hold_scale)
    scale = max(sd, (high - low) / 4) if censored or sample.exact == 1 else sd
    return _search(model, sample, mean, model.held_scale if hold_scale else scale, low, high)


@routine
def _search(model: Model, sample: Sample, mean: float, scale: float, low: float, high: float) -> Peak:
    hold_scale, location, hold_location = not math.isnan(model.held_scale), mean, model.at_origin
    if model.outline == KINKED:
        return _among_kinks(sample, scale)
    if model.outline == HEAVY_TAILS:
        return _highest_of_several(sample, high - low)
    if model.at_origin:
        location, scale = 0.0, max(mean, scale)
    elif model.outline == TWO_EDGES:
        # The lower edge is the least value. The upper is the greatest, unless survivors push it out.
        top = sample.y[sample.exact - 1]
        if sample.size == sample.exact or sample.y[sample.size - 1] < top:
            tight = surface_at(sample, 0.0, top)
            if tight.b >= 0 and tight.value > -math.inf:
                return Peak(0.0, top, tight.value)
        location, scale, hold_location = 0.0, 2 * high, True
    elif model.outline >= RISES_FROM_EDGE:
        limited = sample.size > sample.exact and sample.kind == LEFT
        if model.outline == FALLS_FROM_EDGE and not (limited and sample.y[sample.exact] <= 0):
            # Only units below a limit can pull the edge away from the least value.
            if not hold_scale:
                edge = climb(sample, 0.0, max(mean, scale), True)
                if not limited:
                    return edge
                scale = edge.scale
            there = surface_at(sample, 0.0, scale)
            if there.a >= 0:
                return Peak(0.0, scale, there.value)
        location = low - scale / 2
    if hold_scale:
        return bracket(sample, location, scale, -math.inf, math.inf, True)
    return climb(sample, location, scale, hold_location)


@routine
def _row_at(sample: Sample, share: float) -> int:
    """The first observed value with this share of their weight at or below it."""
    row, below = 0, sample.weights[0]
    while below < share * sample.failures:
        row += 1
        below += sample.weights[row]
    return row


@routine
def _among_kinks(sample: Sample, scale: float) -> Peak:
    """Bisect the observed values, at each of which the slope drops by twice its weight."""
    y, below, above, row = sample.y, -1, sample.exact, _row_at(sample, 0.5)
    while above - below > 1:
        peak = climb(sample, y[row], scale, True)
        scale = peak.scale
        slope, weight = surface_at(sample, y[row], scale).a, sample.weights[row]
        if abs(slope) <= weight:
            beside = row + (1 if slope > 0 else -1)
            if abs(slope) == weight and 0 <= beside < sample.exact:
                # The top is flat, so take its middle, as a median does.
                middle = (y[row] + y[beside]) / 2
                if surface_at(sample, middle, scale).a == 0:
                    return Peak(middle, scale, peak.value)
            return peak
        if slope > 0:
            below = row
        else:
            above = row
        row = (below + above) // 2
    low, high = y[below] if below >= 0 else -math.inf, y[above] if above < sample.exact else math.inf
    start = high - scale if below < 0 else low + min(scale, (high - low) / 2)
    return bracket(sample, start, scale, low, high, False)


@routine
def _highest_of_several(sample: Sample, span: float) -> Peak:
    """A complete sample has one maximum (Copas 1975). A censored one is climbed from several starts."""
    y, weights = sample.y, sample.weights
    for row in range(sample.exact):
        # As the scale shrinks onto one value, its units gain what each unit that lies elsewhere loses.
        elsewhere = sample.failures - weights[row]
        if weights[row] >= elsewhere:
            for limit in range(sample.exact, sample.size):
                if y[limit] > y[row] if sample.kind == RIGHT else y[limit] < y[row]:
                    elsewhere += weights[limit]
            if weights[row] >= elsewhere:
                return no_peak()
    scale = (y[_row_at(sample, 0.75)] - y[_row_at(sample, 0.25)]) / 2
    scale = scale if scale > 0 else span
    best = climb(sample, y[_row_at(sample, 0.5)], scale, False)
    if sample.size > sample.exact:
        for start in range(_FURTHER_STARTS):
            location = y[_row_at(sample, start / (_FURTHER_STARTS - 1))]
            peak = climb(sample, location, span if start % 2 else scale / 4, False)
            if math.isnan(best.value) or peak.value > best.value + _CLEARLY_HIGHER:
                best = peak
    return best
