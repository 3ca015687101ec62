"""The means, spreads and correlation of each group's points: all that a line needs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from ppbatch.arrays import Codes, Floats, Ints
from ppbatch.kernels.fitting.logarithms import group_logarithms
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import LOOK_AHEAD, bits_of, from_bits, prefetch
from ppbatch.kernels.machine.simd import LANES, add, fma, load, splat, store, total

# Larger groups gain little from a shared pass.
_LARGEST_SHARING = 512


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
        return cls(np.empty(groups, np.int64), *(np.empty(groups) for _ in range(5)))


def moments(x: Floats, starts: Ints, lengths: Ints, q: Floats, q_starts: Ints) -> Moments:
    """Pair each group's ascending `x` with its quantiles, leaving off ends whose quantile is not finite."""
    found = Moments.empty(len(starts))
    _moments(x, starts, lengths, q, q_starts, found)
    return found


def moments_of_each(
    x: Floats, starts: Ints, lengths: Ints, tables: Iterable[tuple[Floats, Ints]], logarithmic: Sequence[bool]
) -> list[tuple[Moments, Floats]]:
    """`moments`, to the last bit, for several tables in which groups of one size share their quantiles.

    A table that is `logarithmic` is paired with `logarithms`, whose origins come with the moments.
    The list is empty where one pass cannot serve.
    """
    if not 0 < lengths.max(initial=0) <= _LARGEST_SHARING:
        return []
    quantiles, q_starts = zip(*tables, strict=True)
    if not np.isfinite(q := np.stack(quantiles)).all():
        return []
    papers, origins = np.array(logarithmic, np.uint8), np.empty(len(starts))
    of_x, of_pairs = np.empty((2, 2, len(starts))), np.empty((len(q), 3, len(starts)))
    _moments_of_each(x, starts, lengths, q, q_starts[0], papers, of_x, of_pairs, origins)
    return [
        (Moments(lengths, r, of_x[paper, 0], of_x[paper, 1], mean_q, sd_q), origins)
        for paper, (r, mean_q, sd_q) in zip(papers, of_pairs, strict=True)
    ]


@inlined
def unit_scale(lowest: float, highest: float) -> float:
    """A power of two that brings the span near 1, so that squares neither overflow nor vanish."""
    exponent = bits_of(highest - lowest) >> 52 & 0x7FF
    return from_bits(2046 - min(max(exponent, 1), 2045) << 52)


@inlined
def _inverse(power_of_two: float) -> float:
    return from_bits((2046 << 52) - bits_of(power_of_two))


@kernel
def _moments(x: Floats, starts: Ints, lengths: Ints, q: Floats, q_starts: Ints, out_found: Moments) -> None:
    for group in range(uint64(len(starts))):
        group_moments(x, starts[group], lengths[group], q, q_starts[group], out_found, group)


@inlined
def group_moments(x: Floats, at: int, n: int, q: Floats, q_at: int, found: Moments, group: Any) -> None:
    counts, r, mean_x, sd_x, mean_q, sd_q = found
    while n > 0 and not abs(q[uint64(q_at)]) < np.inf:
        at, q_at, n = at + 1, q_at + 1, n - 1
    while n > 0 and not abs(q[uint64(q_at + n - 1)]) < np.inf:
        n -= 1
    counts[group] = n
    if n == 0 or x[uint64(at)] == x[uint64(at + n - 1)]:
        r[group] = mean_x[group] = mean_q[group] = sd_q[group] = np.nan
        sd_x[group] = 0.0
        return
    # The median is within one deviation of the mean, so sums around it cancel by one bit at most.
    x_middle, q_middle = x[uint64(at + (n >> 1))], q[uint64(q_at + (n >> 1))]
    x_scale = unit_scale(x[uint64(at)], x[uint64(at + n - 1)])
    q_scale = unit_scale(q[uint64(q_at)], q[uint64(q_at + n - 1)])
    sum_x = sum_q = sum_xx = sum_qq = sum_xq = splat(0.0)
    done = 0
    while done < n:
        prefetch(x, at + done + LOOK_AHEAD)
        if n - done >= LANES:
            dx, dq = load(x, at + done), load(q, q_at + done)
        else:
            dx = simd.load_first(x, at + done, n - done, splat(x_middle))
            dq = simd.load_first(q, q_at + done, n - done, splat(q_middle))
        dx = fma(dx, splat(x_scale), splat(-x_middle * x_scale))
        dq = fma(dq, splat(q_scale), splat(-q_middle * q_scale))
        sum_x, sum_q = add(sum_x, dx), add(sum_q, dq)
        sum_xx, sum_qq, sum_xq = fma(dx, dx, sum_xx), fma(dq, dq, sum_qq), fma(dx, dq, sum_xq)
        done += LANES
    share, x_unit, q_unit = 1.0 / n, _inverse(x_scale), _inverse(q_scale)
    x_shift, q_shift = total(sum_x) * share, total(sum_q) * share
    x_spread = math.sqrt(total(sum_xx) * share - x_shift * x_shift)
    q_spread = math.sqrt(total(sum_qq) * share - q_shift * q_shift)
    correlation = (total(sum_xq) * share - x_shift * q_shift) / (x_spread * q_spread)
    r[group] = 1.0 if correlation > 1.0 else correlation
    mean_x[group], sd_x[group] = (x_middle * x_scale + x_shift) * x_unit, x_spread * x_unit
    mean_q[group], sd_q[group] = q_middle + q_shift * q_unit, q_spread * q_unit


@inlined
def _centre(values: Floats, at: int, n: int, out: Floats, out_at: int) -> tuple[float, float, float, float]:
    """Write the scaled deviations, padded with zeros. Return their mean and spread, then the values' own."""
    if n == 0 or values[uint64(at)] == values[uint64(at + n - 1)]:
        return np.nan, np.nan, np.nan, 0.0
    middle = values[uint64(at + (n >> 1))]
    scale = unit_scale(values[uint64(at)], values[uint64(at + n - 1)])
    sums = squares = splat(0.0)
    for done in range(0, n, LANES):
        prefetch(values, at + done + LOOK_AHEAD)
        lanes = simd.load_first(values, at + done, n - done, splat(middle))
        lanes = fma(lanes, splat(scale), splat(-middle * scale))
        store(out, out_at + done, lanes)
        sums, squares = add(sums, lanes), fma(lanes, lanes, squares)
    share, unit = 1.0 / n, _inverse(scale)
    shift = total(sums) * share
    spread = math.sqrt(total(squares) * share - shift * shift)
    return shift, spread, (middle * scale + shift) * unit, spread * unit


@kernel
def _moments_of_each(
    x: Floats,
    starts: Ints,
    lengths: Ints,
    q: Floats,
    q_starts: Ints,
    papers: Codes,
    out_of_x: Floats,
    out_of_pairs: Floats,
    out_origins: Floats,
) -> None:
    """Fill [paper, mean_x and sd_x, group], and [table, r and mean_q and sd_q, group]."""
    tables, used, most, on_logs = uint64(len(q)), 0, _LARGEST_SHARING, False
    dx, dq = np.zeros(2 * most), np.zeros(len(q) * (q.shape[1] + LANES * min(most, q.shape[1])))
    dq_starts, of_q, of_x = np.full(most + 1, -1), np.empty((most + 1, len(q), 4)), np.empty((2, 2))
    logs = np.empty(most)
    for table in range(tables):
        on_logs |= papers[table] != 0
    for group in range(uint64(len(starts))):
        at, n = starts[group], lengths[group]
        size, padded = uint64(n), n + LANES - 1 & -LANES
        if dq_starts[size] < 0:
            dq_starts[size] = used
            for table in range(tables):
                for row, number in enumerate(_centre(q[table], q_starts[group], n, dq, used)):
                    of_q[size, table, row] = number
                used += padded
        if on_logs:
            out_origins[group] = group_logarithms(x, at, n, logs)
        of_x[0, 0], of_x[0, 1], out_of_x[0, 0, group], out_of_x[0, 1, group] = _centre(x, at, n, dx, 0)
        if on_logs:
            of_x[1, 0], of_x[1, 1], out_of_x[1, 0, group], out_of_x[1, 1, group] = _centre(
                logs, 0, n, dx, most
            )
        q_at, share = dq_starts[size], 1.0 / n
        for table in range(tables):
            paper, sum_xq = papers[table], splat(0.0)
            for done in range(0, n, LANES):
                sum_xq = fma(load(dx, paper * most + done), load(dq, q_at + done), sum_xq)
            q_at += padded
            covariance = total(sum_xq) * share - of_x[paper, 0] * of_q[size, table, 0]
            r = covariance / (of_x[paper, 1] * of_q[size, table, 1])
            out_of_pairs[table, 0, group] = 1.0 if r > 1.0 else r
            out_of_pairs[table, 1, group] = of_q[size, table, 2]
            out_of_pairs[table, 2, group] = of_q[size, table, 3]
