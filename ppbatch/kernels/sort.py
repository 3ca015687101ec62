"""Sort many groups at once, one group per vector lane."""

from typing import Any

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels import simd
from ppbatch.kernels.compile import inlined, kernel
from ppbatch.kernels.simd import LANES, in_order, load, store

# Beyond this size NumPy's vectorised quicksort is faster than the network.
LARGEST_NETWORK = 2048
# The network's wires are runs of four sorted rows, which merge in registers.
_RUN = 4
_MOST_RUNS = LARGEST_NETWORK // _RUN
_MOST_MERGES = 10_000
# Groups are matched by size within windows of this many, which stay in the cache.
_WINDOW = 2048


def sort_groups(values: Floats, offsets: Ints) -> tuple[Floats, Ints]:
    """Return the values sorted within groups, and how many of each group's are finite. Those come first."""
    ordered = np.empty(len(values))
    lengths = np.empty(len(offsets) - 1, np.int64)
    scratch = np.empty(LANES * (LARGEST_NETWORK + 1))
    tile = scratch[-scratch.ctypes.data // 8 % LANES :]  # A vector across two cache lines costs double.
    order, merges = np.empty(_WINDOW, np.int64), np.empty(2 * _MOST_MERGES, np.int64)
    _sort_groups(values, offsets, ordered, lengths, tile, order, merges, np.empty(_MOST_RUNS + 2, np.int64))
    for group in np.flatnonzero(lengths < 0):
        start, stop = offsets[group], offsets[group + 1]
        lengths[group] = _sort_large(values[start:stop], ordered[start:stop])
    return ordered, lengths


def _sort_large(values: Floats, ordered: Floats) -> int:
    ordered[:] = values
    ordered.sort()
    if -np.inf < ordered[0] <= ordered[-1] < np.inf:
        return len(ordered)
    first, stop = np.searchsorted(ordered, -np.inf, "right"), np.searchsorted(ordered, np.inf)
    ordered[: stop - first] = ordered[first:stop]
    ordered[stop - first :] = np.inf
    return int(stop - first)


@kernel
def _sort_groups(
    values: Floats,
    offsets: Ints,
    out_values: Floats,
    out_lengths: Ints,
    out_tile: Floats,
    out_order: Ints,
    out_merges: Ints,
    out_cursors: Ints,
) -> None:
    """Sort the groups that fit the network; give the others the length -1."""
    infinity = simd.splat(np.inf)
    groups = len(offsets) - 1
    planned_runs, merges = 0, 0
    for window in range(0, groups, _WINDOW):
        small = _order_by_size(
            offsets, window, min(window + _WINDOW, groups), out_cursors, out_order, out_lengths
        )
        for first in range(0, small, LANES):
            last = min(first + LANES, small) - 1
            runs = (offsets[out_order[last] + 1] - offsets[out_order[last]] + _RUN - 1) // _RUN
            rows = runs * _RUN
            if runs != planned_runs:
                planned_runs, merges = runs, _plan_merges(runs, out_merges)
            for lane in range(LANES):
                group = out_order[min(first + lane, last)]
                start = offsets[group]
                size = offsets[group + 1] - start
                for row in range(0, rows, LANES):
                    lanes = simd.load_first(values, start + row, size - row, infinity)
                    store(out_tile, (row + lane) * LANES, simd.finite_or_infinity(lanes))
            for row in range(0, rows, LANES):
                simd.transpose(out_tile, row * LANES)
            for row in range(0, rows, _RUN):
                _sort_run(out_tile, row * LANES)
            for merge in range(merges):
                _merge_runs(out_tile, out_merges[np.uint64(2 * merge)], out_merges[np.uint64(2 * merge + 1)])
            for row in range(0, rows, LANES):
                simd.transpose(out_tile, row * LANES)
            for lane in range(last + 1 - first):
                group = out_order[first + lane]
                start = offsets[group]
                size = offsets[group + 1] - start
                for row in range(0, size, LANES):
                    simd.store_first(
                        out_values, start + row, size - row, load(out_tile, (row + lane) * LANES)
                    )
                while (
                    size > 0 and out_tile[((size - 1 & -LANES) + lane) * LANES + (size - 1) % LANES] == np.inf
                ):
                    size -= 1
                out_lengths[group] = size


@inlined
def _order_by_size(offsets: Ints, first: int, stop: int, cursors: Ints, order: Ints, lengths: Ints) -> int:
    for runs in range(len(cursors)):
        cursors[runs] = 0
    for group in range(first, stop):
        size = offsets[group + 1] - offsets[group]
        lengths[group] = -1
        if size <= LARGEST_NETWORK:
            cursors[(size + _RUN - 1) // _RUN + 1] += 1
    for runs in range(1, len(cursors)):
        cursors[runs] += cursors[runs - 1]
    for group in range(first, stop):
        size = offsets[group + 1] - offsets[group]
        if size <= LARGEST_NETWORK:
            runs = (size + _RUN - 1) // _RUN
            order[cursors[runs]] = group
            cursors[runs] += 1
    return cursors[_MOST_RUNS + 1]


@inlined
def _plan_merges(runs: int, merges: Ints) -> int:
    """List Batcher's merge exchange network for `runs` wires, as pairs of places in the tile."""
    top = 1
    while 2 * top < runs:
        top *= 2
    count, bit = 0, top
    while bit > 0:
        span, wanted, distance = top, 0, bit
        while distance > 0:
            for wire in range(runs - distance):
                if wire & bit == wanted:
                    merges[2 * count] = wire * _RUN * LANES
                    merges[2 * count + 1] = (wire + distance) * _RUN * LANES
                    count += 1
            span, wanted, distance = span // 2, bit, span - bit
        bit //= 2
    return count


@inlined
def _load_run(tile: Floats, at: int) -> Any:
    return load(tile, at), load(tile, at + LANES), load(tile, at + 2 * LANES), load(tile, at + 3 * LANES)


@inlined
def _store_run(tile: Floats, at: int, run: Any) -> None:
    store(tile, at, run[0])
    store(tile, at + LANES, run[1])
    store(tile, at + 2 * LANES, run[2])
    store(tile, at + 3 * LANES, run[3])


@inlined
def _sort_run(tile: Floats, at: int) -> None:
    a, b, c, d = _load_run(tile, at)
    a, b = in_order(a, b)
    c, d = in_order(c, d)
    a, c = in_order(a, c)
    b, d = in_order(b, d)
    b, c = in_order(b, c)
    _store_run(tile, at, (a, b, c, d))


@inlined
def _merge_runs(tile: Floats, lower: int, upper: int) -> None:
    """Leave the least four of two sorted runs at `lower` and the rest at `upper`, both sorted."""
    a, b, c, d = _load_run(tile, lower)
    e, f, g, h = _load_run(tile, upper)
    a, e = in_order(a, e)
    b, f = in_order(b, f)
    c, g = in_order(c, g)
    d, h = in_order(d, h)
    c, e = in_order(c, e)
    d, f = in_order(d, f)
    b, c = in_order(b, c)
    d, e = in_order(d, e)
    f, g = in_order(f, g)
    _store_run(tile, lower, (a, b, c, d))
    _store_run(tile, upper, (e, f, g, h))
