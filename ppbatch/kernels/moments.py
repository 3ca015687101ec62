"""The means, spreads and correlation of each group's points: all that a line needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels import simd
from ppbatch.kernels.compile import inlined, kernel
from ppbatch.kernels.machine import bits_of, from_bits
from ppbatch.kernels.simd import LANES, add, fma, multiply, splat, subtract, total

# A plain logarithm costs a group four digits or more when its span is this small beside its level.
_NARROW_LOG_SPAN = 1e-4


class Moments(NamedTuple):
    """Per group. `sd_x` is 0 for a constant group, and `r` is NaN where there is no line."""

    count: Ints  # type: ignore[assignment]
    r: Floats
    mean_x: Floats
    sd_x: Floats
    mean_q: Floats
    sd_q: Floats

    @classmethod
    def empty(cls, groups: int) -> "Moments":
        return cls(np.empty(groups, np.int64), *np.empty((5, groups)))


def moments(x: Floats, starts: Ints, lengths: Ints, q: Floats, q_starts: Ints) -> Moments:
    """Pair each group's ascending `x` with its quantiles, leaving off ends whose quantile is not finite."""
    found = Moments.empty(len(starts))
    _moments(x, starts, lengths, q, q_starts, found)
    return found


@inlined
def unit_scale(lowest: float, highest: float) -> float:
    """A power of two that brings the span near 1, so that squares neither overflow nor vanish."""
    exponent = bits_of(highest - lowest) >> 52 & 0x7FF
    return from_bits(2046 - min(max(exponent, 1), 2045) << 52)


@inlined
def deviations(values: Floats, at: int, count: int, middle: float, scale: float) -> Any:
    """Up to `count` scaled distances from `middle`, then zeros."""
    lanes = simd.load_first(values, at, count, splat(middle))
    return subtract(multiply(lanes, splat(scale)), splat(middle * scale))


@kernel
def _moments(x: Floats, starts: Ints, lengths: Ints, q: Floats, q_starts: Ints, out_found: Moments) -> None:
    counts, r, mean_x, sd_x, mean_q, sd_q = out_found
    for group in range(len(starts)):
        at, q_at, n = starts[group], q_starts[group], lengths[group]
        while n > 0 and not math.isfinite(q[q_at]):
            at, q_at, n = at + 1, q_at + 1, n - 1
        while n > 0 and not math.isfinite(q[q_at + n - 1]):
            n -= 1
        counts[group] = n
        if n == 0 or x[at] == x[at + n - 1]:
            r[group] = mean_x[group] = mean_q[group] = sd_q[group] = np.nan
            sd_x[group] = 0.0
            continue
        # The median is within one deviation of the mean, so sums around it cancel by one bit at most.
        x_middle, q_middle = x[at + n // 2], q[q_at + n // 2]
        x_scale, q_scale = unit_scale(x[at], x[at + n - 1]), unit_scale(q[q_at], q[q_at + n - 1])
        sum_x = sum_q = sum_xx = sum_qq = sum_xq = splat(0.0)
        for i in range(0, n, LANES):
            dx = deviations(x, at + i, n - i, x_middle, x_scale)
            dq = deviations(q, q_at + i, n - i, q_middle, q_scale)
            sum_x, sum_q = add(sum_x, dx), add(sum_q, dq)
            sum_xx, sum_qq, sum_xq = fma(dx, dx, sum_xx), fma(dq, dq, sum_qq), fma(dx, dq, sum_xq)
        share = 1.0 / n
        x_shift, q_shift = total(sum_x) * share, total(sum_q) * share
        x_spread = math.sqrt(total(sum_xx) * share - x_shift * x_shift)
        q_spread = math.sqrt(total(sum_qq) * share - q_shift * q_shift)
        correlation = (total(sum_xq) * share - x_shift * q_shift) / (x_spread * q_spread)
        r[group] = 1.0 if correlation > 1.0 else correlation
        mean_x[group], sd_x[group] = (x_middle * x_scale + x_shift) / x_scale, x_spread / x_scale
        mean_q[group], sd_q[group] = q_middle + q_shift / q_scale, q_spread / q_scale


def logarithms(x: Floats, starts: Ints, lengths: Ints) -> tuple[Floats, Floats]:
    """Return ln(x / origin) and each group's origin, which is NaN if a value is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(x)
    origins = np.empty(len(starts))
    _rebase_narrow_groups(x, starts, lengths, logs, origins)
    return logs, origins


@kernel
def _rebase_narrow_groups(
    x: Floats, starts: Ints, lengths: Ints, out_logs: Floats, out_origins: Floats
) -> None:
    for group in range(len(starts)):
        first, last = starts[group], starts[group] + lengths[group] - 1
        out_origins[group] = 1.0
        if last < first:
            continue
        if x[first] <= 0.0:
            out_origins[group] = np.nan
        elif out_logs[last] - out_logs[first] < _NARROW_LOG_SPAN * abs(out_logs[first]):
            origin = out_origins[group] = x[first]
            for i in range(first, last + 1):
                out_logs[i] = math.log1p((x[i] - origin) / origin)
