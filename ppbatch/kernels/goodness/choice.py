"""Rank each group's candidate families, and list the plausible ones."""

import numpy as np

from ppbatch.arrays import Codes, Floats, Ints
from ppbatch.kernels.machine.compile import kernel


@kernel
def rank_candidates(merit: Floats, out_order: Ints) -> None:
    """Order the rows of `merit[candidate, group]` from the highest, then -1 for those that are NaN."""
    for group in range(merit.shape[1]):
        ranked = 0
        for candidate in range(len(merit)):
            out_order[group, candidate] = -1
            if not np.isnan(merit[candidate, group]):
                place = ranked
                while place > 0 and merit[out_order[group, place - 1], group] < merit[candidate, group]:
                    out_order[group, place] = out_order[group, place - 1]
                    place -= 1
                out_order[group, place] = candidate
                ranked += 1


@kernel
def join_names(
    order: Ints, listed: np.ndarray, names: Codes, name_offsets: Ints, out_text: Codes, out_offsets: Ints
) -> None:
    """Write each group's listed candidates in order. Each name ends with a separator; the last is dropped."""
    at = out_offsets[0] = 0
    for group in range(len(order)):
        for place in range(order.shape[1]):
            candidate = order[group, place]
            if candidate >= 0 and listed[candidate, group]:
                for byte in range(np.uint64(name_offsets[candidate]), np.uint64(name_offsets[candidate + 1])):
                    out_text[np.uint64(at)] = names[byte]
                    at += 1
        at -= at > out_offsets[group]
        out_offsets[group + 1] = at
