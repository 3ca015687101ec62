"""Which telling bytes a block of text has. They are sought once, while the block is in the cache."""

from __future__ import annotations

import numpy as np

Marks = frozenset[bytes]

NOT_ASCII, SPACED_QUOTE = b"\x80", b' "'
_SINGLE = (b" ", b"\t", b'"', b"#")
ALL_MARKS = frozenset([*_SINGLE, NOT_ASCII, SPACED_QUOTE])


def marks_in(block: bytes) -> Marks:
    found = {mark for mark in _SINGLE if mark in block}
    if not block.isascii():
        found.add(NOT_ASCII)
    if found >= {b" ", b'"'}:
        # NumPy finds a pair of bytes, and counts one, several times faster than `bytes` does.
        codes = np.frombuffer(block, np.uint8)
        if ((codes[:-1] == ord(" ")) & (codes[1:] == ord('"'))).any():
            found.add(SPACED_QUOTE)
    return frozenset(found)


def count_of(mark: str, text: str | bytes) -> int:
    if isinstance(text, str):
        return text.count(mark) if mark in text else 0
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(mark))) if ord(mark) in text else 0
