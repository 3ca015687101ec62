"""A group's rows as a likelihood takes them: sorted, with a count costing one row."""

from typing import NamedTuple

import numpy as np

from ppbatch.arrays import Flags, Floats, Ints


class Observations(NamedTuple):
    """Group g has `lengths[g, 0]` observed values from `starts[g, 0]` on, and censored ones at `[g, 1]`.

    Each part ascends. `weights` lie parallel to `values`, and are empty if all are 1. Of equal values the
    first has the weight of all, and the others 0.
    """

    values: Floats
    starts: Ints
    lengths: Ints
    weights: Ints
    left_censored: bool


class Intervals(NamedTuple):
    """Group g has the distinct rows `offsets[g]:offsets[g + 1]`, sorted by (low, high).

    Each of a row's `weights` units lies in (low, high]. Equal ends are exact, and open ends infinite. No row
    is open at both ends, and none has the weight 0.
    """

    low: Floats
    high: Floats
    weights: Ints
    offsets: Ints

    def only(self, among: Flags) -> "Intervals":
        """With the other groups emptied."""
        sizes = np.diff(self.offsets)
        kept = np.repeat(among, sizes)
        offsets = np.concatenate([[0], np.cumsum(sizes * among)])
        return Intervals(self.low[kept], self.high[kept], self.weights[kept], offsets)
