"""How unlike its reference windows a window is, and in what way.

Stored scores are pooled with later ones, so any change to their values needs a new version of the format.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.roots import sqrt
from ppbatch.kernels.machine.simd import LANES, add, divide, fma, load, multiply, splat, store, subtract
from ppbatch.kernels.monitoring.history import (
    FEWEST_REFERENCES,
    PROFILE,
    ROW_WIDTH,
    SLOT,
    STATE,
    STEP,
    USABLE,
    WINDOW,
    find,
    median,
    recent_windows,
)

CHANGES = ("higher", "lower", "wider", "narrower", "high_tail", "low_tail", "stuck", "silent", "shape")
_HIGHER, _LOWER, _WIDER, _NARROWER, _HIGH_TAIL, _LOW_TAIL, _STUCK, _, _SHAPE = range(len(CHANGES))
FEWEST_PEERS = 3

# A window's features: its percentiles, the roots of the gaps between them, and four spans that only name the
# change. Under a root, a gap that closes counts about as much as one that opens.
_PERCENTILES, _SCORED = 9, 17
_P0, _P5, _P25, _P50, _P75, _P95, _P100 = 0, 2, 3, 4, 5, 6, 8
_BODY, _MIDDLE, _TOP, _BOTTOM = range(_SCORED, _SCORED + 4)
_WIDTH = 3 * LANES

# The mean absolute deviation of a normal sample, times this, is its standard deviation.
_TO_DEVIATION = 1.25
_LEAST_UNIT_OF_BODY, _LEAST_UNIT_OF_LEVEL = 0.015, 1e-9
# Scaled by n / (n + this), the 99th percentile of healthy scores is about the same for any n references.
_FEW_REFERENCES = 7
# A change smaller than this many units has no name of its own.
_LEAST_NAMED = 2.5


@inlined
def _describe(rows: Floats, row: int, moves: Floats, move: int, features: Floats, at: int) -> None:
    """The features of a row's percentiles, shifted by a row of `moves`."""
    own, by = row * ROW_WIDTH + PROFILE, move * _PERCENTILES
    lower, upper = add(load(rows, own), load(moves, by)), add(load(rows, own + 1), load(moves, by + 1))
    store(features, at * _WIDTH, lower)
    store(features, at * _WIDTH + 1, upper)
    store(features, at * _WIDTH + _PERCENTILES, sqrt(simd.in_order(splat(0.0), subtract(upper, lower))[1]))
    found = features[uint64(at)]
    found[_BODY], found[_MIDDLE] = found[_P95] - found[_P5], found[_P75] - found[_P25]
    found[_TOP], found[_BOTTOM] = found[_P100] - found[_P95], found[_P5] - found[_P0]


@inlined
def _sort_columns(table: Floats, count: int) -> None:
    """Batcher's merge exchange, on all features at once."""
    top = 1
    while 2 * top < count:
        top *= 2
    bit = top
    while bit > 0:
        span, wanted, distance = top, 0, bit
        while distance > 0:
            low = wanted
            while low < count - distance:
                for lane in range(0, _WIDTH, LANES):
                    at, other = low * _WIDTH + lane, (low + distance) * _WIDTH + lane
                    lesser, greater = simd.in_order(load(table, at), load(table, other))
                    store(table, at, lesser)
                    store(table, other, greater)
                # The next row that has this bit as wanted.
                low += 1 + ((low + 1 ^ wanted) & bit)
            span, wanted, distance = span // 2, bit, span - bit
        bit //= 2


@inlined
def _inverse_hypot(one: Any, other: Any) -> Any:
    """Of numbers that are not negative, and whose squares may overflow or vanish."""
    lesser, greater = simd.in_order(one, other)
    ratio = simd.where_above(greater, lesser, divide(lesser, greater), splat(1.0))
    return divide(splat(1.0), multiply(greater, sqrt(fma(ratio, ratio, splat(1.0)))))


@inlined
def _measure(
    features: Floats, count: int, step: float, ordered: Floats, usual: Floats, per_unit: Floats
) -> None:
    """Each feature's median over the first `count` rows, and the inverse of its unit."""
    for at in range(0, count * _WIDTH, LANES):
        store(ordered, at, load(features, at))
    _sort_columns(ordered, count)
    for lane in range(0, _WIDTH, LANES):
        below, above = (
            load(ordered, (count - 1) // 2 * _WIDTH + lane),
            load(ordered, count // 2 * _WIDTH + lane),
        )
        store(usual, lane, add(multiply(below, splat(0.5)), multiply(above, splat(0.5))))
    level = max(abs(usual[_P5]), abs(usual[_P95]))
    least = max(
        math.hypot(step / 2, _LEAST_UNIT_OF_BODY * usual[_BODY]), _LEAST_UNIT_OF_LEVEL * level, 1e-300
    )
    for lane in range(0, _WIDTH, LANES):
        store(per_unit, lane, splat(least))
    roots = load(usual, _PERCENTILES)
    store(per_unit, _PERCENTILES, divide(splat(least), add(sqrt(fma(roots, roots, splat(least))), roots)))
    for lane in range(0, _WIDTH, LANES):
        spread = splat(0.0)
        for low in range(count // 2):
            high = count - 1 - low
            spread = add(
                spread, subtract(load(ordered, high * _WIDTH + lane), load(ordered, low * _WIDTH + lane))
            )
        deviation = multiply(spread, splat(_TO_DEVIATION / count))
        store(per_unit, lane, _inverse_hypot(deviation, load(per_unit, lane)))


@inlined
def _squared_moves(features: Floats, one: int, other: int, per_unit: Floats, first: int) -> Any:
    """Of the features in the vector from `first` on."""
    moves = subtract(load(features, one * _WIDTH + first), load(features, other * _WIDTH + first))
    units = multiply(moves, load(per_unit, first))
    return multiply(units, units)


@inlined
def _score(features: Floats, count: int, per_unit: Floats) -> float:
    """The mean distance of row `count` from the two nearest rows before it."""
    nearest = second = np.inf
    for other in range(count):
        # The gaps fill one vector, and so do the percentiles after the first.
        of_gaps = multiply(_squared_moves(features, count, other, per_unit, _PERCENTILES), splat(1 / LANES))
        shares = fma(_squared_moves(features, count, other, per_unit, 1), splat(1 / _PERCENTILES), of_gaps)
        of_first = ((features[uint64(count), _P0] - features[uint64(other), _P0]) * per_unit[_P0]) ** 2
        squared = simd.total(shares) + of_first * (1 / _PERCENTILES)
        if squared < second:
            nearest, second = min(nearest, squared), max(nearest, squared)
    # Few references leave wide gaps between them, and a new series would be flagged for that alone.
    return (math.sqrt(nearest) + math.sqrt(second)) / 2 * count / (count + _FEW_REFERENCES)


@inlined
def _change(features: Floats, at: int, usual: Floats, per_unit: Floats) -> int:
    if features[at, _BODY] == 0 < usual[_BODY]:
        return _STUCK
    level = (features[at, _P50] - usual[_P50]) * per_unit[_P50]
    body = (features[at, _BODY] - usual[_BODY]) * per_unit[_BODY]
    middle = (features[at, _MIDDLE] - usual[_MIDDLE]) * per_unit[_MIDDLE]
    spread = (body + middle) / 2
    # A wider window has longer tails too, which is no news of its own.
    growth = max(features[at, _BODY] / usual[_BODY], 1.0) if usual[_BODY] > 0 else 1.0
    top = (features[at, _TOP] / growth - usual[_TOP]) * per_unit[_TOP]
    bottom = (features[at, _BOTTOM] / growth - usual[_BOTTOM]) * per_unit[_BOTTOM]
    if spread >= _LEAST_NAMED and min(top, bottom) > 0:
        top, bottom = top - bottom, bottom - top
    largest = max(abs(level), abs(spread), top, bottom)
    if not largest >= _LEAST_NAMED:
        return _SHAPE
    if largest == abs(level):
        return _HIGHER if level > 0 else _LOWER
    if largest == abs(spread):
        return _WIDER if spread > 0 else _NARROWER
    return _HIGH_TAIL if top >= bottom else _LOW_TAIL


@routine
def _shared_moves(rows: Floats, targets: Ints, references: Ints, windows: int, moves: Floats) -> None:
    """By reference window and percentile: the median, over the peers, of how far they have moved since."""
    own = np.empty((_PERCENTILES, len(targets)))
    for window in range(windows):
        count = 0
        for peer in range(len(targets)):
            row, other = targets[peer], references[peer, window]
            if other >= 0:
                for at in range(_PERCENTILES):
                    own[at, count] = rows[row, PROFILE + at] - rows[other, PROFILE + at]
                count += 1
        for at in range(_PERCENTILES):
            moves[window, at] = median(own[at], count) if count >= FEWEST_PEERS else 0.0


@inlined
def _never_moves(rows: Floats, row: int, references: Ints, peer: int, windows: int) -> bool:
    level = rows[row, PROFILE]
    for window in range(windows):
        other = references[peer, window]
        if other >= 0 and not rows[other, PROFILE] == rows[other, PROFILE + _P100] == level:
            return False
    return rows[row, PROFILE + _P100] == level


@kernel
def score_windows(
    rows: Floats,
    targets: Ints,
    spans: Ints,
    teams: Ints,
    calendar: Ints,
    baseline: Ints,
    history: int,
    lag: int,
    out_found: Floats,
) -> None:
    """Give each target row its count of references, score and change, in the three rows of `out_found`.

    A row of `spans` bounds the target's series. `teams` cuts the targets into peers that share a window.
    `baseline` lists its windows, or just -1 if it has none, and is empty for a rolling history.
    """
    most = max(history, len(baseline))
    largest_team = 1
    for team in range(len(teams) - 1):
        largest_team = max(largest_team, teams[team + 1] - teams[team])
    windows, references = np.empty(most, np.int64), np.empty((largest_team, most), np.int64)
    features, ordered = np.zeros((most + 1, _WIDTH)), np.empty((most, _WIDTH))
    # The last row of `moves` stays zero.
    moves, usual, per_unit = np.zeros((most + 1, _PERCENTILES)), np.empty(_WIDTH), np.empty(_WIDTH)
    # A window of the shortest baseline has one reference fewer, and the pool needs its score.
    fewest = FEWEST_REFERENCES - (len(baseline) > 0)
    for team in range(len(teams) - 1):
        first, size = teams[team], teams[team + 1] - teams[team]
        listed = _reference_windows(
            calendar, int(rows[targets[first], WINDOW]), baseline, history, lag, windows
        )
        for peer in range(size):
            for number in range(listed):
                other = find(rows, spans[first + peer, 0], spans[first + peer, 1], windows[number])
                references[peer, number] = other if other >= 0 and rows[other, STATE] == USABLE else -1
        if size >= FEWEST_PEERS:
            _shared_moves(rows, targets[first : first + size], references, listed, moves)
        for peer in range(size):
            row, count, step = targets[first + peer], 0, np.inf
            for number in range(listed):
                count += references[peer, number] >= 0
            out_found[0, first + peer], out_found[1, first + peer] = count, np.nan
            if count < fewest:
                continue
            follows = size >= FEWEST_PEERS and not _never_moves(rows, row, references, peer, listed)
            filled = 0
            for number in range(listed):
                other = references[peer, number]
                if other >= 0:
                    _describe(rows, other, moves, number if follows else most, features, filled)
                    step = min(step, rows[other, STEP]) if rows[other, STEP] > 0 else step
                    filled += 1
            _describe(rows, row, moves, most, features, count)
            _measure(features, count, step if step < np.inf else 0.0, ordered, usual, per_unit)
            out_found[1, first + peer] = _score(features, count, per_unit)
            out_found[2, first + peer] = _change(features, count, usual, per_unit)


@inlined
def _reference_windows(
    calendar: Ints, window: int, baseline: Ints, history: int, lag: int, found: Ints
) -> int:
    if len(baseline) == 0:
        return recent_windows(calendar, window, history, lag, found)
    count = 0
    for other in baseline:
        if other != window and other >= 0 and (calendar[window, SLOT] - calendar[other, SLOT]) % lag == 0:
            found[count] = other
            count += 1
    return count
