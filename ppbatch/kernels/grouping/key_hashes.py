"""Fold key columns into 128 bits of hash.

The two halves are separate hashes with their own constants. Each takes sixteen bytes at a time as the factors
of a product, of which one also holds the hash so far.
"""

from typing import Any

import numpy as np
from numpy import uint64

from ppbatch.arrays import Codes, Ints, Words
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import GOLDEN, folded_product, word_at

# The first fractional digits of pi, in hexadecimal.
_A, _B, _C, _D = map(uint64, (0x243F6A8885A308D3, 0x13198A2E03707344, 0xA4093822299F31D0, 0x082EFA98EC4E6C89))
# Arrow keeps text up to this length within its view of sixteen bytes.
LONGEST_INLINE = 12
LOW_HALF, HALF = uint64(0xFFFFFFFF), uint64(32)


@inlined
def _absorbed(low: Any, high: Any, first: Any, second: Any) -> tuple[Any, Any]:
    return folded_product(first ^ _A, second ^ low ^ _B), folded_product(first ^ _C, second ^ high ^ _D)


@kernel
def absorb_words(low: Words, high: Words, is_first: bool, out_low: Words, out_high: Words) -> None:
    """`high` may be empty. The hash so far is not read if the column `is_first`."""
    for row in range(uint64(len(low))):
        a, b = (uint64(0), uint64(0)) if is_first else (out_low[row], out_high[row])
        out_low[row], out_high[row] = _absorbed(a, b, low[row], high[row] if len(high) else uint64(0))


@inlined
def _first_bytes(word: Any, count: Any) -> Any:
    return word if count >= 8 else word & (uint64(1) << uint64(8 * max(count, 0))) - uint64(1)


@kernel
def absorb_texts(
    views: Words, buffers: Ints, is_null: Codes, is_first: bool, out_low: Words, out_high: Words
) -> None:
    """Read Arrow's views, two words each, and the `buffers` at these addresses. `is_null` may be empty."""
    for row in range(uint64(len(out_low))):
        head, tail = views[row + row], views[row + row + uint64(1)]
        a, b = (uint64(0), uint64(0)) if is_first else (out_low[row], out_high[row])
        length = head & LOW_HALF
        if len(is_null) and is_null[row]:
            length, first, second = LOW_HALF + uint64(1), uint64(0), uint64(0)
        elif length <= LONGEST_INLINE:
            first = _first_bytes(head >> HALF, np.int64(length))
            second = _first_bytes(tail, np.int64(length) - 4)
        else:
            at = start = buffers[tail & LOW_HALF] + np.int64(tail >> HALF)
            end = start + np.int64(length)
            while end - at > 16:
                a, b = _absorbed(a, b, word_at(at), word_at(at + 8))
                at += 16
            # The last block overlaps the one before, so that nothing is read beyond the text.
            first, second = word_at(max(end - 16, start)), word_at(end - 8)
        # The length changes each half in its own way, so that no bytes can make up for it.
        out_low[row], out_high[row] = _absorbed(a + length * GOLDEN, b + length * _A, first, second)
