"""One group's distinct values on the family's paper, and their log-likelihood."""

import math
from typing import NamedTuple

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.estimators.likelihood.terms import RIGHT, exact_term, left_term, right_term
from ppbatch.kernels.fitting.logarithms import log
from ppbatch.kernels.machine.compile import inlined, routine
from ppbatch.kernels.machine.simd import LANES, divide, load, multiply, splat, store

# Observed values that span less than this ratio would lose digits in the quotient of a plain logarithm.
_NARROW_RATIO = 1.01
_WIDEST_RATIO = 1e300


class Sample(NamedTuple):
    """`y[:exact]` are observed and `y[exact:size]` censored to the side `kind`. Each part strictly ascends.

    `failures` is the weight of the observed part. Both arrays have a spare vector at the end.
    """

    form: int
    y: Floats
    weights: Floats
    exact: int
    size: int
    kind: int
    failures: float


class Surface(NamedTuple):
    """A log-likelihood with its gradient and Hessian in (a, b) at (0, 0), where z becomes (1 + b) z - a.

    These coordinates have no units, and in them a log-concave density has a concave log-likelihood.
    """

    value: float
    a: float
    b: float
    aa: float
    ab: float
    bb: float


@routine
def surface_at(sample: Sample, location: float, scale: float) -> Surface:
    y, weights, form, inverse = sample.y, sample.weights, sample.form, 1 / scale
    value = a = b = aa = ab = bb = 0.0
    for row in range(sample.size):
        z, weight = (y[row] - location) * inverse, weights[row]
        if row < sample.exact:
            term, slope, bend = exact_term(form, z)
        elif sample.kind == RIGHT:
            term, slope, bend = right_term(form, z)
        else:
            term, slope, bend = left_term(form, z)
        value += weight * term
        a -= weight * slope
        b += weight * slope * z
        aa += weight * bend
        ab -= weight * bend * z
        bb += weight * bend * z * z
    failures = sample.failures
    return Surface(value - failures * math.log(scale), a, b + failures, aa, ab, bb - failures)


@inlined
def moved(location: float, scale: float, a: float, b: float) -> tuple[float, float]:
    """The location and scale at the coordinates (a, b) of a Surface."""
    scale /= 1 + b
    return location + a * scale, scale


@inlined
def merge_ties(
    values: Floats, counts: Ints, first: int, stop: int, mirrored: bool, y: Floats, weights: Floats, at: int
) -> int:
    """Copy the distinct values to `y[at:]`, and return where they end. Counts and repeats become alike."""
    row, step = (stop - 1, -1) if mirrored else (first, 1)
    last, weight, slot = math.nan, 0.0, at - 1
    for _ in range(stop - first):
        value = values[np.uint64(row)]
        if value != last:
            slot, weight = slot + 1, 0.0
        weight += counts[np.uint64(row)] if len(counts) else 1
        y[np.uint64(slot)], weights[np.uint64(slot)] = value, weight
        last, row = value, row + step
    return slot + 1


@inlined
def onto_paper(y: Floats, exact: int, size: int, centre: float, logarithmic: bool, sign: float) -> None:
    """Replace each value by its distance from `centre`, times `sign`."""
    if not logarithmic:
        for row in range(size):
            y[row] = sign * (y[row] - centre)
        return
    low, high = min(y[0], y[exact - 1]), max(y[0], y[exact - 1])
    narrow = high < low * _NARROW_RATIO
    if size > exact:
        low, high = min(low, y[exact], y[size - 1]), max(high, y[exact], y[size - 1])
    if narrow or not high / low < _WIDEST_RATIO:
        for row in range(size):
            if abs(y[row] - centre) < 0.5 * centre:
                y[row] = sign * math.log1p((y[row] - centre) / centre)
            else:
                y[row] = sign * (math.log(y[row]) - math.log(centre))
        return
    store(y, size, splat(centre))
    for at in range(0, size, LANES):
        store(y, at, multiply(splat(sign), log(divide(load(y, at), splat(centre)))))
