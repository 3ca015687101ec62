"""Sort many groups at once, one group per vector lane."""

import itertools
from typing import Any

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine import simd
from ppbatch.kernels.machine.compile import inlined, kernel, routine
from ppbatch.kernels.machine.instructions import prefetch
from ppbatch.kernels.machine.simd import LANES, in_order, load, store
from ppbatch.sharing import share_out, shares

# Beyond this size NumPy's vectorised quicksort is faster than the network.
LARGEST_NETWORK = 2048
# The network's wires are runs of four sorted rows, which merge in registers.
_RUN = 4
_MOST_RUNS = LARGEST_NETWORK // _RUN
_MOST_MERGES = 10_000
_BLOCK = 64
# Groups are matched by size within windows of this many, which stay in the cache.
_WINDOW = 2048


def sort_groups(values: Floats, offsets: Ints) -> tuple[Floats, Ints]:
    """Return the values sorted within groups, and how many of each group's are finite. Those come first."""
    ordered = np.empty(len(values))
    lengths = np.empty(len(offsets) - 1, np.int64)
    scratch = np.empty((2 * LANES + 1) * (LARGEST_NETWORK + 2 * LANES))
    aligned = scratch[-scratch.ctypes.data // 8 % LANES :]  # A vector across two cache lines costs double.
    tile, lines = aligned[: LANES * LARGEST_NETWORK], aligned[LANES * LARGEST_NETWORK :]
    order, merges = np.empty(_WINDOW, np.int64), np.empty(2 * _MOST_MERGES, np.uint16)
    cursors = np.empty(_MOST_RUNS + 2, np.int64)
    if _sort_groups(values, offsets, ordered, lengths, tile, lines, order, merges, cursors) < len(lengths):
        for group in np.flatnonzero(lengths < 0):
            start, stop = offsets[group], offsets[group + 1]
            lengths[group] = _sort_large(values[start:stop], ordered[start:stop])
    return ordered, lengths


def _sort_large(values: Floats, ordered: Floats) -> int:
    if (threads := shares(len(values))) > 1:
        _sort_on_threads(values, ordered, threads)
    else:
        ordered[:] = values
        ordered.sort()
    if -np.inf < ordered[0] <= ordered[-1] < np.inf:
        return len(ordered)
    first, stop = np.searchsorted(ordered, -np.inf, "right"), np.searchsorted(ordered, np.inf)
    ordered[: stop - first] = ordered[first:stop]
    ordered[stop - first :] = np.inf
    return int(stop - first)


def _sort_on_threads(values: Floats, ordered: Floats, threads: int) -> None:
    """Partition into a range of values for each thread, so that nothing need be merged."""
    cuts = [len(values) * share // threads for share in range(threads + 1)]
    shared = [slice(*ends) for ends in itertools.pairwise(cuts)]
    share_out(shared, lambda rows: np.copyto(ordered[rows], values[rows]))

    def halve(span: range) -> None:
        first = cuts[span.start]
        ordered[first : cuts[span.stop]].partition(cuts[span[len(span) // 2]] - first)

    spans = [range(threads)]
    while spans:
        share_out(spans, halve)
        halves = (half for span in spans for half in (span[: len(span) // 2], span[len(span) // 2 :]))
        spans = [half for half in halves if len(half) > 1]
    share_out(shared, lambda rows: ordered[rows].sort())


@kernel
def _sort_groups(
    values: Floats,
    offsets: Ints,
    out_values: Floats,
    out_lengths: Ints,
    out_tile: Floats,
    out_lines: Floats,
    out_order: Ints,
    out_merges: np.ndarray,
    out_cursors: Ints,
) -> int:
    """Sort the groups that fit the network, and count them. The others get the length -1.

    `out_tile` has a group per lane, and `out_lines` a group per line.
    """
    infinity, groups = simd.splat(np.inf), len(offsets) - 1
    planned_runs = merges = done = 0
    for window in range(0, groups, len(out_order)):
        stop = min(window + len(out_order), groups)
        small = _order_by_size(offsets, window, stop, out_cursors, out_order, out_lengths)
        done += small
        for first in range(0, small, LANES):
            last = min(first + LANES, small) - 1
            runs = (_span(offsets, out_order[uint64(last)])[1] + _RUN - 1) // _RUN
            rows = runs * _RUN
            if runs != planned_runs:
                planned_runs, merges = runs, _plan_merges(runs, out_merges)
            for lane in range(LANES):
                start, size = _span(offsets, out_order[uint64(min(first + lane, last))])
                ahead = offsets[uint64(out_order[uint64(min(first + lane + LANES, small - 1))])]
                row = 0
                while row < rows:
                    prefetch(values, ahead + row)
                    prefetch(out_values, start + row)
                    # Comparing with infinity turns NaN into it.
                    lanes = in_order(simd.load_first(values, start + row, size - row, infinity), infinity)[0]
                    store(out_tile, (row + lane) * LANES, lanes)
                    row += LANES
                prefetch(values, ahead + rows)
                prefetch(out_values, start + rows)
            for row in range(0, rows, LANES):
                simd.transpose(out_tile, row * LANES, LANES, out_tile, row * LANES, LANES)
            for row in range(0, rows, _RUN):
                _sort_run(out_tile, row * LANES)
            for merge in range(merges):
                _merge_runs(out_tile, out_merges[uint64(2 * merge)], out_merges[uint64(2 * merge + 1)])
            # An odd number of cache lines keeps the eight lines in different cache sets.
            stride = (rows + LANES - 1) & -LANES | LANES
            for row in range(0, rows, LANES):
                simd.transpose(out_tile, row * LANES, LANES, out_lines, row, stride)
            for lane in range(last + 1 - first):
                group = out_order[uint64(first + lane)]
                start, size = _span(offsets, group)
                out_lengths[uint64(group)] = _deliver(out_lines, lane * stride, size, out_values, start)
    return done


@inlined
def _span(offsets: Ints, group: int) -> tuple[int, int]:
    return offsets[uint64(group)], offsets[uint64(group + 1)] - offsets[uint64(group)]


@inlined
def _deliver(lines: Floats, at: int, size: int, values: Floats, start: int) -> int:
    """Copy a sorted group, and return its finite values' count. Those come first."""
    if size < LANES:
        for row in range(LANES - 1):
            if row < size:
                values[uint64(start + row)] = lines[uint64(at + row)]
    else:
        # The last vector overlaps the one before it: masked stores are many times slower on AMD's AVX2.
        for row in range(0, size, LANES):
            row = min(row, size - LANES)
            store(values, start + row, load(lines, at + row))
    below = 0
    while below < size and lines[uint64(at + below)] == -np.inf:
        below += 1
    for row in range(size if below else 0):
        values[uint64(start + row)] = lines[uint64(at + row + below)] if row + below < size else np.inf
    while size > below and lines[uint64(at + size - 1)] == np.inf:
        size -= 1
    return size - below


@inlined
def _order_by_size(offsets: Ints, first: int, stop: int, cursors: Ints, order: Ints, lengths: Ints) -> int:
    for runs in range(len(cursors)):
        cursors[runs] = 0
    for group in range(first, stop):
        size = _span(offsets, group)[1]
        lengths[uint64(group)] = -1
        if size <= LARGEST_NETWORK:
            cursors[uint64(size + _RUN - 1) // uint64(_RUN) + uint64(1)] += 1
    for runs in range(1, len(cursors)):
        cursors[runs] += cursors[runs - 1]
    for group in range(first, stop):
        size = _span(offsets, group)[1]
        if size <= LARGEST_NETWORK:
            own = uint64(size + _RUN - 1) // uint64(_RUN)
            order[uint64(cursors[own])] = group
            cursors[own] += 1
    return cursors[_MOST_RUNS + 1]


@inlined
def _plan_merges(runs: int, merges: np.ndarray) -> int:
    """List a sorting network for `runs` wires, as pairs of places in the tile.

    Batcher's merge exchange sorts blocks that fit the first cache, and his odd-even merge joins them.
    """
    count = 0
    for block in range(0, runs, _BLOCK):
        wires, top = min(_BLOCK, runs - block), 1
        while 2 * top < wires:
            top *= 2
        bit = top
        while bit > 0:
            span, wanted, distance = top, 0, bit
            while distance > 0:
                count = _plan_layer(block, wires, distance, bit, wanted, merges, count)
                span, wanted, distance = span // 2, bit, span - bit
            bit //= 2
    half = _BLOCK
    while half < runs:
        for block in range(0, runs - half, 2 * half):
            wires, distance = min(2 * half, runs - block), half
            while distance > 0:
                count = _plan_layer(block, wires, distance, distance, distance % half, merges, count)
                distance //= 2
        half *= 2
    return count


@routine
def _plan_layer(first: int, wires: int, distance: int, bit: int, wanted: int, merges: Any, count: int) -> int:
    for wire in range(wires - distance):
        merges[uint64(2 * count)] = (first + wire) * _RUN * LANES
        merges[uint64(2 * count + 1)] = (first + wire + distance) * _RUN * LANES
        count += wire & bit == wanted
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
