"""Positions and quantiles of complete samples, which depend on the size alone."""

import functools
import threading

import numpy as np

from ppbatch import progress
from ppbatch.arrays import Floats, Ints
from ppbatch.sharing import share_out, shares
from ppbatch.stats.families import Standard
from ppbatch.stats.piecewise_tables import quantiles_at
from ppbatch.stats.positions import Positions

# Every size may differ, so the cache starts afresh when it holds this many bytes.
_CACHE_BYTES = 32 << 20
_ENTRY_OVERHEAD = 300
# Computing this many quantiles at a time keeps the temporaries in the processor's cache.
_STRIDE = 1 << 15
_LARGE = _STRIDE // 4

_cache: dict[tuple[Standard, Positions], dict[int, Floats]] = {}
_cached_bytes = 0
_lock = threading.Lock()


def ranks_of(sizes: Ints) -> Floats:
    """1 to n for each size in turn."""
    ends = np.cumsum(sizes)
    return np.arange(1.0, sizes.sum() + 1) - np.repeat(ends - sizes, sizes)


def quantile_table(standard: Standard, positions: Positions, sizes: Ints) -> Floats:
    """The standard quantiles of a complete sample of each of the ascending sizes, end to end."""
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
    """`sizes` ascend. Small samples are computed several at a time, and large ones a stride at a time."""
    table, done, first = np.empty(sizes.sum()), 0, 0
    ends, small = np.cumsum(sizes), int(np.searchsorted(sizes, _LARGE))
    while first < small:
        progress.checkpoint()
        some = sizes[first : min(int(np.searchsorted(ends, done + _STRIDE)), small)]
        ranks = ranks_of(some)
        table[done : done + len(ranks)] = standard(positions.at(ranks, np.repeat(some, some)))
        done, first = done + len(ranks), first + len(some)
    for size in sizes[small:].tolist():
        fill = functools.partial(_fill, standard, positions, table[done : done + size])
        strides, threads = range(0, size, _STRIDE), shares(size)
        cuts = [len(strides) * share // threads for share in range(threads + 1)]
        share_out([strides[cuts[share] : cuts[share + 1]] for share in range(threads)], fill)
        done += size
    return table


def _fill(standard: Standard, positions: Positions, table: Floats, strides: range) -> None:
    for below in strides:
        progress.checkpoint()
        ranks = np.arange(below + 1.0, min(below + _STRIDE, len(table)) + 1)
        table[below : below + len(ranks)] = quantiles_at(standard, positions.at(ranks, len(table)))
