"""Plotting positions: the estimate of the CDF at each rank."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ppbatch.arrays import Floats
from ppbatch.errors import PPBatchError, unknown


@dataclass(frozen=True)
class Positions:
    """(rank - a) / (n + b), unless `formula` gives the position from the rank and n."""

    name: str
    a: float = math.nan
    b: float = math.nan
    formula: Callable[[Floats, Floats], Floats] | None = None

    @property
    def symmetric(self) -> bool:
        """Whether this is (rank - a) / (n + 1 - 2a) for a constant a."""
        return math.isclose(self.b, 1 - 2 * self.a, abs_tol=1e-12)

    def at(self, ranks: Floats, n: Any) -> Floats:
        """Return the positions of `ranks`, which may be fractional, in samples of `n`."""
        n = np.asarray(n, dtype=np.float64)
        if self.formula is not None:
            return self.formula(ranks, n)
        if self.a + self.b > 0:
            positions = ranks - self.a
            positions /= n + self.b
            return positions
        # The top rank is at exactly 1, which rounding must not miss; a sample of one is at its median.
        span = np.broadcast_to(n - self.a, ranks.shape)
        return np.divide(ranks - self.a, span, out=np.full(ranks.shape, 0.5), where=span > 0)

    def of_sample(self, n: int) -> Floats:
        return self.at(np.arange(1.0, n + 1), n)


def _filliben(ranks: Floats, n: Floats) -> Floats:
    positions, sizes = (ranks - 0.3175) / (n + 0.365), np.broadcast_to(n, ranks.shape)
    lowest, highest = ranks == 1, ranks == n
    positions[lowest] = 1 - 0.5 ** (1 / sizes[lowest])
    positions[highest] = 0.5 ** (1 / sizes[highest])
    return positions


def _exact_median(ranks: Floats, n: Floats) -> Floats:
    return special.betaincinv(ranks, n - ranks + 1, 0.5)


def _gumbel(ranks: Floats, n: Floats) -> Floats:
    # With h = -ln F, the mode of the smallest value solves (n - 1) h / (e^h - 1) = h - 1.
    sizes, size_of_rank = np.unique(n, return_inverse=True)
    low, high = np.ones_like(sizes), 3 + 2 * np.log(sizes)
    for _ in range(60):
        middle = (low + high) / 2
        root_is_above = (sizes - 1) * middle / np.expm1(middle) > middle - 1
        low, high = np.where(root_is_above, middle, low), np.where(root_is_above, high, middle)
    bottom = np.exp(-low)[size_of_rank]
    return bottom + (np.exp(-1 / n) - bottom) * (ranks - 1) / np.maximum(n - 1, 1)


def _constant(name: str, a: float) -> Positions:
    return Positions(name, a, 1 - 2 * a)


POSITIONS = {
    positions.name: positions
    for positions in (
        _constant("benard", 0.3),
        _constant("mean", 0.0),
        _constant("beard", 0.31),
        _constant("one_third", 1 / 3),
        _constant("blom", 0.375),
        _constant("cunnane", 0.4),
        _constant("gringorten", 0.44),
        _constant("hazen", 0.5),
        _constant("larsen", 0.567),
        _constant("modal", 1.0),
        Positions("kaplan_meier", 0.0, 0.0),
        Positions("lower", 1.0, 0.0),
        Positions("filliben", formula=_filliben),
        Positions("exact", formula=_exact_median),
        Positions("gumbel", formula=_gumbel),
    )
}
ALIASES = {"median": "benard", "weibull": "mean", "herd_johnson": "mean", "tukey": "one_third"}


def resolve_positions(given: object) -> Positions:
    """Turn a name, a constant a or a pair (a, b), as numbers or as text, into Positions."""
    constants: list[Any]
    if isinstance(given, str):
        name = given.strip().lower().replace("-", "_")
        if (name := ALIASES.get(name, name)) in POSITIONS:
            return POSITIONS[name]
        try:
            constants = [float(part) for part in given.strip("() ").split(",")]
        except ValueError:
            raise unknown("plotting position", given, [*POSITIONS, *ALIASES]) from None
    else:
        constants = list(given) if isinstance(given, tuple | list) else [given]
    if len(constants) not in (1, 2) or not all(map(_is_number, constants)):
        raise PPBatchError(
            f"positions={given!r} is not understood. Give a name, a constant a or a pair (a, b)."
        )
    a = float(constants[0])
    b = float(constants[1]) if len(constants) == 2 else 1 - 2 * a
    if not (0 <= a <= 1 and -a <= b < math.inf):
        raise PPBatchError(
            f"positions={given!r} would leave the range 0 to 1. Keep a from 0 to 1, and b at least -a."
        )
    named = (known for known in POSITIONS.values() if (known.a, known.b) == (a, b))
    return next(named, Positions(",".join(repr(float(constant)) for constant in constants), a, b))


def _is_number(candidate: object) -> bool:
    return isinstance(candidate, numbers.Real) and not isinstance(candidate, bool)
