"""Compare the counts between shared inspection times with those that a family's best member expects.

Of the units watched at one time, a binomial number is gone by the next. Neighbouring steps are pooled until
each pool expects enough, so that the statistic follows chi-square. A family is a table of its standard
quantiles by [shape, logit], both evenly spaced.
"""

import math

import numpy as np

from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.kernels.intervals.distinct import sort_rows
from ppbatch.kernels.machine.compile import inlined, kernel, routine

LOGIT_REACH = 30.0
WORK_ROWS, MOST_PIECES = 9, 8
_LEAST_EXPECTED = 2.0
_MOST_STEPS, _NUDGE, _SETTLED = 60, 1e-6, 1e-4
_TIME, _WATCHED, _GONE, _CUT, _RESIDUAL, _TRIED, _SLOPES = range(7)


@inlined
def _cubic_weights(u: float) -> tuple[float, float, float, float]:
    """For knots at -1, 0, 1 and 2."""
    a, b, c = u + 1, u - 1, u - 2
    return -u * b * c / 6, a * b * c / 2, -a * u * c / 2, a * u * b / 6


@inlined
def _knot(table: Floats, row: int, w: tuple[float, float, float, float], k: int) -> float:
    if len(table) == 1:
        return table[0, k]
    return (
        w[0] * table[row - 1, k] + w[1] * table[row, k] + w[2] * table[row + 1, k] + w[3] * table[row + 2, k]
    )


@routine
def _log_survival(table: Floats, place: float, z: float) -> float:
    along = (place + 1) / 2 * (len(table) - 1)
    row = min(max(int(along), 1), len(table) - 3)
    w, low, high = _cubic_weights(along - row), 1, table.shape[1] - 2
    if not z > _knot(table, row, w, low):
        return 0.0
    if z >= _knot(table, row, w, high):
        return -LOGIT_REACH
    while high - low > 1:
        middle = (low + high) >> 1
        if _knot(table, row, w, middle) < z:
            low = middle
        else:
            high = middle
    at = _knot(table, row, w, low)
    before, after = _knot(table, row, w, low - 1) - at, _knot(table, row, w, high) - at
    square = (after + before) / 2
    cube = (_knot(table, row, w, high + 1) - at - 3 * after - before) / 6
    linear, u = after - square - cube, (z - at) / after
    for _ in range(2):
        better = u - (u * (linear + u * (square + u * cube)) - (z - at)) / (
            linear + u * (2 * square + 3 * u * cube)
        )
        u = better if 0 <= better <= 1 else u
    return -math.log1p(math.exp(LOGIT_REACH * (2 * (low + u) / (table.shape[1] - 1) - 1)))


@inlined
def _life_table(low: Floats, high: Floats, weights: Ints, work: Floats, carried: Ints) -> int:
    """List the times, with the units watched before and gone by each. Return 0 unless all share them."""
    time, watched, gone = work[_TIME], work[_WATCHED], work[_GONE]
    left, reached, width, times = 0.0, -np.inf, 0.0, 0
    for row in range(len(low)):
        left += weights[row]
        # Those withdrawn at a time go before those that are gone by the next.
        work[_SLOPES, row], work[_SLOPES + 1, row], carried[row] = low[row], -high[row], row
    sort_rows(work[_SLOPES], work[_SLOPES + 1], carried, 0, len(low))
    for row in carried[: len(low)]:
        if low[row] < reached or low[row] == high[row]:
            return 0
        own = high[row] - low[row] if high[row] - low[row] < np.inf else 0.0
        if low[row] > reached:
            # Empty cells have no rows. Were a run of them one step, the data would choose where pools end.
            gap, step = low[row] - reached, max(width, own)
            pieces = int(min(max(gap / step + 0.5, 1), MOST_PIECES)) if step and gap < np.inf else 1
            for piece in range(pieces - 1, -1, -1):
                time[times] = low[row] - gap * piece / pieces if piece else low[row]
                watched[times], gone[times] = left, 0.0
                times += 1
            reached = low[row]
        width = own or width
        if high[row] < np.inf:
            reached = time[times] = high[row]
            watched[times], gone[times] = left, weights[row]
            times += 1
        left -= weights[row]
    return times


@inlined
def _at(table: Floats, model: Floats, time: float) -> float:
    """`model` is a shift, the logarithm of a stretch and a place among the shapes."""
    return _log_survival(table, model[2], (time - model[0]) * math.exp(-model[1]))


@routine
def _pool(table: Floats, model: Floats, work: Floats, times: int, least: float) -> int:
    """Mark the times at which a pool ends, and count them. Enough units must be expected after each, too."""
    running, pooled, before, pools = work[_WATCHED, 0], 0.0, 0.0, 0
    for at in range(times):
        if at:
            running *= work[_WATCHED, at] / (work[_WATCHED, at - 1] - work[_GONE, at - 1])
        now = _at(table, model, work[_TIME, at])
        expected = -running * math.expm1(now - before)
        running, pooled, before = running - expected, pooled + expected, now
        work[_CUT, at] = pooled >= least and running >= least
        if work[_CUT, at]:
            pooled, pools = 0.0, pools + 1
    return pools


@inlined
def _divergences(seen: float, expected: float) -> tuple[float, float]:
    """One cell's terms of the deviance, and of Cressie and Read's statistic with the power 2/3."""
    if seen <= 0:
        return 2 * expected, 1.2 * expected
    excess = seen - expected
    log_ratio = math.log1p(excess / expected)
    return 2 * (seen * log_ratio - excess), 1.8 * seen * math.expm1(log_ratio * 2 / 3) - 1.2 * excess


@routine
def _compare(table: Floats, model: Floats, work: Floats, times: int, into: int) -> tuple[float, float]:
    """Return both statistics, and put each pool's signed root of the deviance into a row of `work`."""
    deviance = power = seen = expected = squares = before = 0.0
    watched, pools = work[_WATCHED, 0], 0
    for at in range(times):
        seen += work[_GONE, at]
        next_watched = work[_WATCHED, at + 1] if at + 1 < times else 0.0
        if not work[_CUT, at] and next_watched == work[_WATCHED, at] - work[_GONE, at]:
            continue
        now = _at(table, model, work[_TIME, at])
        hazard = min(max(-math.expm1(now - before), 1e-30), 1 - 1e-15)
        expected, squares = expected + watched * hazard, squares + watched * hazard * hazard
        watched, before = next_watched, now
        if work[_CUT, at]:
            # Where units leave within a pool, one binomial with the same mean and variance stands for it.
            trials = expected * expected / squares
            gone = _divergences(seen, expected)
            stayed = _divergences(trials - seen, max(trials - expected, 1e-30))
            work[into, pools] = math.copysign(math.sqrt(max(gone[0] + stayed[0], 0.0)), seen - expected)
            deviance, power = deviance + gone[0] + stayed[0], power + gone[1] + stayed[1]
            seen = expected = squares = 0.0
            pools += 1
    return deviance, power


@inlined
def _solve(system: Floats, damping: float) -> None:
    """Eliminate in a copy, `system[3:]`, whose last column becomes the step."""
    for i in range(3):
        for j in range(4):
            system[3 + i, j] = system[i, j]
        system[3 + i, i] = system[i, i] * (1 + damping) + 1e-12
    for i in range(3):
        for other in range(3):
            factor = system[3 + other, i] / system[3 + i, i] if other != i else 0.0
            for j in range(4):
                system[3 + other, j] -= factor * system[3 + i, j]
    for i in range(3):
        system[3 + i, 3] /= system[3 + i, i]


@routine
def _fit(table: Floats, free: Flags, work: Floats, times: int, pools: int, state: Floats) -> bool:
    """Move the model, `state[6]`, to the least deviance by Levenberg and Marquardt. False if unsettled."""
    model, tried, damping = state[6], state[7], 1e-6
    for _ in range(_MOST_STEPS):
        deviance = _compare(table, model, work, times, _RESIDUAL)[0]
        for i in range(3):
            if free[i]:
                tried[0], tried[1], tried[2] = model[0], model[1], model[2]
                tried[i] += _NUDGE
                _compare(table, tried, work, times, _TRIED)
            for k in range(pools):
                work[_SLOPES + i, k] = (work[_TRIED, k] - work[_RESIDUAL, k]) / _NUDGE if free[i] else 0.0
        for i in range(3):
            for j in range(4):
                state[i, j] = 0.0
                for k in range(pools):
                    state[i, j] += work[_SLOPES + i, k] * (
                        work[_SLOPES + j, k] if j < 3 else -work[_RESIDUAL, k]
                    )
        if abs(model[2]) == 1 and state[2, 3] * model[2] > 0:
            state[2, 0] = state[2, 1] = state[2, 3] = state[0, 2] = state[1, 2] = 0.0
        while True:
            _solve(state, damping)
            for i in range(3):
                tried[i] = model[i] + state[3 + i, 3]
            tried[2] = min(max(tried[2], -1.0), 1.0) if np.isfinite(tried[2]) else model[2]
            gain = deviance - _compare(table, tried, work, times, _TRIED)[0]
            if gain >= 0:
                break
            damping *= 10
            if damping > 1e4 or gain > -1e-9:
                return True
        model[0], model[1], model[2], damping = tried[0], tried[1], tried[2], damping / 10
        if gain < _SETTLED * (1 + deviance):
            return True
    return False


@kernel
def compare_counts(
    low: Floats,
    high: Floats,
    weights: Ints,
    offsets: Ints,
    groups: Ints,
    lines: Floats,
    logarithmic: bool,
    table: Floats,
    free: Flags,
    out_work: Floats,
    out_carried: Ints,
    out_found: Floats,
) -> None:
    """Fill `out_found[member]` with the deviance, Cressie and Read's statistic and the degrees of freedom.

    `lines[member]` is the intercept, slope and place among the shapes to start from. `free` says which
    of them may move. A group without a test is left alone.
    """
    state, parameters = np.zeros((8, 4)), int(free[0]) + int(free[1]) + int(free[2])
    for member, group in enumerate(groups):
        rows = slice(offsets[group], offsets[group + 1])
        times = _life_table(low[rows], high[rows], weights[rows], out_work, out_carried)
        if times <= parameters:
            continue
        for at in range(times):
            time = math.log(max(out_work[_TIME, at], 0.0)) if logarithmic else out_work[_TIME, at]
            out_work[_TIME, at] = (time - lines[member, 0]) / lines[member, 1]
        state[6, 0], state[6, 1], state[6, 2] = 0.0, 0.0, lines[member, 2]
        # The line may miss the tails, so the pools are drawn again from a better fit.
        for _ in range(2):
            pools = _pool(table, state[6], out_work, times, _LEAST_EXPECTED)
            settled = pools >= parameters and _fit(table, free, out_work, times, pools, state)
        if settled and pools > parameters:
            out_found[member, 0], out_found[member, 1] = _compare(table, state[6], out_work, times, _TRIED)
            out_found[member, 2] = pools - parameters
