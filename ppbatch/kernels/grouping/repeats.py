"""Find rows whose text is that of an earlier row, without reading the text.

Rows that were decoded from a dictionary point at the same bytes, and short text lies within its view.
"""

import numpy as np
from numpy import uint64

from ppbatch.arrays import Ids, Ints, Words
from ppbatch.kernels.grouping.key_hashes import HALF, LONGEST_INLINE, LOW_HALF
from ppbatch.kernels.machine.compile import kernel
from ppbatch.kernels.machine.instructions import GOLDEN


@kernel
def number_repeats(
    views: Words,
    buffers: Ints,
    contexts: Words,
    first_row: int,
    count: int,
    out_slots: Ids,
    out_seen: Words,
    out_rows: Ids,
    out_codes: Ids,
) -> int:
    """Give rows of one code the same text and context. `contexts` may be empty.

    `out_seen` has three words and `out_rows` a row for each of `count` codes so far. Return their new count,
    or -1 if there is no room. Texts that compete for a slot only get more codes than they need.
    """
    mask, known = uint64(len(out_slots) - 1), uint64(count)
    for row in range(uint64(len(out_codes))):
        head, place = views[row + row], views[row + row + uint64(1)]
        context = contexts[row] if len(contexts) else uint64(0)
        if head & LOW_HALF > LONGEST_INLINE:
            place = uint64(buffers[place & LOW_HALF]) + (place >> HALF)
            slot = (place >> uint64(3)) + (context * GOLDEN >> HALF) & mask
        else:
            slot = (head ^ head >> HALF) * GOLDEN + place + context
            slot = (slot ^ slot >> HALF) * GOLDEN >> HALF & mask
        code = uint64(out_slots[slot])
        at = uint64(3) * code
        differs = (
            (out_seen[at] ^ head) | (out_seen[at + uint64(1)] ^ place) | (out_seen[at + uint64(2)] ^ context)
        )
        if differs or code >= known:
            if known == uint64(len(out_rows)):
                return -1
            code, at = known, uint64(3) * known
            out_seen[at], out_seen[at + uint64(1)], out_seen[at + uint64(2)] = head, place, context
            out_slots[slot], out_rows[code] = code, first_row + np.int64(row)
            known += uint64(1)
        out_codes[row] = code
    return np.int64(known)  # type: ignore[return-value]


@kernel
def recode(ids: Ids, out_codes: Ids) -> None:
    for row in range(uint64(len(out_codes))):
        out_codes[row] = ids[out_codes[row]]
