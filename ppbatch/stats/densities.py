"""The density behind each standard quantile function that has no shape."""

from collections.abc import Callable
from typing import NamedTuple

from ppbatch.arrays import Floats
from ppbatch.kernels.estimators.likelihood import maxima, terms
from ppbatch.stats import quantiles


class Density(NamedTuple):
    """`form` picks the formulas and `outline` the search. If `mirrored`, they are those of the negative."""

    form: int
    outline: int = maxima.SMOOTH
    mirrored: bool = False


DENSITIES: dict[Callable[..., Floats], Density] = {
    quantiles.normal: Density(terms.GAUSSIAN),
    quantiles.logistic: Density(terms.SIGMOID),
    quantiles.gumbel_min: Density(terms.EXTREME),
    quantiles.gumbel_max: Density(terms.EXTREME, mirrored=True),
    quantiles.laplace: Density(terms.TWO_SIDED_DECAY, maxima.KINKED),
    quantiles.cauchy: Density(terms.LORENTZIAN, maxima.HEAVY_TAILS),
    quantiles.rayleigh: Density(terms.RADIAL, maxima.RISES_FROM_EDGE),
    quantiles.exponential: Density(terms.DECAY, maxima.FALLS_FROM_EDGE),
    quantiles.halfnormal: Density(terms.HALF_GAUSSIAN, maxima.FALLS_FROM_EDGE),
    quantiles.uniform: Density(terms.FLAT, maxima.TWO_EDGES),
}
