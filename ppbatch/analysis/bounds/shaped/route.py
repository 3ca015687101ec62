"""Read each group's bounds from the tables by size and fitted shape."""

import math

import numpy as np

from ppbatch.analysis.bounds.shaped.paper import FIRST_LEVEL, LOC, PLACE, SCALE, column_of, level_at
from ppbatch.analysis.bounds.shaped.simulation import ROW_PLACES, places_of
from ppbatch.analysis.bounds.shaped.tables import shape_table
from ppbatch.analysis.bounds.targets import Targets
from ppbatch.analysis.lines import Lines
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.estimators.band import columns_at, edges_at
from ppbatch.stats.families import Family

# Tables are kept in single precision, which blurs a bound that is the end of the range.
_AT_END = 1 - 1e-6


def by_shape_tables(
    points: Points, lines: Lines, family: Family, job: Job, groups: Ints, targets: Targets
) -> Floats:
    search = family.standard.search
    assert search is not None
    table = shape_table(family, job, targets.confidence)
    paper, places = table.paper, places_of(family, lines.shape[groups])
    shifts, sizes = table.shifts_for(points.units[groups])
    rows = np.interp(places, ROW_PLACES, np.arange(len(ROW_PLACES)))
    band = paper.curves, shifts, np.stack([places, sizes, rows]), FIRST_LEVEL
    centre, spread = paper.frame(places, lines.loc[groups], lines.scale[groups])

    def read(column: Floats | int) -> Floats:
        edges = np.empty((2, len(groups)))
        edges_at(*band, np.full(len(groups), column, np.float64), edges)
        return edges

    found = targets.unknown(len(groups))
    shape, loc, scale = found[:3]
    quantiles, chances = np.split(found[3:], [len(targets.levels)])
    with np.errstate(all="ignore"):
        edges = read(PLACE)
        shape[:] = search.shape_at(np.where(np.abs(edges) > _AT_END, np.sign(edges), edges))
        loc[:] = math.nan if paper.through_origin else centre + spread * np.sinh(read(LOC))
        scale[:] = spread * np.exp(read(SCALE))
        for quantile, level in zip(quantiles, targets.levels, strict=True):
            on_paper = centre + spread * paper.in_spreads(read(column_of(level)))
            quantile[:] = 10**on_paper if family.logarithmic else on_paper
        for chance, value in zip(chances, targets.values, strict=True):
            on_paper = np.log10(max(value, 0.0)) if family.logarithmic else value
            columns_at(*band, paper.height((on_paper - centre) / spread), edges)
            # The upper edge reaches a value first, and so gives the lower chance.
            chance[:] = level_at(edges[::-1])
    return found
