"""Sort many groups at once, one group per vector lane."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.fitting.moments import Moments, group_moments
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


class Outline(NamedTuple):
    """All that one line needs of each group: its least and greatest finite value, and its moments."""

    lowest: Floats
    highest: Floats
    moments: Moments

    @classmethod
    def empty(cls, groups: int) -> "Outline":
        return cls(np.empty(groups), np.empty(groups), Moments.empty(groups))


_NO_OUTLINE = Outline.empty(0)


def sort_groups(values: Floats, offsets: Ints) -> tuple[Floats, Ints]:
    """Return the values sorted within groups, and how many of each group's are finite. Those come first."""
    ordered = np.empty(len(values))
    lengths, done = _through_network(values, offsets, ordered, _NO_OUTLINE.lowest, _NO_OUTLINE)
    if done < len(lengths):
        for group in np.flatnonzero(lengths < 0):
            start, stop = offsets[group], offsets[group + 1]
            lengths[group] = _sort_large(values[start:stop], ordered[start:stop])
    return ordered, lengths


def outline_groups(values: Floats, offsets: Ints, q: Floats) -> tuple[Outline, Ints]:
    """Sum each group while it is in the cache, and never store it sorted, which halves the time.

    No group may exceed LARGEST_NETWORK. `q` has the quantiles of every size from 1 on, end to end.
    """
    outline = Outline.empty(len(offsets) - 1)
    return outline, _through_network(values, offsets, _NO_OUTLINE.lowest, q, outline)[0]


def _through_network(
    values: Floats, offsets: Ints, ordered: Floats, q: Floats, outline: Outline
) -> tuple[Ints, int]:
    lengths = np.empty(len(offsets) - 1, np.int64)
    scratch = np.empty((2 * LANES + 1) * (LARGEST_NETWORK + 2 * LANES))
    aligned = scratch[-scratch.ctypes.data // 8 % LANES :]  # A vector across two cache lines costs double.
    tile, lines = aligned[: LANES * LARGEST_NETWORK], aligned[LANES * LARGEST_NETWORK :]
    order, merges = np.empty(_WINDOW, np.int64), np.empty(2 * _MOST_MERGES, np.uint16)
    cursors = np.empty(_MOST_RUNS + 2, np.int64)
    return lengths, _sort_groups(
        values, offsets, q, ordered, outline, lengths, tile, lines, order, merges, cursors
    )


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
    q: Floats,
    out_values: Floats,
    out_outline: Outline,
    out_lengths: Ints,
    out_tile: Floats,
    out_lines: Floats,
    out_order: Ints,
    out_merges: np.ndarray,
    out_cursors: Ints,
) -> int:
    """Sort the groups that fit the network, and count them. The others get the length -1.

    With quantiles `q`, fill `out_outline` and not `out_values`. `out_tile` has a group per lane, and
    `out_lines` a group per line.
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
                    if not len(q):
                        prefetch(out_values, start + row)
                    # Comparing with infinity turns NaN into it.
                    lanes = in_order(simd.load_first(values, start + row, size - row, infinity), infinity)[0]
                    store(out_tile, (row + lane) * LANES, lanes)
                    row += LANES
                prefetch(values, ahead + rows)
                if not len(q):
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
                at, n = _finite_part(out_lines, lane * stride, size)
                out_lengths[uint64(group)] = n
                if len(q):
                    _note_outline(out_lines, at, n, q, out_outline, uint64(group))
                else:
                    _deliver(out_lines, at, n, size, out_values, start)
    return done


@inlined
def _span(offsets: Ints, group: int) -> tuple[int, int]:
    return offsets[uint64(group)], offsets[uint64(group + 1)] - offsets[uint64(group)]


@inlined
def _finite_part(lines: Floats, at: int, size: int) -> tuple[int, int]:
    while size > 0 and lines[uint64(at)] == -np.inf:
        at, size = at + 1, size - 1
    while size > 0 and lines[uint64(at + size - 1)] == np.inf:
        size -= 1
    return at, size


@inlined
def _note_outline(lines: Floats, at: int, n: int, q: Floats, outline: Outline, group: Any) -> None:
    outline.lowest[group] = lines[uint64(at)] if n else np.nan
    outline.highest[group] = lines[uint64(at + n - 1)] if n else np.nan
    group_moments(lines, at, n, q, n * (n - 1) >> 1, outline.moments, group)


@inlined
def _deliver(lines: Floats, at: int, n: int, size: int, values: Floats, start: int) -> None:
    """Copy a group's n finite values, and fill the rest of its `size` with infinity."""
    if n < LANES:
        for row in range(LANES - 1):
            if row < n:
                values[uint64(start + row)] = lines[uint64(at + row)]
    else:
        # The last vector overlaps the one before it: masked stores are many times slower on AMD's AVX2.
        for row in range(0, n, LANES):
            row = min(row, n - LANES)
            store(values, start + row, load(lines, at + row))
    for row in range(n, size):
        values[uint64(start + row)] = np.inf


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
