"""Benjamini and Hochberg's q-values, for more p-values than fit in memory."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.goodness.q_values import index_edges, lower_steps, step_values

# P-values are binned by their top bits: 64 bins to each power of two.
_BIN_SHIFT = 46
_BINS = (0x3FF0 << 48 >> _BIN_SHIFT) + 1


@dataclass(frozen=True)
class QValues:
    """q as a step function of p: `levels[i]` for p up to `edges[i]`. Steps are far fewer than tests."""

    edges: Floats
    levels: Floats

    @classmethod
    def of(cls, p_values: Callable[[], Iterable[Floats]], most_in_memory: int) -> "QValues":
        """Find the steps from p-values that can be read repeatedly. NaN is no test."""
        counts = np.zeros(_BINS, np.int64)
        held: list[Floats] | None = []
        tests = 0
        for p in p_values():
            p = p[~untested] if (untested := np.isnan(p)).any() else p
            tests += len(p)
            if held is not None:
                held.append(p)
            if tests > most_in_memory:
                for some in held or [p]:
                    counts += np.bincount(some.view(np.int64) >> _BIN_SHIFT, minlength=_BINS)
                held = None
        bands = [held] if held is not None else _bands_from_top(p_values, counts, most_in_memory)
        edges: list[Floats] = []
        levels: list[Floats] = []
        rank, level = tests, np.inf
        for band in bands:
            ordered = np.concatenate([np.empty(0), *band])
            ordered.sort()
            band_levels = np.empty(len(ordered))
            first = lower_steps(rank - len(ordered), tests, level, ordered, band_levels)
            if held is not None:
                return cls(ordered[first:], band_levels[first:])
            edges.insert(0, ordered[first:].copy())
            levels.insert(0, band_levels[first:].copy())
            rank, level = rank - len(ordered), min(level, band_levels[first:].min(initial=np.inf))
        return cls(np.concatenate(edges), np.concatenate(levels))

    @functools.cached_property
    def _bin_starts(self) -> Ints:
        return index_edges(self.edges)

    def __call__(self, p: Floats) -> Floats:
        q = np.empty(len(p))
        step_values(self.edges, self._bin_starts, self.levels, p, q)
        return q


def _bands_from_top(
    p_values: Callable[[], Iterable[Floats]], counts: np.ndarray, most: int
) -> Iterable[list[Floats]]:
    below = np.concatenate([[0], np.cumsum(counts)])
    top = _BINS
    while below[top]:
        bottom = min(int(np.searchsorted(below, below[top] - most)), top - 1)
        low, high = (np.array([bottom, top]) << _BIN_SHIFT).view(np.float64)
        yield [p[(p >= low) & (p < high)] for p in p_values()]
        top = bottom
