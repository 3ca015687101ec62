"""Put each group's intervals in order, and merge those that are equal."""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel


@inlined
def sort_rows(first: Floats, second: Floats, carried: Ints, start: int, stop: int) -> None:
    """Shell's sort by (first, second): it needs no room, and is quick on the few rows of a histogram."""
    gap = 1
    while 9 * gap < stop - start:
        gap = 9 * gap // 4 + 1
    while gap:
        for row in range(start + gap, stop):
            a, b, c, at = first[row], second[row], carried[row], row
            while at - gap >= start and (
                first[at - gap] > a or (first[at - gap] == a and second[at - gap] > b)
            ):
                first[at], second[at], carried[at] = first[at - gap], second[at - gap], carried[at - gap]
                at -= gap
            first[at], second[at], carried[at] = a, b, c
        gap = 4 * gap // 9 if gap > 2 else gap - 1


@kernel
def distinct_rows(
    low: Floats,
    high: Floats,
    counts: Ints,
    offsets: Ints,
    out_low: Floats,
    out_high: Floats,
    out_weights: Ints,
    out_offsets: Ints,
) -> None:
    """Leaves out the rows whose `low` is NaN or whose count is 0."""
    filled = out_offsets[0] = 0
    for group in range(len(offsets) - 1):
        start = stop = filled
        for row in range(offsets[group], offsets[group + 1]):
            if counts[row] and not np.isnan(low[row]):
                # Adding 0 turns -0 into 0, so that the order of rows cannot show.
                out_low[stop], out_high[stop] = low[row] + 0.0, high[row] + 0.0
                out_weights[stop] = counts[row]
                stop += 1
        sort_rows(out_low, out_high, out_weights, start, stop)
        for row in range(start, stop):
            last = filled - 1
            if filled > start and out_low[row] == out_low[last] and out_high[row] == out_high[last]:
                out_weights[last] += out_weights[row]
            else:
                out_low[filled], out_high[filled] = out_low[row], out_high[row]
                out_weights[filled] = out_weights[row]
                filled += 1
        out_offsets[group + 1] = filled
