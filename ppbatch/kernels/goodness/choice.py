"""Rank each group's candidate families, and list the plausible ones."""

import numpy as np
from numpy import uint64

from ppbatch.arrays import Codes, Floats, Ints
from ppbatch.kernels.fitting.logarithms import log
from ppbatch.kernels.machine.compile import kernel
from ppbatch.kernels.machine.simd import LANES, add, load, load_first, splat, store, where_above

# Names are copied this many bytes at a time, so their buffers need as many to spare.
STRIDE = 8 * LANES
_LEAST = float(np.finfo(np.float64).min)


@kernel
def prefer_simple(p: Floats, alpha: float, parameters: Ints, out_merit: Floats) -> None:
    """Turn r[candidate, group] into tiers of merit.

    First come those not rejected, by simplicity and then r; then the rejected, by p; then the untestable,
    where others are tested.
    """
    groups, eight = p.shape[1], np.empty(LANES)
    for first in range(0, groups, LANES):
        penalty, count = splat(0.0), min(LANES, groups - first)
        for candidate in range(len(p)):
            own = load_first(p, candidate * groups + first, count, splat(1.0))
            penalty = where_above(own, splat(-1.0), splat(-1000.0), penalty)
        for candidate in range(len(p)):
            at = candidate * groups + first
            own, r = load_first(p, at, count, splat(1.0)), load_first(out_merit, at, count, splat(1.0))
            merit = add(r, splat(2.0 * (4 - parameters[candidate])))
            merit = where_above(own, splat(-1.0), merit, add(merit, penalty))
            merit = where_above(splat(alpha), own, log(own), merit)
            if count == LANES:
                store(out_merit, at, merit)
            else:
                store(eight, 0, merit)
                for lane in range(count):
                    out_merit[candidate, first + lane] = eight[lane]


@kernel
def rank_candidates(merit: Floats, out_order: Ints) -> None:
    """Order the rows of `merit[candidate, group]` from the highest, then -1 for those that are NaN."""
    candidates, groups = merit.shape
    keys, places = np.empty((candidates, LANES)), np.empty(LANES)
    zero, one, lowest = splat(0.0), splat(1.0), splat(-np.inf)
    for first in range(0, groups, LANES):
        count = min(LANES, groups - first)
        for candidate in range(candidates):
            own = load_first(merit, candidate * groups + first, count, zero)
            key = where_above(own, lowest, own, where_above(zero, own, splat(_LEAST), lowest))
            store(keys, candidate * LANES, key)
        # Counting those ahead takes no branch, where a sort would mispredict many.
        for candidate in range(candidates):
            own, place = load(keys, candidate * LANES), zero
            for other in range(candidate):
                place = add(place, where_above(own, load(keys, other * LANES), zero, one))
            for other in range(candidate + 1, candidates):
                place = add(place, where_above(load(keys, other * LANES), own, one, zero))
            store(places, 0, place)
            for lane in range(uint64(count)):
                ranked = candidate if keys[candidate, lane] > -np.inf else -1
                out_order[uint64(first) + lane, uint64(int(places[lane]))] = ranked


@kernel
def join_names(
    order: Ints, listed: np.ndarray, names: Codes, name_offsets: Ints, out_text: Codes, out_offsets: Ints
) -> None:
    """Write each group's listed candidates in order. Each name ends with a separator; the last is dropped."""
    at = out_offsets[0] = 0
    for group in range(len(order)):
        for place in range(order.shape[1]):
            candidate = uint64(max(order[group, place], 0))
            first, stop = name_offsets[candidate], name_offsets[candidate + uint64(1)]
            store(out_text, at, load(names, first))
            for done in range(STRIDE, stop - first, STRIDE):
                store(out_text, at + done, load(names, first + done))
            at += (stop - first) * ((order[group, place] >= 0) & listed[candidate, group])
        at -= at > out_offsets[group]
        out_offsets[group + 1] = at
