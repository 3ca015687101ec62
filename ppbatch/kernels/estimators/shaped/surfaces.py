"""A log-likelihood near one location, scale and shape."""

from typing import NamedTuple


class ShapedSurface(NamedTuple):
    """The value, gradient and Hessian in the (a, b) of a `Surface` and in the shape's coordinate c."""

    value: float
    a: float
    b: float
    c: float
    aa: float
    ab: float
    bb: float
    ac: float
    bc: float
    cc: float
