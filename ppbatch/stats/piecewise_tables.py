"""Tabulate any quantile function as the piecewise polynomials that kernels evaluate."""

import functools
import inspect
import math
import threading

import numpy as np

from ppbatch.arrays import Floats
from ppbatch.kernels.fitting.chebyshev import nodes
from ppbatch.kernels.fitting.piecewise import SEGMENTS_PER_OCTAVE, TERMS, evaluate_all
from ppbatch.stats.families import Standard

_HIGHEST_P = 1 - 2.0**-53
# This near to 1, rounding moves the table's own nodes enough to cost it digits.
_COARSE_NEAR_ONE = 2.0**-9
_PLACES = nodes(TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_PLACES, increasing=True))
_lock = threading.Lock()


class _GrowingTable:
    """Grows an octave at a time, so that its entries never depend on what was asked for before."""

    def __init__(self, standard: Standard, shapes: Floats | None) -> None:
        self.standard, self.shapes = standard, shapes
        ends = standard(np.array([[0.0], [1.0]]), shapes)
        constant = np.zeros((2, TERMS, ends.shape[1]))
        constant[:, 0] = ends
        self.table = np.concatenate([constant, self._segments(np.array([0.5]), 0.5 / SEGMENTS_PER_OCTAVE)])
        self.reach = 0.5

    def down_to(self, distance: float) -> Floats:
        octaves = []
        reach = self.reach
        while reach > distance:
            reach /= 2
            width = reach / SEGMENTS_PER_OCTAVE
            octaves.append(self._segments(reach + width * np.arange(SEGMENTS_PER_OCTAVE)[::-1], width))
        if octaves:
            self.table, self.reach = np.concatenate([self.table, *octaves]), reach
        return self.table[: 4 + 2 * SEGMENTS_PER_OCTAVE * max(0, -math.frexp(distance)[1])]

    def _segments(self, starts: Floats, width: float) -> Floats:
        distance = starts[:, None] + width * (_PLACES + 1) / 2
        p = np.stack([distance, np.minimum(1 - distance, _HIGHEST_P)], axis=1).reshape(-1, TERMS, 1)
        q = self.standard(p, self.shapes)
        level = q[:, :1]
        with np.errstate(all="ignore"):
            powers = _TO_POWERS @ (q - level)
            powers[:, :1] += level
        return powers


@functools.lru_cache(maxsize=64)
def _growing_table(standard: Standard, node_count: int) -> _GrowingTable:
    search = standard.search
    return _GrowingTable(standard, None if search is None else search.shape_at(nodes(node_count)))


def least_tail(p: Floats) -> float:
    """The least distance of a position from 0 or 1, among those that are neither."""
    if (distance := min(p.min(initial=0.5), 1 - p.max(initial=0.5))) > 0:
        return float(distance)
    tails = np.minimum(p, 1 - p)
    return float(np.min(tails, where=tails > 0, initial=0.5))


def quantiles_at(standard: Standard, p: Floats) -> Floats:
    """`standard(p)`, from a table for the built-in families without a shape, where it is as exact."""
    if standard.shape is not None or not inspect.isfunction(standard.function):
        return standard(p)
    q, distance = np.empty(len(p)), least_tail(p)
    evaluate_all(piecewise_table(standard, distance), p, q)
    if distance < _COARSE_NEAR_ONE:
        highest = np.flatnonzero(p > 1 - _COARSE_NEAR_ONE)
        q[highest] = standard(p[highest])
    return q


def piecewise_table(standard: Standard, distance: float, node_count: int = 1) -> Floats:
    """A table for p down to `distance` from 0 and 1, at `node_count` Chebyshev nodes of a searched range."""
    with _lock:
        return _growing_table(standard, node_count).down_to(distance)
