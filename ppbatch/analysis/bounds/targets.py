"""What a route to bounds is asked for, and how it answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Flags, Floats, Ints
from ppbatch.job import Job
from ppbatch.stats.families import Family

PARAMETERS = ("shape", "loc", "scale")


class Targets(NamedTuple):
    """Quantiles at `levels`, which are [k] or [k, groups] and lie inside (0, 1), and the CDF at `values`."""

    confidence: float
    levels: Floats
    values: Floats

    def among(self, chosen: Flags | Ints) -> "Targets":
        return self if self.levels.ndim == 1 else self._replace(levels=self.levels[:, chosen])

    def unknown(self, groups: int) -> Floats:
        """A route's answer before it is filled in: [parameter or quantile or value, low or high, group]."""
        return np.full((len(PARAMETERS) + len(self.levels) + len(self.values), 2, groups), np.nan)


Route = Callable[[Points, Lines, Family, Job, Ints, Targets], Floats]
