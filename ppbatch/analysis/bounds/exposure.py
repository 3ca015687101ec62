"""The units that were exposed to each failure of a censored group."""

import numpy as np

from ppbatch.analysis.points import Points, spread_out, starts_of
from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.goodness.exposure import add_exposure
from ppbatch.stats.families import Family


def exposed_units(
    points: Points, groups: Ints, family: Family, fitted: tuple[Floats, Floats, Floats]
) -> Floats:
    """For the points of each group in turn. `fitted` has these groups' shape, loc and scale.

    The units at risk alone would have every censored unit leave at the failure before it. Under random
    censoring that makes the simulated gaps too long, and the bounds on life too low.
    """
    rows = points.marked_rows
    assert rows is not None and points.at_risk is not None

    def with_hazards(x: Floats, lengths: Ints) -> Floats:
        p = family.cdf(x, *(np.repeat(each, lengths) for each in fitted))
        with np.errstate(divide="ignore"):
            return np.stack([-x, -np.log(p)] if rows.left_censored else [x, -np.log1p(-p)])

    lengths = np.stack([points.lengths[groups], rows.lengths[groups, 1]])
    failed, hidden = (
        spread_out(points.starts[groups], lengths[0]),
        spread_out(rows.starts[groups, 1], lengths[1]),
    )
    weights = rows.weights[hidden] if len(rows.weights) else np.ones(len(hidden), np.int64)
    exposed, starts = points.at_risk[failed], np.stack([starts_of(each) for each in lengths])
    both = with_hazards(points.x[failed], lengths[0]), with_hazards(rows.values[hidden], lengths[1])
    add_exposure(*both, weights, starts, lengths, rows.left_censored, exposed)
    return exposed
