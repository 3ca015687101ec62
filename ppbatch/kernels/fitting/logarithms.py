"""Logarithms, a vector at a time. NumPy's are scalar on processors without AVX-512."""

import math
from typing import Any

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import LOOK_AHEAD, prefetch
from ppbatch.kernels.machine.simd import LANES, add, divide, fma, load, multiply, splat, store, subtract

# A plain logarithm costs a group four digits or more when its span is this small beside its level.
_NARROW_LOG_SPAN = 1e-4
_LEAST_NORMAL = float(np.finfo(np.float64).smallest_normal)
_LN_2 = math.log(2)


def logarithms(x: Floats, starts: Ints, lengths: Ints) -> tuple[Floats, Floats]:
    """Return ln(x / origin) and each group's origin, which is NaN if a value is not positive."""
    logs, origins = np.empty(len(x) + LANES), np.empty(len(starts))
    _logarithms(x, starts, lengths, logs, origins)
    return logs[: len(x)], origins


@inlined
def log(x: Any) -> Any:
    """For normal positive numbers, from the series ln m = 2 (s + s^3 / 3 + ...) in s = (m - 1) / (m + 1)."""
    m, exponent = simd.split_exponent(x)
    f = subtract(m, splat(1.0))
    s = divide(f, add(m, splat(1.0)))
    z = multiply(s, s)
    w = multiply(z, z)
    # Two short chains, which overlap. The first term left out is below 1e-16 of the sum.
    even = fma(
        fma(fma(fma(splat(2 / 19), w, splat(2 / 15)), w, splat(2 / 11)), w, splat(2 / 7)), w, splat(2 / 3)
    )
    odd = fma(fma(fma(splat(2 / 17), w, splat(2 / 13)), w, splat(2 / 9)), w, splat(2 / 5))
    # 2s = f - sf, and f is exact.
    return fma(exponent, splat(_LN_2), fma(s, subtract(multiply(z, fma(odd, z, even)), f), f))


@inlined
def _mend(x: Floats, first: int, n: int, logs: Floats, at: int) -> float:
    """Replace the logarithms from `at` on where `log` does not suit a group. Return its origin."""
    row = 0
    while row < n and x[first + row] < _LEAST_NORMAL:
        logs[at + row] = np.log(x[first + row])
        row += 1
    if n == 0 or x[first] <= 0.0:
        return np.nan if n else 1.0
    if not logs[at + n - 1] - logs[at] < _NARROW_LOG_SPAN * abs(logs[at]):
        return 1.0
    for row in range(n):
        logs[at + row] = math.log1p((x[first + row] - x[first]) / x[first])
    return x[first]  # type: ignore[no-any-return]


@inlined
def group_logarithms(x: Floats, first: int, n: int, logs: Floats) -> float:
    """`logarithms` for one group, into a buffer of whole vectors."""
    for done in range(0, n, LANES):
        prefetch(x, first + done + LOOK_AHEAD)
        store(logs, done, log(simd.load_first(x, first + done, n - done, splat(1.0))))
    return _mend(x, first, n, logs, 0)


@kernel
def _logarithms(x: Floats, starts: Ints, lengths: Ints, out_logs: Floats, out_origins: Floats) -> None:
    whole = len(x) & -LANES
    for at in range(0, whole, LANES):
        store(out_logs, at, log(load(x, at)))
    store(out_logs, whole, log(simd.load_first(x, whole, len(x) - whole, splat(1.0))))
    for group in range(len(starts)):
        first = starts[group]
        out_origins[group] = _mend(x, first, lengths[group], out_logs, first)
