"""Newton's method on a smooth log-likelihood, with one quantity held or none."""

import math
from typing import NamedTuple

from ppbatch.kernels.estimators.intervals.laws import GEV, Law, quantile
from ppbatch.kernels.estimators.intervals.rows import Rows, plane
from ppbatch.kernels.estimators.likelihood.samples import moved
from ppbatch.kernels.estimators.shaped.maxima import ridge_step
from ppbatch.kernels.estimators.shaped.surfaces import ShapedSurface
from ppbatch.kernels.machine.compile import inlined, routine

NOTHING, ANCHOR, SCALE, SHAPE = range(4)

_MOST_STEPS, _MOST_HALVINGS = 200, 40
_SHAPE_STEP, _SHAPE_REACH = 5e-5, 0.4
_ROUNDING = 1e-10


class Point(NamedTuple):
    """The parameters, with the location given by the value `anchor` that the law has at `variate`."""

    anchor: float
    variate: float
    scale: float
    c: float


class Top(NamedTuple):
    """`here` is the surface one `step` before `point`. `value` is NaN if no top was found."""

    point: Point
    value: float
    gain: float
    here: ShapedSurface
    step: tuple[float, float, float]


@routine
def surface(law: Law, rows: Rows, point: Point) -> ShapedSurface:
    """In coordinates where a moves the anchor, and b and c leave it in place."""
    q, q_c, q_cc = quantile(law.form, point.variate, point.c)
    location = point.anchor - point.scale * q
    value = a = b = aa = ab = bb = c = ac = bc = cc = 0.0
    for side in range(-1, 2) if law.form >= GEV else range(1):
        flat = plane(law.form, rows, location, point.scale, point.c + side * _SHAPE_STEP)
        if side == 0:
            value, a, b, aa, ab, bb = flat
        first = side / (2 * _SHAPE_STEP)
        c, ac, bc = c + first * flat.value, ac + first * flat.a, bc + first * flat.b
        cc += (1.0 if side else -2.0) / _SHAPE_STEP**2 * flat.value
    cc += q_c * (q_c * aa - 2 * ac) - q_cc * a
    ac, bc = ac - q_c * aa, bc - q_c * ab
    if not math.isfinite(cc):
        value = -math.inf
    return ShapedSurface(
        value, a, b + q * a, c - q_c * a, aa, ab + q * aa, bb + q * (2 * ab + q * aa), ac, bc + q * ac, cc
    )


@routine
def holding(law: Law, here: ShapedSurface, held: int) -> ShapedSurface:
    """With each coordinate that may not move cut loose, and at its top."""
    value, a, b, c, aa, ab, bb, ac, bc, cc = here
    if held == ANCHOR:
        a, aa, ab, ac = 0.0, -1.0, 0.0, 0.0
    if held == SCALE or law.holds_scale:
        b, bb, ab, bc = 0.0, -1.0, 0.0, 0.0
    if held == SHAPE or law.form < GEV:
        c, cc, ac, bc = 0.0, -1.0, 0.0, 0.0
    return ShapedSurface(value, a, b, c, aa, ab, bb, ac, bc, cc)


@routine
def newton_step(law: Law, free: ShapedSurface, c: float) -> tuple[float, float, float, bool]:
    return ridge_step(free, max(law.low - c, -_SHAPE_REACH), min(law.high - c, _SHAPE_REACH))


@inlined
def stepped(law: Law, point: Point, a: float, b: float, along: float) -> Point:
    anchor, scale = moved(point.anchor, point.scale, a, b)
    c = point.c + along
    c = law.low if c < law.low + 1e-14 else law.high if c > law.high - 1e-14 else c
    return Point(anchor, point.variate, scale, c)


@routine
def climb(law: Law, rows: Rows, point: Point, held: int, last_gain: float) -> Top:
    """Halve any step that loses, and stop at a top from which less than `last_gain` is to be had."""
    last, floor = point, -math.inf
    a = b = along = share = 0.0
    steps = halvings = 0
    while True:
        here = surface(law, rows, point)
        if here.value > floor:
            last, steps, halvings = point, steps + 1, 0
            free = holding(law, here, held)
            a, b, along, concave = newton_step(law, free, point.c)
            gain = (a * free.a + b * free.b + along * free.c) / 2
            if concave and abs(gain) < last_gain and max(abs(b), abs(along)) < 0.1:
                return Top(stepped(law, point, a, b, along), here.value + gain, gain, here, (a, b, along))
            if steps > _MOST_STEPS or not math.isfinite(gain):
                break
            floor = here.value - _ROUNDING * (abs(here.value) + rows.exact)
            share = 1.0 if b > -0.8 else -0.8 / b
        elif halvings > _MOST_HALVINGS or (steps == 0 and (held == SCALE or law.holds_scale)):
            break
        else:
            share, halvings = share / 2, halvings + 1
        if steps:
            point = stepped(law, last, share * a, share * b, share * along)
        else:
            # A wider law makes every unit possible.
            point = Point(point.anchor, point.variate, 1.5 * point.scale, point.c)
    return Top(last, math.nan, math.nan, here, (0.0, 0.0, 0.0))
