"""Deal rows into parts by a hash of their key."""

import numpy as np

from ppbatch.arrays import Ids, Ints, Words
from ppbatch.kernels.machine.compile import kernel
from ppbatch.kernels.machine.instructions import mix


@kernel
def deal(keys: Words, salt: int, out_bounds: Ints, out_places: Ids) -> None:
    """Find each row's place in the order of parts, and where each of the 2 ** k parts starts."""
    mask, offset = np.uint64(len(out_bounds) - 2), mix(np.uint64(salt))
    cursors = out_bounds[1:]
    for row in range(len(keys)):
        out_places[row] = mix(keys[row] ^ offset) & mask
    for part in out_places:
        cursors[part] += 1
    filled = 0
    for part in range(len(cursors)):
        cursors[part], filled = filled, filled + cursors[part]
    for row in range(len(keys)):
        own = out_places[row]
        out_places[row] = cursors[own]
        cursors[own] += 1


@kernel
def move(column: np.ndarray, places: Ids, out_column: np.ndarray) -> None:
    """Reading in order and writing to a few places is several times faster than gathering each part."""
    for row in range(len(column)):
        out_column[places[row]] = column[row]


@kernel
def list_rows(places: Ids, out_rows: Ints) -> None:
    for row in range(len(places)):
        out_rows[places[row]] = row
