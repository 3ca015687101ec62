"""Set each group's zeros aside as a point mass, so that a family is fitted to the positive values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ppbatch.analysis.block import Block
from ppbatch.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class ZeroMass:
    """The units of each whole group, zeros included. No mixture suits a group with a `negative` value."""

    zeros: Ints
    units: Ints
    censored: Ints
    dropped: Ints
    negative: Flags

    @property
    def share(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.zeros / self.units

    @property
    def log_likelihood(self) -> Floats:
        """That of which units are zero."""
        return special.xlogy(self.zeros, self.share) + special.xlog1py(self.units - self.zeros, -self.share)

    def share_bounds(self, confidence: float) -> Floats:
        """Clopper and Pearson's, by [low or high, group]."""
        tail, zeros, others = (1 - confidence) / 2, self.zeros, self.units - self.zeros
        low = np.where(zeros > 0, special.betaincinv(np.maximum(zeros, 1), others + 1, tail), 0)
        high = np.where(others > 0, special.betainccinv(zeros + 1, np.maximum(others, 1), tail), 1)
        return np.where(self.units > 0, [low, high], np.nan)

    def among_positive(self, p: float, share: Floats | None = None) -> Floats:
        """The probability of the positive part at which the mixture reaches `p`."""
        share = self.share if share is None else share
        with np.errstate(all="ignore"):
            return np.maximum((p - share) / (1 - share), 0)

    def quantile(self, p: float, of_positive: Floats, share: Floats | None = None) -> Floats:
        """Within the mass it is 0 even without a fit. What a family puts below 0 counts as 0."""
        share = self.share if share is None else share
        return np.where((p <= share) & ~self.negative, 0.0, np.maximum(of_positive, 0))

    def cdf(self, x: float, of_positive: Floats, share: Floats | None = None) -> Floats:
        share = self.share if share is None else share
        mixed = np.where(share == 1, 1.0, share + (1 - share) * of_positive)
        return mixed if x >= 0 else 0 * mixed


def split_zeros(block: Block, left_censored: bool) -> tuple[Block, ZeroMass]:
    """The block with its zeros made missing, as are all values of a group that has a negative one.

    A unit censored at 0 lies above it, and stays; one left-censored at 0 is a zero.
    """
    values, usable = block.values, np.isfinite(block.values)
    counts = 1 if block.marks is None else block.marks >> 1
    censored = np.zeros(len(values), bool) if block.marks is None else (block.marks & 1).astype(bool)

    def units(rows: Flags) -> Ints:
        return np.diff(np.concatenate([[0], np.cumsum(rows * counts)])[block.offsets])

    zero = (values == 0) if left_censored else (values == 0) & ~censored
    negative = units(usable & (values < 0)) > 0
    mass = ZeroMass(units(zero), units(usable), units(usable & censored), units(~usable), negative)
    left_out = zero | np.repeat(negative, np.diff(block.offsets))
    return replace(block, values=np.where(left_out, np.nan, values)), mass
