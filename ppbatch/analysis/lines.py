"""Fit one family's line to every group's points."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppbatch.analysis.points import Points
from ppbatch.arrays import Codes, Floats, Ints
from ppbatch.job import Job
from ppbatch.kernels.fitting.moments import Moments, moments, moments_of_each
from ppbatch.kernels.fitting.shapes import FEWEST_POINTS
from ppbatch.kernels.goodness.agreement import FREE, agreements
from ppbatch.stats import shape_search
from ppbatch.stats.families import Family, Paper


class Status(enum.IntEnum):
    OK = 0
    AT_BOUND = 1
    TOO_FEW = 2
    CONSTANT = 3
    OUT_OF_SUPPORT = 4
    NO_ESTIMATE = 5


STATUS_NAMES = tuple(status.name.lower() for status in Status)


@dataclass(frozen=True)
class Lines:
    """Per group, with SciPy's parameters. NaN stands for unknown.

    `agreement` is what is tested: `ppcc`, lowered where a held slope or origin misses the points.
    """

    status: Codes
    n_points: Ints
    ppcc: Floats
    shape: Floats
    loc: Floats
    scale: Floats
    agreement: Floats
    log_likelihood: Floats | None = None

    def of(self, groups: Ints) -> "Lines":
        return Lines(*(column.take(groups) for column in vars(self).values() if column is not None))

    def copy(self) -> "Lines":
        return Lines(*(column.copy() for column in vars(self).values() if column is not None))

    def put(self, groups: Ints, lines: "Lines") -> None:
        for column, own in zip(vars(self).values(), vars(lines).values(), strict=True):
            if column is not None:
                column[groups] = own


def fit_each(points: Points, families: Sequence[Family], job: Job, *, stand_ins: bool = False) -> list[Lines]:
    """As `fit_lines`, but families of fixed shape share a pass over the points."""
    fixed, shared = [family for family in families if family.standard.search is None], {}
    if len(fixed) > 1 and points.ranks is None:
        tables, papers = (
            (points.quantiles(each.standard) for each in fixed),
            [each.logarithmic for each in fixed],
        )
        shared = dict(
            zip(
                map(id, fixed),
                moments_of_each(points.x, points.starts, points.lengths, tables, papers),
                strict=False,
            )
        )
    return [
        fit_lines(points, each, job, stand_ins=stand_ins, known=shared.pop(id(each), None))
        for each in families
    ]


def fit_lines(
    points: Points,
    family: Family,
    job: Job,
    *,
    stand_ins: bool = False,
    known: tuple[Moments, Floats] | None = None,
) -> Lines:
    """`stand_ins` for rounded readings may stray below an origin that the readings respect."""
    standard, places, misses = family.standard, None, np.empty(0)
    x, origins = points.logs if family.logarithmic and known is None else (points.x, None)
    if points.outline is not None:
        known = points.outline.moments, np.empty(0)
    if standard.search is None:
        found, origins = known or (
            moments(x, points.starts, points.lengths, *points.quantiles(standard)),
            origins,
        )
        shape = np.full(len(found.r), np.nan if standard.shape is None else standard.shape)
    else:
        lengths = points.lengths if origins is None else np.where(np.isnan(origins), 0, points.lengths)
        found, places, misses = shape_search.best_shapes(
            standard, x, points.starts, lengths, *points.cdf, family.paper is Paper.ORIGIN
        )
        if origins is not None:
            found = found._replace(count=shape_search.points_on_line(standard, points.lengths, *points.cdf))
        shape = standard.search.shape_at(places)

    with np.errstate(all="ignore"):
        slope = slope_of(found, family, job.regression)
        loc, scale = found.mean_x - slope * found.mean_q, slope
        if family.paper is Paper.ORIGIN:
            loc = np.zeros_like(slope)
        elif family.paper is Paper.LOG10:
            loc, scale = (loc + np.log(origins)) / math.log(10), slope / math.log(10)  # type: ignore[arg-type]
        elif family.paper is Paper.LOG:
            shape = (
                slope**family.shape_power
                if family.fixed_shape is None
                else np.full_like(slope, family.fixed_shape)
            )
            loc, scale = np.zeros_like(slope), origins * np.exp(loc)

    fitted = np.isfinite(found.r) & np.isfinite(loc) & (scale > 0) & (scale < np.inf)
    fewest = job.min_points if places is None else max(job.min_points, FEWEST_POINTS)
    fitted &= found.count >= fewest
    if family.paper is Paper.ORIGIN and not stand_ins:
        fitted[fitted] = points.lowest(fitted) >= 0
    status = np.zeros(len(fitted), np.uint8) if places is None else (np.abs(places) == 1).astype(np.uint8)
    if not fitted.all():
        failed = np.flatnonzero(~fitted)
        status[failed] = _why_not(points, found, failed, fewest, origins if family.logarithmic else None, job)
        for column in (found.r, shape, loc, scale):
            column[failed] = np.nan
    tested = found.r if job.p_values is None else _agreement(points, found.r, misses, family)
    return Lines(status, found.count, found.r, shape, loc, scale, tested)


def _agreement(points: Points, r: Floats, misses: Floats, family: Family) -> Floats:
    if (held := family.tested.held) == FREE:
        return r
    if family.standard.search is not None:
        return r / (1 + 2 * misses**2)
    (q, q_starts), p, lowered = points.quantiles(family.standard), points.cdf[0], r.copy()
    slope = (family.fixed_shape or 1.0) ** family.shape_power
    x = points.logs[0] if family.logarithmic else points.x
    agreements(x, points.starts, points.lengths, q, p * (1 - p), q_starts, held, slope, lowered)
    return lowered


def slope_of(found: Moments, family: Family, regression: str) -> Floats:
    """The rise of the data per unit of quantile, whichever was regressed on the other."""
    if family.fixed_shape is not None:
        return np.full(len(found.r), family.fixed_shape**family.shape_power)
    r, size_x, size_q = found.r, found.sd_x, found.sd_q
    if family.paper is Paper.ORIGIN:
        size_x, size_q = np.hypot(found.mean_x, size_x), np.hypot(found.mean_q, size_q)
        r = (r * (found.sd_x / size_x) * found.sd_q + (found.mean_x / size_x) * found.mean_q) / size_q
    return size_x / size_q * r if regression == "rrx" else size_x / size_q / r


def _why_not(
    points: Points, found: Moments, groups: Ints, fewest: int, origins: Floats | None, job: Job
) -> Codes:
    starts, lengths = points.starts[groups], points.lengths[groups]
    one_value = np.zeros(len(groups), bool)
    some = lengths > 0
    one_value[some] = points.lowest(groups[some]) == points.highest(groups[some])
    too_few = found.count[groups] < fewest
    if job.ties != "sequential":
        # Merging ties can leave a stuck sensor with one point or none. It is still constant.
        too_few &= ~(one_value & ((points.units - points.censored)[groups] >= fewest))
    if points.intervals is not None and points.ranks is not None:
        # The two sides of a gap lie at one height.
        too_few[some] |= points.ranks[starts[some]] == points.ranks[starts[some] + lengths[some] - 1]
    flat_line = found.sd_x[groups] == 0
    if origins is not None:
        flat_line &= ~np.isnan(origins[groups])
    reasons = [Status.TOO_FEW, Status.CONSTANT]
    return np.select([too_few, one_value | flat_line], reasons, Status.OUT_OF_SUPPORT).astype(np.uint8)
