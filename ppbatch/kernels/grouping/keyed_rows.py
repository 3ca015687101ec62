"""Bring the rows of each key together.

A key is one 64-bit word, or two. Where it is one, `high` is empty. Keys from `base` on have their id + 1
in `direct`, as far as it reaches, and the others a slot in a hash table. Indices are cast to unsigned in
the hot loops, since numba checks signed ones for wrap-around.
"""

from typing import Any

import numpy as np

from ppbatch.arrays import Ids, Ints, Words
from ppbatch.kernels.machine.compile import inlined, kernel
from ppbatch.kernels.machine.instructions import (
    GOLDEN,
    bit_count,
    changes,
    load_acquire,
    lowest_bit,
    pointer_like,
    prefetch,
    store_release,
)

# How many rows ahead to ask for a slot, to overlap the cache misses.
_LOOK_AHEAD = 24
RUN_SCAN = 64


@kernel
def find_runs(low: Words, high: Words, out_starts: Ints) -> int:
    """List where runs of equal keys start, then the row count. Return -1 once they overfill the list."""
    out_starts[0], runs, row = 0, 1, 1
    while row < len(low):
        if runs + RUN_SCAN >= len(out_starts):
            return -1
        if row + RUN_SCAN > len(low):
            out_starts[runs] = row
            runs += low[row] != low[row - 1] or (len(high) > 0 and high[row] != high[row - 1])
            row += 1
            continue
        starts = changes(low, row) | (changes(high, row) if len(high) else np.uint64(0))
        at, runs = runs, runs + bit_count(starts)
        # Writing four at a time, needed or not, makes the loop's length predictable.
        while True:
            for _ in range(4):
                out_starts[np.uint64(at)] = row + lowest_bit(starts)
                at, starts = at + 1, starts & starts - np.uint64(1)
            if not starts:
                break
        row += RUN_SCAN
    out_starts[runs] = len(low)
    return runs


@inlined
def _home(low: Any, shift: int) -> Any:
    """A key's first slot. Folding keeps keys that differ only in their top bits apart."""
    return np.int64((low ^ (low >> np.uint64(32))) * GOLDEN >> np.uint64(shift))


@inlined
def _probe(table: Words, width: int, shift: int, low: Any, high: Any) -> tuple[int, Any]:
    """Return the key's slot and id, or a free slot and -1. A slot is id + 1, then the key's words."""
    slot = _home(low, shift)
    while True:
        at = slot * width
        entry = load_acquire(table, at)
        if entry == 0 or (
            table[np.uint64(at + 1)] == low and (width == 2 or table[np.uint64(at + 2)] == high)
        ):
            return at, np.int64(entry) - 1
        slot = slot + 1 & (1 << 64 - shift) - 1


@inlined
def _ask_for(table: Words, width: int, shift: int, direct: Ids, base: Any, low: Any) -> None:
    if low - base < np.uint64(len(direct)):
        prefetch(direct, np.int64(low - base))
    else:
        at = _home(low, shift) * width
        prefetch(table, at)
        prefetch(table, at + width)


@kernel
def look_up(
    table: Words, shift: int, direct: Ids, base: Any, low: Words, high: Words, out_ids: Ids, out_missing: Ints
) -> int:
    """Find the ids of known keys and list the other rows. Another thread may be inserting."""
    width, missing, last = 3 if len(high) else 2, 0, np.uint64(len(low) - 1)
    for row in range(np.uint64(len(low))):
        _ask_for(table, width, shift, direct, base, low[min(row + np.uint64(_LOOK_AHEAD), last)])
        if low[row] - base < np.uint64(len(direct)) and (width == 2 or high[row] == 0):
            found = np.int64(direct[low[row] - base]) - 1
        else:
            _, found = _probe(table, width, shift, low[row], high[row] if width == 3 else low[row])
        out_ids[row] = found
        if found < 0:
            out_missing[missing] = row
            missing += 1
    return missing


@kernel
def insert(
    out_table: Words,
    shift: int,
    out_direct: Ids,
    base: Any,
    known: int,
    room: int,
    low: Words,
    high: Words,
    out_ids: Ids,
    out_rows: Ints,
) -> tuple[int, int, int]:
    """Give ids to the listed rows, and keep in the list the first row of each new key.

    Stop once `room` slots are taken. Return how many rows are done, keys new and slots taken.
    """
    width, added, hashed = 3 if len(high) else 2, 0, 0
    for index in range(len(out_rows)):
        if hashed == room:
            return index, added, hashed
        ahead = out_rows[min(index + _LOOK_AHEAD, len(out_rows) - 1)]
        _ask_for(out_table, width, shift, out_direct, base, low[ahead])
        row = out_rows[index]
        if low[row] - base < np.uint64(len(out_direct)) and (width == 2 or high[row] == 0):
            found = np.int64(out_direct[low[row] - base]) - 1
            if found < 0:
                out_direct[low[row] - base] = known + added + 1
        else:
            second = high[row] if width == 3 else low[row]
            at, found = _probe(out_table, width, shift, low[row], second)
            if found < 0:
                out_table[at + 1], out_table[at + width - 1] = low[row], second
                store_release(out_table, at, np.uint64(known + added + 1))
                hashed += 1
        if found < 0:
            found, out_rows[added] = np.int64(known + added), row
            added += 1
        out_ids[row] = found
    return len(out_rows), added, hashed


@kernel
def rehash(old: Words, old_width: int, out_table: Words, width: int, shift: int) -> None:
    """Copy the entries to a larger table. One-word keys gain a second word of 0 if it is wider."""
    for at in range(0, len(old), old_width):
        if old[at]:
            slot = _home(old[at + 1], shift)
            while out_table[slot * width]:
                slot = slot + 1 & (1 << 64 - shift) - 1
            for word in range(old_width):
                out_table[slot * width + word] = old[at + word]


@kernel
def count_parts(ids: Ids, out_bounds: Ints) -> None:
    """Find where each part starts. A row's part is its id's low bits; the parts number a power of two."""
    mask = np.uint64(len(out_bounds) - 2)
    counts = out_bounds[1:]
    for row in range(np.uint64(len(ids))):
        counts[ids[row] & mask] += 1
    for part in range(1, len(out_bounds)):
        out_bounds[part] += out_bounds[part - 1]


@kernel
def scatter_to_parts(ids: Ids, column: Words, out_cursors: Ints, out_ids: Ids, out_column: Words) -> None:
    mask = np.uint64(len(out_cursors) - 1)
    for row in range(np.uint64(len(ids))):
        own = ids[row]
        at = out_cursors[own & mask]
        out_cursors[own & mask] = at + 1
        # The processor cannot follow so many streams by itself.
        prefetch(out_column, at + 16)
        prefetch(out_ids, at + 32)
        out_ids[np.uint64(at)], out_column[np.uint64(at)] = own, column[row]


@kernel
def gather_groups(
    id_addresses: Ints,
    column_addresses: Ints,
    bounds: Ints,
    part_bits: int,
    first_groups: Ints,
    out_offsets: Ints,
    out_column: Words,
    id_type: Ids,
) -> None:
    """Collect some parts of every scattered batch into whole groups, a cache-sized part at a time.

    `bounds[batch]` delimits the parts. A part's groups are numbered by id, from `first_groups[part]`.
    """
    shift, filled = np.uint64(part_bits), 0
    for part in range(bounds.shape[1] - 1):
        cursors = out_offsets[first_groups[part] + 1 : first_groups[part + 1] + 1]
        for batch in range(len(bounds)):
            ids = pointer_like(id_addresses[batch], id_type)
            for row in range(np.uint64(bounds[batch, part]), np.uint64(bounds[batch, part + 1])):
                cursors[np.uint64(ids[row]) >> shift] += 1
        for group in range(len(cursors)):
            cursors[group], filled = filled, filled + cursors[group]
        for batch in range(len(bounds)):
            ids = pointer_like(id_addresses[batch], id_type)
            column = pointer_like(column_addresses[batch], out_column)
            for row in range(np.uint64(bounds[batch, part]), np.uint64(bounds[batch, part + 1])):
                member = np.uint64(ids[row]) >> shift
                at = cursors[member]
                cursors[member] = at + 1
                out_column[np.uint64(at)] = column[row]
