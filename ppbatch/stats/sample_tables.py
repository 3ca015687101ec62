"""Positions and quantiles of complete samples, which depend on the size alone."""

import threading

import numpy as np

from ppbatch import progress
from ppbatch.arrays import Floats, Ints
from ppbatch.stats.families import Standard
from ppbatch.stats.positions import Positions

# Every size may differ, so the cache starts afresh when it holds this many bytes.
_CACHE_BYTES = 32 << 20
_ENTRY_OVERHEAD = 300
# Computing this many quantiles at a time keeps the temporaries in the processor's cache.
_STRIDE = 1 << 15

_cache: dict[tuple[Standard, Positions], dict[int, Floats]] = {}
_cached_bytes = 0
_lock = threading.Lock()


def ranks_of(sizes: Ints) -> Floats:
    """1 to n for each size in turn."""
    ends = np.cumsum(sizes)
    return np.arange(1.0, sizes.sum() + 1) - np.repeat(ends - sizes, sizes)


def quantile_table(standard: Standard, positions: Positions, sizes: Ints) -> Floats:
    """The standard quantiles of a complete sample of each size, end to end."""
    global _cached_bytes
    known = _cache.get((standard, positions), {})
    tables = {size: known.get(size) for size in sizes.tolist()}
    missing = np.array([size for size, table in tables.items() if table is None], np.int64)
    if len(missing):
        fresh = _compute(standard, positions, missing)
        added = dict(zip(missing.tolist(), np.split(fresh, np.cumsum(missing)[:-1]), strict=True))
        tables.update(added)
        if (cost := fresh.nbytes + _ENTRY_OVERHEAD * len(added)) <= _CACHE_BYTES:
            with _lock:
                if _cached_bytes + cost > _CACHE_BYTES:
                    _cache.clear()
                    _cached_bytes = 0
                _cache.setdefault((standard, positions), {}).update(added)
                _cached_bytes += cost
        if len(missing) == len(sizes):
            return fresh
    return np.concatenate([np.empty(0), *tables.values()])  # type: ignore[list-item]


def _compute(standard: Standard, positions: Positions, sizes: Ints) -> Floats:
    ends = np.cumsum(sizes)
    table = np.empty(ends[-1])
    for first in range(0, len(table), _STRIDE):
        progress.checkpoint()
        stop = min(first + _STRIDE, len(table))
        shares = np.diff(np.clip(ends, first, stop), prepend=first).astype(np.int64)
        ranks = np.arange(first + 1.0, stop + 1) - np.repeat(ends - sizes, shares)
        table[first:stop] = standard(positions.at(ranks, np.repeat(sizes, shares)))
    return table
