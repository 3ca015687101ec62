"""Deal rows into parts by a hash of their key."""

import numpy as np

from ppbatch.arrays import Ints, Words
from ppbatch.kernels.compile import kernel
from ppbatch.kernels.machine import mix


@kernel
def deal_rows(keys: Words, salt: int, out_bounds: Ints, out_rows: Ints) -> None:
    """List the row numbers part by part, and where each part starts. The parts number a power of two."""
    mask, offset = np.uint64(len(out_bounds) - 2), mix(np.uint64(salt))
    cursors = out_bounds[1:]
    for row in range(len(keys)):
        cursors[mix(keys[row] ^ offset) & mask] += 1
    filled = 0
    for part in range(len(cursors)):
        cursors[part], filled = filled, filled + cursors[part]
    for row in range(len(keys)):
        own = mix(keys[row] ^ offset) & mask
        out_rows[np.uint64(cursors[own])] = row
        cursors[own] += 1
