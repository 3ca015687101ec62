"""A scale on which the curves of all of a family's shapes are alike, and smooth enough to interpolate.

`loc` and `scale` mean something else at each shape. So a curve is measured from its own centre in units of
its own spread, and the height is the asinh of that, which straightens heavy tails. Through the origin, the
spread is the mean and the height is a logarithm.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.kernels.estimators.band import curves_at
from ppbatch.stats.families import Standard

PLACE, LOC, SCALE, FIRST_LEVEL = range(4)
_PLACES = np.linspace(-1, 1, 257)
# Levels are evenly spaced in asinh(logit / 2), out to 2e-9 from either end.
_LEVEL_REACH, _LEVELS_PER_UNIT = 3, 16
LEVEL_COUNT = 2 * _LEVEL_REACH * _LEVELS_PER_UNIT + 1
_ANCHORS = (np.arange(40) + 0.5) / 40
_LARGEST = 1e150


def column_of(level: Floats) -> Floats:
    """NaN for a level beyond the table."""
    along = np.arcsinh(special.logit(level) / 2)
    return np.where(
        np.abs(along) <= _LEVEL_REACH, FIRST_LEVEL + (along + _LEVEL_REACH) * _LEVELS_PER_UNIT, np.nan
    )


def level_at(column: Floats) -> Floats:
    return special.expit(2 * np.sinh((column - FIRST_LEVEL) / _LEVELS_PER_UNIT - _LEVEL_REACH))


class ShapePaper(NamedTuple):
    """By place in the range: `frames` has the centre and the log of the spread, `curves` each column."""

    through_origin: bool
    frames: Floats
    curves: Floats

    def frame(self, places: Floats, loc: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The centre and spread of each curve."""
        centre, log_spread = _interpolated(self.frames, places)
        return loc + scale * centre, scale * np.exp(log_spread)

    def curves_at(self, places: Floats) -> Floats:
        """[column, curve], each in its own frame."""
        return _interpolated(self.curves, places)

    def heights(self, places: Floats, centre: Floats, log_spread: Floats) -> Floats:
        """[column, curve], in a frame in which the curves have these centres and spreads."""
        found = self.curves_at(places)
        found[PLACE] = places
        found[SCALE] += log_spread
        if self.through_origin:
            found[FIRST_LEVEL:] += log_spread
            return found
        for some in (found[LOC], found[FIRST_LEVEL:]):
            some[:] = np.arcsinh(centre + np.exp(log_spread) * np.sinh(some))
        return found

    def height(self, in_spreads: Floats) -> Floats:
        return np.log(np.maximum(in_spreads, 0)) if self.through_origin else np.arcsinh(in_spreads)

    def in_spreads(self, height: Floats) -> Floats:
        return np.exp(height) if self.through_origin else np.sinh(height)


def _interpolated(table: Floats, places: Floats) -> Floats:
    found = np.empty((table.shape[1], len(places)))
    curves_at(table, np.nan_to_num(places), found)
    return found


@functools.lru_cache(maxsize=64)
def shape_paper(standard: Standard, through_origin: bool) -> ShapePaper:
    assert standard.search is not None
    shapes = standard.search.shape_at(_PLACES)[:, None]
    anchors = standard(_ANCHORS, shapes)
    q = standard(level_at(FIRST_LEVEL + np.arange(LEVEL_COUNT, dtype=np.float64)), shapes)
    with np.errstate(all="ignore"):
        mean = anchors.mean(axis=1, keepdims=True)
        if through_origin:
            centre, spread = np.zeros_like(mean), mean
            loc, heights = centre, np.log(np.maximum(q / spread, np.finfo(np.float64).tiny))
        else:
            centre, spread = mean, ((anchors - mean) * (4 * _ANCHORS - 2)).mean(axis=1, keepdims=True)
            loc = np.arcsinh(-centre / spread)
            heights = np.arcsinh(np.clip((q - centre) / spread, -_LARGEST, _LARGEST))
        curves = np.hstack([_PLACES[:, None], loc, -np.log(spread), heights])
        return ShapePaper(through_origin, np.hstack([centre, np.log(spread)]), curves)
