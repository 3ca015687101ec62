"""Each group's maximum of the likelihood within a range of shapes."""

import math
from typing import NamedTuple

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.kernels.estimators.likelihood.samples import Sample, merge_ties, moved
from ppbatch.kernels.estimators.likelihood.terms import EXTREME, LEFT, RIGHT
from ppbatch.kernels.estimators.shaped.gamma import gamma_start, gamma_surface, log_gap
from ppbatch.kernels.estimators.shaped.gev import gev_moments, gev_start, gev_surface
from ppbatch.kernels.estimators.shaped.surfaces import ShapedSurface
from ppbatch.kernels.machine.compile import inlined, kernel, routine

_MOST_STEPS, _MOST_HALVINGS = 300, 40
# Newton's method squares the error, so little is left after such a step.
_LAST_STEP, _LAST_GAIN = 1e-6, 1e-8
_ROUNDING, _CLEARLY_HIGHER = 1e-12, 1e-9
# At c = 1 the density jumps at the upper edge, where no slope vanishes. The climb stops this far short.
_BESIDE_JUMP = 1e-5
# With fewer distinct values than this, a second peak is common enough to look for.
_FEW_VALUES = 16


class Search(NamedTuple):
    """`at_origin` chooses the gamma's surface over the GEV's. `low` and `high` bound the coordinate c."""

    at_origin: bool
    left_censored: bool
    low: float
    high: float


class Reached(NamedTuple):
    location: float
    scale: float
    c: float
    value: float
    is_peak: bool


@kernel
def shaped_maxima(
    search: Search,
    values: Floats,
    starts: Ints,
    lengths: Ints,
    counts: Ints,
    wanted: Flags,
    out_work: Floats,
    out_found: Floats,
    out_is_peak: Flags,
) -> None:
    """Write the location, scale (at the origin, the mean), c and log-likelihood where each climb ends.

    The three rows of `out_work` are `SCRATCH` longer than any group. At the origin, values must be positive.
    """
    y, weights, scratch = out_work[0], out_work[1], out_work[2]
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        first, limit = starts[group, 0], starts[group, 1]
        limit_stop = limit + lengths[group, 1]
        while search.at_origin and limit < limit_stop and values[limit] <= 0:
            limit += 1
        exact = merge_ties(values, counts, first, first + lengths[group, 0], False, y, weights, 0)
        size = merge_ties(values, counts, limit, limit_stop, False, y, weights, exact)
        low, high, failures, mean = y[0], y[exact - 1], 0.0, 0.0
        if size > exact:
            low, high = (min(low, y[exact]), high) if search.left_censored else (low, max(high, y[size - 1]))
        if not 0 < high - low < math.inf:
            continue
        for row in range(exact):
            failures += weights[row]
        if search.at_origin:
            for row in range(exact):
                mean += weights[row] / failures * y[row]
        centre, unit = (0.0, mean) if search.at_origin else (y[exact // 2], high - low)
        for row in range(size):
            y[row] = (y[row] - centre) / unit
        sample = Sample(EXTREME, y, weights, exact, size, LEFT if search.left_censored else RIGHT, failures)
        best = _highest(search, sample, scratch)
        out_found[0, group], out_found[1, group] = centre + unit * best.location, unit * best.scale
        out_found[2, group], out_found[3, group] = best.c, best.value - failures * math.log(unit)
        out_is_peak[group] = best.is_peak


@routine
def _highest(search: Search, sample: Sample, scratch: Floats) -> Reached:
    if search.at_origin:
        gap = log_gap(sample)
        mean, c = gamma_start(sample, gap)
        return _climb(search, sample, gap, scratch, 0.0, mean, min(max(c, search.low), search.high))
    mean, spread, guess = gev_moments(sample)
    best = Reached(math.nan, math.nan, math.nan, -math.inf, False)
    for c in (min(max(guess, -0.7), 0.6), -0.9, 0.5):
        start = min(max(c, search.low), search.high)
        location, scale = gev_start(sample, mean, spread, start)
        end = _climb(search, sample, 0.0, scratch, location, scale, start)
        higher = end.value > best.value + _CLEARLY_HIGHER
        if end.is_peak > best.is_peak or (end.is_peak == best.is_peak and higher):
            best = end
        inside = best.is_peak and search.low < best.c < search.high
        if inside and sample.size == sample.exact and sample.exact >= _FEW_VALUES:
            break
    return best


@inlined
def ridge_step(here: ShapedSurface, down: float, up: float) -> tuple[float, float, float, bool]:
    """Newton's step along the ridge, with c between `down` and `up`. Also whether this can be a peak."""
    aa, ab, bb = here.aa, here.ab, here.bb
    concave = bb < 0 and aa * bb > ab * ab
    if not concave:
        upward = (aa + bb) / 2 + math.hypot((aa - bb) / 2, ab)
        shift = 2 * max(upward, 0.0) + 1e-6 * (abs(aa) + abs(bb))
        aa, bb = aa - shift, bb - shift
    inverse = 1 / (aa * bb - ab * ab)
    a, b = (ab * here.b - bb * here.a) * inverse, (ab * here.a - aa * here.b) * inverse
    a_per_c, b_per_c = (ab * here.bc - bb * here.ac) * inverse, (ab * here.ac - aa * here.bc) * inverse
    slope, bend = here.c + here.ac * a + here.bc * b, here.cc + here.ac * a_per_c + here.bc * b_per_c
    free = slope / abs(bend)
    c = min(max(free, down), up)
    return a + a_per_c * c, b + b_per_c * c, c, concave and (bend < 0 or c != free)


@routine
def _climb(
    search: Search, sample: Sample, gap: float, scratch: Floats, location: float, scale: float, c: float
) -> Reached:
    """Halve any step that loses. A peak may lie at an end of the range, if the slope points out of it."""
    reach, jumps = 1.0 if search.at_origin else 0.3, not search.at_origin and search.high == 1
    last, floor = Reached(location, scale, c, -math.inf, False), -math.inf
    a = b = along = share = 0.0
    steps = halvings = 0
    while steps < _MOST_STEPS and halvings < _MOST_HALVINGS:
        if search.at_origin:
            here = gamma_surface(sample, gap, scale, c)
        else:
            here = gev_surface(sample, location, scale, c, scratch)
        done, gain = False, 0.0
        if here.value > floor:
            last, steps, halvings = Reached(location, scale, c, here.value, False), steps + 1, 0
            up = 0.75 * (1 - c) if jumps else search.high - c
            a, b, along, concave = ridge_step(here, max(search.low - c, -reach), min(up, reach))
            gain = (a * here.a + b * here.b + along * here.c) / 2
            if not math.isfinite(gain) or (jumps and 1 - c < _BESIDE_JUMP):
                break
            noise = _ROUNDING * (abs(here.value) + sample.failures * (1 + abs(math.log(scale))))
            done = concave and max(abs(a), abs(b), abs(along)) < _LAST_STEP and gain < _LAST_GAIN
            floor, share = here.value - noise, 1.0 if b > -0.9 else -0.9 / b
        else:
            share, halvings = share / 2, halvings + 1
        location, scale = moved(last.location, last.scale, share * a, share * b)
        c = last.c + share * along
        for end in (search.low, search.high):
            if abs(c - end) < 1e-14:
                c = end
        if done:
            return Reached(location, scale, c, last.value + gain, True)
    return last
