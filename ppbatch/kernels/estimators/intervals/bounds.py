"""Where the signed root of the likelihood ratio reaches a normal quantile.

With more than one parameter the root r becomes r + ln(q / r) / r, the tail approximation of DiCiccio, Field
and Fraser (1990). For a location and a scale it is all but exact if a test ends at a set number of failures.
"""

import math
from typing import NamedTuple

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.estimators.intervals.climbing import (
    ANCHOR,
    NOTHING,
    SCALE,
    SHAPE,
    Point,
    Top,
    climb,
    holding,
    newton_step,
    stepped,
    surface,
)
from ppbatch.kernels.estimators.intervals.laws import GEV, LOG_GAMMA, Law, quantile, variate_at
from ppbatch.kernels.estimators.intervals.rows import Rows, gather
from ppbatch.kernels.estimators.likelihood.terms import TWO_SIDED_DECAY
from ppbatch.kernels.estimators.shaped.surfaces import ShapedSurface
from ppbatch.kernels.machine.compile import inlined, kernel, routine

# Like ANCHOR this holds a point of the line, but the bound is sought along the other axis.
_VARIATE = SHAPE + 1

_MOST_STEPS, _MOST_FAILURES = 80, 24
# In standard errors. The step that follows such a miss leaves a small part of it.
_LAST_MISS = 3e-4
_FIRST_GAIN, _LAST_GAIN = 1e-2, 1e-8
# A share of the normal quantile, so that the estimate always lies between its bounds.
_MOST_CORRECTION = 0.7
# The prior is 1 / scale if a test ends at a failure. If it ends at a set time that nearly all units outlast,
# it takes a further power. These are powers per censored share, each with a margin for mistaking the kind.
_POWER_AT_FAILURE, _POWER_AT_TIME = 0.2, 0.75
# The slope in c of the GEV's log prior, found by simulation. Uncensored, a flat one favours heavy tails.
_GEV_TILT, _GEV_TILT_PER_SHARE = 1.2, -1.5
# The profile is followed in steps that move the GEV's shape about this far at most.
_GEV_REACH = 0.25
# At c = 1 the GEV's density jumps at its upper edge, where no slope vanishes.
_LAST_SMOOTH_GEV = 0.97


class Summit(NamedTuple):
    """The maximum. `volume` is the determinant of the information, or NaN for no correction.

    In the coordinates of a surface the prior is scale ** `power` * exp(`tilt` * c).
    """

    value: float
    scale: float
    c: float
    volume: float
    power: float
    tilt: float


@kernel
def ratio_bounds(
    law: Law,
    root: float,
    lows: Floats,
    highs: Floats,
    counts: Ints,
    starts: Ints,
    lengths: Ints,
    left_censored: bool,
    fits: Floats,
    variates: Floats,
    values: Floats,
    out_work: Floats,
    out_bounds: Floats,
) -> None:
    """Bound c, ln(scale), the value at each of `variates`, and the variate at each of `values`.

    The rows of `fits` are each group's location in the data's units, its scale on paper and its c. Values are
    on paper, and measured from that location. `out_bounds` is indexed by group, quantity and side.
    """
    for group in range(len(starts)):
        centre, scale, c = fits[0, group], fits[1, group], fits[2, group]
        if not math.isfinite(centre + scale + c):
            continue
        rows = gather(
            law, lows, highs, counts, starts[group], lengths[group], left_censored, centre, out_work
        )
        own = law
        if law.form == TWO_SIDED_DECAY:
            # Newton's method needs curvature, so the kinks are rounded over a standard error.
            c = 1 / math.sqrt(max(rows.exact, 4.0))
            own = Law(law.form, law.mirrored, law.logarithmic, law.holds_scale, c, c)
        elif law.form == GEV and rows.exact and law.high > _LAST_SMOOTH_GEV:
            if c >= _LAST_SMOOTH_GEV:
                continue
            own = Law(law.form, law.mirrored, law.logarithmic, law.holds_scale, law.low, _LAST_SMOOTH_GEV)
        start = Point(-c, math.nan, scale, c) if law.form == LOG_GAMMA else Point(0.0, 0.0, scale, c)
        top = climb(own, rows, start, NOTHING, _LAST_GAIN + 1e-20 * rows.units)
        if math.isnan(top.value):
            continue
        anchor, variate, scale, c = top.point
        location = anchor - scale * quantile(law.form, variate, c)[0]
        corrected = law.low < c < law.high if law.form >= GEV else not law.holds_scale
        volume = _volume(holding(own, top.here, NOTHING)) if corrected else math.nan
        further = (
            (_POWER_AT_FAILURE if _ends_at_failure(rows) else _POWER_AT_TIME) * rows.open_ended / rows.units
        )
        tilt = _GEV_TILT + _GEV_TILT_PER_SHARE * rows.open_ended / rows.units if law.form == GEV else further
        summit = Summit(top.value, scale, c, volume, 1 - further, tilt)
        for target in range(out_bounds.shape[1]):
            point, moving = top.point, SHAPE if target == 0 else SCALE
            if target >= 2 + len(variates):
                value, moving = values[target - 2 - len(variates), group], _VARIATE
                point = Point(value, variate_at(law.form, (value - location) / scale, c)[0], scale, c)
            elif target >= 2:
                at, moving = variates[target - 2, group], ANCHOR
                point = Point(location + scale * quantile(law.form, at, c)[0], at, scale, c)
            elif law.form < GEV if target == 0 else law.holds_scale:
                continue
            if not math.isfinite(point.anchor):
                continue
            here = surface(own, rows, point)
            for side in range(2):
                start_top = Top(point, top.value, 0.0, here, (0.0, 0.0, 0.0))
                out_bounds[group, target, side] = _bound(
                    own, rows, summit, start_top, moving, 2.0 * side - 1, root
                )


@inlined
def _ends_at_failure(rows: Rows) -> bool:
    """Whether all censored units share one limit, at which a lone unit was observed."""
    last = rows.size - 1
    limit = rows.low[last] if rows.high[last] == math.inf else rows.high[last]
    if rows.weights[last] != rows.open_ended or last == 0:
        return False
    return rows.low[last - 1] == rows.high[last - 1] == limit and rows.weights[last - 1] == 1


@inlined
def _volume(free: ShapedSurface) -> float:
    _, _, _, _, aa, ab, bb, ac, bc, cc = free
    return -(aa * (bb * cc - bc * bc) - ab * (ab * cc - bc * ac) + ac * (ab * bc - bb * ac))


@routine
def _ridge(law: Law, top: Top, held: int) -> tuple[float, float, float, float, float, float]:
    """The profile's slope and bend in the held coordinate, the drift of a, b and c, and their volume."""
    here, free = top.here, holding(law, top.here, held)
    if held == ANCHOR:
        slope, bend, a, b, c = here.a, here.aa, here.aa, here.ab, here.ac
    elif held == SCALE:
        slope, bend, a, b, c = here.b, here.bb, here.ab, here.bb, here.bc
    else:
        slope, bend, a, b, c = here.c, here.cc, here.ac, here.bc, here.cc
    slope += a * top.step[0] + b * top.step[1] + c * top.step[2]
    inside = law.form < GEV or held == SHAPE or law.low < top.point.c < law.high
    # A small push keeps the step clear of its limits.
    push = 1e-9
    pushed = ShapedSurface(
        0.0, push * a, push * b, push * c, here.aa, here.ab, here.bb, here.ac, here.bc, here.cc
    )
    pushed = holding(law, pushed, held)
    da, db, dc, _ = newton_step(law, pushed if inside else holding(law, pushed, SHAPE), top.point.c)
    da, db, dc = da / push, db / push, dc / push
    return slope, bend + a * da + b * db + c * dc, da, db, dc, _volume(free) if inside else math.nan


@routine
def _bound(law: Law, rows: Rows, summit: Summit, top: Top, moving: int, side: float, root: float) -> float:
    """Newton's method on the distance from the estimate, within a bracket. NaN if the profile is lost."""
    held, (anchor, variate, scale, c) = ANCHOR if moving == _VARIATE else moving, top.point
    if moving == SHAPE:
        origin, furthest = c, law.high - c if side > 0 else c - law.low
    elif moving == SCALE:
        origin, furthest = math.log(scale), 30.0
    elif moving == ANCHOR:
        origin, furthest = anchor, 1e12 * (scale + abs(anchor))
    else:
        origin, furthest = variate, (50 if law.form >= GEV else 1e12) + 10 * abs(variate)
    if furthest == 0 or math.isinf(origin):
        return side * math.inf if side * origin > 0 or furthest == 0 else math.nan
    noise = 1e-14 * abs(summit.value) / root
    distance = inner = correction = last_r = drift = 0.0
    outer, enough, failures = math.inf, _FIRST_GAIN, 0
    for _ in range(_MOST_STEPS):
        slope, bend, da, db, dc, volume = _ridge(law, top, held)
        point = top.point
        # How far the held coordinate of the surface moves for a unit of distance.
        rate = side if moving == SHAPE else side / point.scale if moving == ANCHOR else -side
        if moving == _VARIATE and law.form >= GEV:
            rate /= variate_at(law.form, quantile(law.form, point.variate, point.c)[0], point.c)[1]
        if distance == 0:
            step = root / math.sqrt(abs(bend)) / abs(rate)
            step = min(step, 1.0) if moving == SCALE or (moving == _VARIATE and law.form >= GEV) else step
        else:
            r, fall = math.sqrt(max(2 * (summit.value - top.value), 1e-300)), -slope * rate
            q = abs(slope) * math.sqrt(volume / summit.volume)
            if 0 < q < math.inf:
                shrunk = math.log(summit.scale / point.scale)
                # Among kinks the curvature is mostly noise, so take what it comes to for a normal scale.
                skew = shrunk / 3 if law.form == TWO_SIDED_DECAY else math.log(q / r)
                found = (skew + summit.power * shrunk + summit.tilt * (summit.c - point.c)) / r
                found = min(max(found, -_MOST_CORRECTION * root), _MOST_CORRECTION * root)
                if last_r and abs(r - last_r) > 1e-3:
                    drift = min(max((found - correction) / (r - last_r), -0.5), 0.5)
                correction, last_r = found, r
            miss = root - r - correction
            step = miss * r / (fall * (1 + drift)) if fall > 0 else math.copysign(math.inf, miss)
            if top.gain <= _LAST_GAIN + noise and abs(miss) < _LAST_MISS * root + noise and fall > 0:
                return origin + side * (distance + step)
            if miss * miss > top.gain:
                inner, outer = (distance, outer) if miss > 0 else (inner, distance)
            if inner >= furthest:
                return side * math.inf
            if outer - inner < 1e-7 * inner:
                return origin + side * outer
            enough = min(enough, max(1e-3 * miss * miss, _LAST_GAIN + noise))
            step = min(step, 3 * distance)
            if not inner <= distance + step <= outer or distance + step <= 0:
                step = (inner + min(outer, 2 * distance)) / 2 - distance
        if law.form == GEV:
            step = math.copysign(min(abs(step), _GEV_REACH / abs(rate * dc)), step)
        step = min(step, furthest - distance)
        while True:
            there, along = origin + side * (distance + step), step * rate
            along /= max(1.0, abs(along * db) / 0.6, abs(along * dc) / 0.3)
            anchor, variate, scale, c = stepped(law, point, along * da, along * db, along * dc)
            anchor, variate = there if moving == ANCHOR else anchor, there if moving == _VARIATE else variate
            scale, c = math.exp(there) if moving == SCALE else scale, there if moving == SHAPE else c
            top = climb(law, rows, Point(anchor, variate, scale, c), held, enough)
            # From far beyond the bound, Newton's method would take long to come back.
            if summit.value - top.value < (2 * root + 2) ** 2:
                break
            failures, step = failures + 1, step / 2
            if failures > _MOST_FAILURES:
                return math.nan
        distance = furthest if step == furthest - distance else distance + step
    return math.nan
