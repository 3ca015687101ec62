"""A group's rows as a likelihood takes them: sorted, with a count costing one row."""

from typing import NamedTuple

from ppbatch.arrays import Floats, Ints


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
