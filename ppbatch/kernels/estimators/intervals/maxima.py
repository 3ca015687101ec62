"""Each group's maximum of the likelihood of its intervals."""

import math
from typing import NamedTuple

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.kernels.estimators.intervals.climbing import NOTHING, Point, climb
from ppbatch.kernels.estimators.intervals.laws import GEV, LOG_GAMMA, Law, quantile
from ppbatch.kernels.estimators.intervals.rows import Rows, gather, plane
from ppbatch.kernels.estimators.likelihood.samples import Surface
from ppbatch.kernels.estimators.likelihood.terms import DECAY, EXTREME, FLAT, LORENTZIAN, TWO_SIDED_DECAY
from ppbatch.kernels.machine.compile import kernel, routine

_MOST_STEPS = 200
# For each unit. Newton's method squares what is left after the last step.
_LAST_GAIN = 1e-11
_CLEARLY_HIGHER = 1e-9
_NARROWEST_BRACKET = 1e-14
_SEVERAL_STARTS = 9


class Outline(NamedTuple):
    """Rough figures of the rows. `ends` counts the distinct finite ends, up to 3."""

    mean: float
    spread: float
    least_high: float
    greatest_low: float
    ends: int
    has_maximum: bool


@kernel
def interval_maxima(
    law: Law,
    held_scale: float,
    lows: Floats,
    highs: Floats,
    counts: Ints,
    starts: Ints,
    lengths: Ints,
    centres: Floats,
    wanted: Flags,
    out_work: Floats,
    out_found: Floats,
) -> None:
    """Write the location from the centre on paper, the scale, c and the maximum, where there is one."""
    sign = -1.0 if law.mirrored else 1.0
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        centre = centres[group]
        rows = gather(law, lows, highs, counts, starts[group], lengths[group], False, centre, out_work)
        outline = _outline(law, rows)
        if not outline.has_maximum:
            continue
        scale = held_scale if law.holds_scale else outline.spread
        if law.form == TWO_SIDED_DECAY or DECAY <= law.form < GEV or (law.holds_scale and law.form < GEV):
            location, scale, c, value = _bisect(law, rows, outline, scale)
        else:
            location, scale, c, value = _highest(law, rows, outline, scale)
        if law.logarithmic:
            value -= rows.exact * math.log(centre) + sign * rows.exact_sum
        out_found[group, 0], out_found[group, 1] = sign * location, scale
        out_found[group, 2], out_found[group, 3] = c, value


@routine
def _middle(rows: Rows, row: int) -> float:
    low, high = rows.low[row], rows.high[row]
    return high if low == -math.inf else low if high == math.inf else low + (high - low) / 2


@routine
def _outline(law: Law, rows: Rows) -> Outline:
    least_high, greatest_low, first, second, ends = math.inf, -math.inf, math.nan, math.nan, 0
    mean = spread = under = over = units_under = 0.0
    for row in range(rows.size):
        low, high, weight = rows.low[row], rows.high[row], rows.weights[row]
        least_high, greatest_low = min(least_high, high), max(greatest_low, low)
        mean += weight / rows.units * _middle(rows, row)
        if low == -math.inf:
            under, units_under = under + weight * high, units_under + weight
        else:
            over += weight * low
        for end in (low, high):
            if ends < 3 and math.isfinite(end) and end != first and end != second:
                first, second, ends = end, first, ends + 1
    for row in range(rows.size):
        spread += 1.25 * rows.weights[row] / rows.units * abs(_middle(rows, row) - mean)
    has_maximum = least_high < math.inf and greatest_low > -math.inf
    if not law.holds_scale or law.form == LOG_GAMMA:
        # If one value touches every interval, the law gains by shrinking onto it.
        has_maximum &= greatest_low > least_high and (law.form != GEV or ends > 2)
        if rows.open_ended == rows.units:
            # If each unit was seen once, and later looks found no more failed, it gains by spreading.
            has_maximum &= under / units_under > over / (rows.units - units_under)
    return Outline(mean, spread, least_high, greatest_low, ends, has_maximum)


@routine
def _highest(law: Law, rows: Rows, outline: Outline, scale: float) -> tuple[float, float, float, float]:
    """A log-concave density has one maximum (Pratt 1981). The others are climbed from several starts."""
    best = (math.nan, math.nan, math.nan, -math.inf)
    for start in range(_SEVERAL_STARTS if law.form == LORENTZIAN else 3 if law.form == GEV else 1):
        location, width, c, variate = outline.mean, scale, 0.0, 0.0
        if law.form == EXTREME:
            location, width = location + 0.45 * scale, max(0.8 * scale, (outline.greatest_low - location) / 8)
        elif law.form == GEV:
            c = min(max((0.0, -0.6, 0.5)[start], law.low), law.high)
            location, width = location - 0.45 * scale, max(0.8 * scale, (location - outline.least_high) / 8)
        elif law.form == LOG_GAMMA:
            c = min(max(-math.log(outline.spread * min(outline.spread, 1.0)), law.low), law.high)
            location = max(location + math.exp(-c) / 2, outline.greatest_low - 5)
            location, variate = location - c, math.nan
        elif start:
            location = _middle(rows, (start - 1) * (rows.size - 1) // (_SEVERAL_STARTS - 2))
            width = scale / (4 if start % 2 else 40)
        top = climb(law, rows, Point(location, variate, width, c), NOTHING, _LAST_GAIN * rows.units)
        if top.value > best[3] + _CLEARLY_HIGHER * rows.units:
            anchor, variate, width, c = top.point
            best = (anchor - width * quantile(law.form, variate, c)[0], width, c, top.value)
    return best


@routine
def _best_scale(law: Law, rows: Rows, location: float, scale: float) -> tuple[float, Surface]:
    """Where the slope in the scale changes sign. A scale that makes a unit impossible is too small."""
    low, high, last = 0.0, math.inf, math.inf
    for _ in range(_MOST_STEPS):
        here = plane(law.form, rows, location, scale, 0.0)
        possible, step = here.value > -math.inf, -here.b / here.bb
        if law.holds_scale or (possible and (abs(step) < 1e-13 or scale - low <= _NARROWEST_BRACKET * scale)):
            break
        if possible and here.b >= 0:
            high = scale
        else:
            low = scale
        scale /= 1 + step
        if high - low <= _NARROWEST_BRACKET * low:
            scale = high
        elif not (possible and low < scale < high and abs(step) < min(last / 2, 0.8)):
            scale = 4 * low if high == math.inf else (low + high) / 2
        last = abs(step)
    return scale, here


@routine
def _bisect(law: Law, rows: Rows, outline: Outline, unit: float) -> tuple[float, float, float, float]:
    """Find where the slope in the location changes sign, which may be at a kink or an edge."""
    low, high, reach, last, scale = -math.inf, math.inf, unit, math.inf, unit
    edged = law.form >= DECAY
    location = outline.least_high if edged else outline.mean
    for _ in range(_MOST_STEPS):
        scale = scale if 1e-6 * unit < scale < 1e6 * unit else unit
        here = plane(law.form, rows, location, scale, 0.0)
        on_edge = edged and location == outline.least_high
        if not on_edge or law.form == FLAT or here.value > -math.inf:
            scale, here = _best_scale(law, rows, location, scale)
        # Between two edges the upper one may rest on a kink, so the slope is taken with that one held.
        slope = here.a + here.b if law.form == FLAT else here.a
        bend = here.aa if law.holds_scale else here.aa - here.ab * here.ab / here.bb
        step, narrowest = -slope / bend * scale, _NARROWEST_BRACKET * max(unit, abs(location))
        if not here.value > -math.inf:
            slope, step = -1.0 if edged else 1.0, math.nan
        elif (
            slope == 0
            or (on_edge and slope > 0)
            or high - low <= narrowest
            or (abs(step) <= narrowest and abs(slope) < 1e-6 * rows.units)
        ):
            return location, scale, 0.0, here.value
        if slope > 0:
            low = location
        else:
            high = location
        if not (low < location + step < high and abs(step) <= min(reach, last / 2)):
            step = (low + high) / 2 - location if high - low < math.inf else math.copysign(reach, slope)
            reach *= 2
        location, last = location + step, abs(step)
    return math.nan, math.nan, math.nan, math.nan
