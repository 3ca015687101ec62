"""A family's own L-moments, as integrals of its quantile function, and the shape that has a given ratio."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import special

from ppbatch import progress
from ppbatch.arrays import Floats
from ppbatch.kernels.estimators.lmoments import TERMS
from ppbatch.stats.families import Standard

# Each tail is integrated in panels between these powers of a half. No float lies nearer 1 than the last.
_PANEL_EDGES = (1, 2, 4, 8, 14, 22, 32, 42, 53)
_PANEL_NODES = 12
# A tail that grows like 1 / p has no mean, and rounding blurs the power by less than this.
_HEAVIEST_TAIL = 1 - 1e-9
# The error allowed in what is extrapolated beyond the last panel, as a share of the L-scale.
_TAIL_TOLERANCE = 1e-4
_SYMMETRIC = 1e-9
_TOLERANCE = 2e-9
# So many pieces that miss the tolerance are chasing the quantile function's own errors.
_MOST_HALVED, _NOISY_TOLERANCE = 64, 1e-5
_MOST_HALVINGS = 20
# A piece's polynomial goes through every other one of these places, and is checked at the rest.
_PLACES = (1 - np.cos(np.linspace(0, np.pi, 2 * TERMS - 1))) / 2


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    """Distances d from an end, and weights that integrate over them."""
    distances, weights, finest = [], [], 2.0 ** -_PANEL_EDGES[-1]
    for near, far in itertools.pairwise(_PANEL_EDGES):
        centre, radius = (near + far) / 2, (far - near) / 2
        # Gauss's nodes move to where 1 - d is exact, and the weights are made for where they are.
        d = (
            np.unique(np.round(2 ** -(centre + radius * legendre.leggauss(_PANEL_NODES)[0]) / finest))
            * finest
        )
        terms = legendre.legvander((-np.log2(d) - centre) / radius, len(d) - 1)
        distances.append(d)
        weights.append(np.linalg.solve(terms.T, 2 * np.eye(len(d))[0]) * radius * np.log(2) * d)
    return np.concatenate(distances), np.concatenate(weights)


def _mean_beyond(q: Floats) -> Floats:
    """The mean quantile beyond d of the generalised Pareto tail through the quantiles at d, 2d and 4d."""
    step = q[0] - q[1]
    power = np.log2(step / (q[1] - q[2]))
    excess = step / (np.log(2) * special.exprel(-power * np.log(2)) * (1 - power))
    # A tail that has reached its bound moves by rounding errors alone, or not at all.
    settled = np.abs(step) <= 1e-9 * np.abs(q[0]) + 1e-100
    return q[0] + np.where(settled, 0, np.where(power < _HEAVIEST_TAIL, excess, np.nan))


def lmoments_of(standard: Standard, shapes: Floats | None = None) -> Floats:
    """Rows of the first four L-moments, with a column per shape. NaN where the mean is out of reach."""
    (d, weights), finest = _quadrature(), 2.0 ** -_PANEL_EDGES[-1]
    distances = np.concatenate([d, finest * 2.0 ** np.arange(4)])[:, None]
    median = standard(np.array([[0.5]]), shapes)
    found, doubt = np.zeros((4, median.size)), np.zeros(median.size)
    with np.errstate(all="ignore"):
        for side, p in ((-1, distances), (1, 1 - distances)):
            q = standard(p, shapes) - median
            beyond = finest * _mean_beyond(q[-4:])
            found = found + (legendre.legvander(side * (1 - 2 * d), 3).T * weights) @ q[:-4]
            found = found + side ** np.arange(4)[:, None] * beyond
            # The same tail, drawn from one step further in, tells how well its form holds.
            rise, earlier_rise = _mean_beyond(q[-4:]) - q[-4], _mean_beyond(q[-3:]) - q[-3]
            growth = np.nan_to_num((q[-4] - q[-3]) / (q[-3] - q[-2]), posinf=0, neginf=0)
            doubt = doubt + finest * np.abs(rise - earlier_rise * growth)
        found[0] += median[0]
        return np.where(doubt < _TAIL_TOLERANCE * found[1], found, np.nan)


@functools.lru_cache(maxsize=64)
def fixed_lmoments(standard: Standard) -> tuple[float, float]:
    """The mean and the L-scale of a standard without a searched shape."""
    mean, spread = lmoments_of(standard)[:2, 0]
    return float(mean), float(spread)


class RatioTable(NamedTuple):
    """The shape, 1 / L-scale and mean / L-scale, as piecewise polynomials in an L-moment ratio.

    The ratio is l2 / l1 for `order` 2, and otherwise that L-moment over l2. `bounds` has the shapes at the
    first and last edge, or NaN for an edge that is not an end of the range.
    """

    order: int
    edges: Floats
    powers: Floats
    bounds: tuple[float, float]


class _Piece(NamedTuple):
    places: tuple[float, float]
    ratios: tuple[float, float]
    powers: Floats


@functools.lru_cache(maxsize=64)
def ratio_table(standard: Standard, through_origin: bool) -> RatioTable | None:
    """None if no shape in the range has a mean. Where two shapes share a ratio, the wider branch serves."""
    assert standard.search is not None
    _, spread, third, _ = lmoments_of(standard, standard.search.shape_at(np.linspace(-1, 1, 9)))
    order = 2 if through_origin else 3 if (np.abs(third) > _SYMMETRIC * spread).any() else 4
    branches: list[list[_Piece]] = []
    for piece in sorted(_pieces(standard, order), key=lambda piece: piece.places):
        last = branches[-1][-1] if branches else None
        if last and last.places[1] == piece.places[0] and _rises(last) == _rises(piece):
            branches[-1].append(piece)
        else:
            branches.append([piece])
    if not branches:
        return None
    branch = max(branches, key=lambda pieces: abs(pieces[-1].ratios[1] - pieces[0].ratios[0]))
    ends = np.array([branch[0].places[0], branch[-1].places[1]])
    step = 1 if _rises(branch[0]) else -1
    low, high = np.where(np.abs(ends) == 1, standard.search.shape_at(ends), np.nan)[::step]
    edges = np.array([branch[0].ratios[0], *(piece.ratios[1] for piece in branch)])[::step].copy()
    return RatioTable(order, edges, np.array([piece.powers for piece in branch[::step]]), (low, high))


def _rises(piece: _Piece) -> bool:
    return piece.ratios[0] < piece.ratios[1]


def _pieces(standard: Standard, order: int) -> list[_Piece]:
    """Halve the range until polynomials fit. That closes in on where the mean ends or the ratio turns."""
    assert standard.search is not None
    pieces, width, pending = [], 0.25, np.arange(-1, 1, 0.25)
    for _ in range(_MOST_HALVINGS):
        progress.checkpoint()
        noisy = len(pending) > _MOST_HALVED
        shapes = standard.search.shape_at(pending[:, None] + width * _PLACES)
        moments = lmoments_of(standard, shapes.ravel()).reshape(4, *shapes.shape)
        with np.errstate(all="ignore"):
            ratios = moments[order - 1] / moments[0 if order == 2 else 1]
            columns = np.stack([shapes, 1 / moments[1], moments[0] / moments[1]], axis=-1)
        missed = []
        for first, ratio, values in zip(pending, ratios, columns, strict=True):
            powers = _polynomials(ratio, values, _NOISY_TOLERANCE if noisy else _TOLERANCE)
            if powers is not None:
                pieces.append(_Piece((first, first + width), (ratio[0], ratio[-1]), powers))
            elif np.isfinite(ratio).any():
                missed.append(first)
        if noisy or not missed:
            break
        width /= 2
        pending = np.concatenate([missed, np.add(missed, width)])
    return pieces


def _polynomials(ratios: Floats, values: Floats, tolerance: float) -> Floats | None:
    steps = np.diff(ratios)
    if not (np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all())):
        return None
    place = (2 * ratios - ratios[0] - ratios[-1]) / abs(ratios[-1] - ratios[0])
    terms = polynomial.polyvander(place, TERMS - 1)
    powers = np.asarray(np.linalg.solve(terms[::2], values[::2]), np.float64)
    # The shape and the mean may pass through 0, so their errors are not all relative.
    allowed = tolerance * np.maximum(np.abs(values), [1, 0, 1])
    return powers if (np.abs(terms @ powers - values) <= allowed).all() else None
