"""The errors of an estimator on complete samples, simulated by size.

With the true line at intercept 0 and slope 1, a sample's line has intercept Z and slope W. The true quantile
q then lies at (q - Z) / W on that line, a pivot: its distribution is the same for every true line.
"""

import functools
import threading
from dataclasses import replace

import numpy as np
from scipy import special

from ppbatch import progress
from ppbatch.analysis.estimators.dispatch import estimate
from ppbatch.analysis.lines import fit_lines, slope_of
from ppbatch.analysis.points import Points
from ppbatch.arrays import Floats
from ppbatch.job import Job, Task
from ppbatch.kernels.fitting.moments import Moments
from ppbatch.kernels.fitting.piecewise import evaluate_all
from ppbatch.kernels.goodness import null
from ppbatch.stats.families import Family, Paper
from ppbatch.stats.null.simulation import TAIL_REACH
from ppbatch.stats.null.store import SimulatedTable, describe_standard
from ppbatch.stats.piecewise_tables import piecewise_table
from ppbatch.stats.positions import POSITIONS

# Raise this with any change here or in an estimator that alters a table.
_VERSION = 3
# Every small size has a row, since a median errs differently at odd and even sizes.
_SIMULATED_SIZES = (*range(1, 21), 25, 34, 46, 64, 90, 128, 181)
# From the first of these on, the line is simulated at some ranks only. The other methods rescale their errors
# at the second, at the rate seen between the two.
_ANCHOR_SIZES = (256, 1024)
_SIZES = (*_SIMULATED_SIZES, *(round(2 ** (half / 2)) for half in range(16, 81)))
_DRAWS, _VALUES_AT_ONCE = 60_000, 1 << 17
_PROBITS = np.linspace(-3.4, 3.4, 69)
_FAR_LOGITS = np.array([9, 10, 11, 12, 14, 16, 18, 21, 25, 30, 36])
_KNOT_LOGITS = np.r_[-_FAR_LOGITS, np.linspace(-8, 8, 129), _FAR_LOGITS]
_LARGEST_KNOT = 1e20
# A measured rate this close to 1/2 or 1 is taken for it.
_RATE_TOLERANCE = 0.04
SLOPE, INTERCEPT, FIRST_KNOT = range(3)


class PivotTable(SimulatedTable):
    """Quantiles by [size, pivot, level] of 1 / W - 1, then of (q - Z) / W - q at 0 and at each of `knots`."""

    def __init__(self, job: Job) -> None:
        (family,) = job.families
        # With one parameter the pivots' quantiles are straight in q.
        q = np.arange(2.0) if family.fitted_parameters == 1 else family.standard(special.expit(_KNOT_LOGITS))
        self.knots = np.unique(q[np.abs(q) < _LARGEST_KNOT])
        self._job, self._anchors = job, _Anchors(job)
        shape = FIRST_KNOT + len(self.knots), len(_PROBITS)
        super().__init__("tables for confidence bounds", _SIZES, shape, np.float32)

    def ends(self, rows: list[int], confidence: float) -> Floats:
        """By [low or high, one of `rows`, pivot]."""
        self.fill(rows)
        probits = special.ndtri((1 + confidence) / 2) * np.array([-1, 1])
        places = np.interp(probits, _PROBITS, np.arange(len(_PROBITS)))
        return np.stack(
            [
                (1 - share) * self.rows[rows, :, int(level)] + share * self.rows[rows, :, int(level) + 1]
                for share, level in zip(*np.modf(places), strict=True)
            ]
        )

    def simulate(self, n: int) -> Floats:
        if n < _ANCHOR_SIZES[0]:
            errors = _errors(self._job, n)
        else:
            errors = (
                _thinned_errors(self._job, n) if self._job.method == "line" else self._anchors.errors_at(n)
            )
        intercept, log_slope = errors[:, np.isfinite(errors).all(axis=0)]
        if len(intercept) < _DRAWS / 2:
            return np.full(self.rows.shape[1:], np.nan)
        per_quantile, at_zero = np.expm1(-log_slope), -intercept * np.exp(-log_slope)
        ranks = (special.ndtr(_PROBITS) * len(intercept)).astype(np.int64)
        found = [np.sort(per_quantile)[ranks]]
        for q in (0, *self.knots):
            progress.checkpoint()
            found.append(np.sort(at_zero + q * per_quantile)[ranks])
        return np.clip(found, -1e38, 1e38)

    def describe(self) -> list[str]:
        return ["pivots", *_describe(self._job)]


class _Anchors(SimulatedTable):
    """The draws of Z and ln W at the two sizes from which all larger ones follow."""

    def __init__(self, job: Job) -> None:
        super().__init__("", _ANCHOR_SIZES, (2, _DRAWS))
        self._job = job

    def errors_at(self, n: int) -> Floats:
        self.fill([0] if n == self.sizes[0] else [1, 0])
        if n == self.sizes[0]:
            return self.rows[0]
        smaller, larger = (row[:, np.isfinite(row).all(axis=0)] for row in self.rows)
        return np.stack([_rescaled(*pair, n) for pair in zip(smaller, larger, strict=True)])

    def simulate(self, n: int) -> Floats:
        return _errors(self._job, n)

    def describe(self) -> list[str]:
        return ["errors", *_describe(self._job)]


def _rescaled(smaller: Floats, larger: Floats, n: int) -> Floats:
    """Most errors shrink as 1 / sqrt(n), an edge's as 1 / n, and those under heavy tails more slowly."""
    before, spread = (np.ptp(np.quantile(errors, special.ndtr([-1, 1]))) / 2 for errors in (smaller, larger))
    if not spread:
        return larger
    rate = np.log(before / spread) / np.log(_ANCHOR_SIZES[1] / _ANCHOR_SIZES[0])
    ratio = _ANCHOR_SIZES[1] / n
    if abs(rate - 0.5) > _RATE_TOLERANCE:
        return larger * ratio ** (1 if abs(rate - 1) < _RATE_TOLERANCE else rate)
    # Bias and skew, which are what departs from a normal error, shrink twice as fast.
    normal = np.empty(len(larger))
    normal[np.argsort(larger, kind="stable")] = special.ndtri((np.arange(len(larger)) + 0.5) / len(larger))
    return np.sqrt(ratio) * spread * normal + ratio * (larger - spread * normal)


def _errors(job: Job, n: int) -> Floats:
    """Z and ln W by [which, draw], from the estimator that fits the data. NaN where it has no estimate."""
    (family,) = job.families
    random, step = np.random.default_rng([job.seed, n, _VERSION]), _VALUES_AT_ONCE // n
    found = np.empty((2, _DRAWS))
    for first in range(0, _DRAWS, step):
        progress.checkpoint()
        count = min(step, _DRAWS - first)
        x = _on_paper(family, np.sort(random.random((count, n)))).ravel()
        sizes, none = np.full(count, n), np.zeros(count, np.int64)
        x = np.exp(x) if family.logarithmic else x
        points = Points(x, np.arange(count) * n, sizes, sizes, none, none, job.positions)
        lines = estimate(points, fit_lines(points, family, job), family, job)
        intercept, slope = family.line_on_paper(lines.shape, lines.loc, lines.scale)
        found[:, first : first + count] = intercept, np.log(slope)
    return found


def _thinned_errors(job: Job, n: int) -> Floats:
    """As `_errors` for the line, whose bias shrinks too irregularly to be rescaled."""
    (family,) = job.families
    indices, weights = np.empty(null.MOST_SIMULATED_RANKS, np.int64), np.empty(null.MOST_SIMULATED_RANKS)
    count = null.thin(n, indices, weights)
    ranks = indices[:count].astype(np.float64) + 1
    q, spacings = family.standard(job.positions.at(ranks, n)), np.diff(ranks, prepend=0, append=n + 1)
    shares, q = weights[:count] * np.isfinite(q), np.where(np.isfinite(q), q, 0)
    shares /= shares.sum()
    mean_q = np.sum(shares * q, keepdims=True)
    sd_q = np.sqrt(np.sum(shares * (q - mean_q) ** 2))
    random, step = np.random.default_rng([job.seed, n, _VERSION]), _VALUES_AT_ONCE // count
    found = np.empty((2, _DRAWS))
    for first in range(0, _DRAWS, step):
        progress.checkpoint()
        sums = np.cumsum(random.standard_gamma(spacings, (min(step, _DRAWS - first), count + 1)), axis=1)
        x = _on_paper(family, sums[:, :-1] / sums[:, -1:])
        with np.errstate(all="ignore"):
            mean_x = np.einsum("dr,r", x, shares)
            x -= mean_x[:, None]
            sd_x = np.sqrt(np.einsum("dr,dr,r->d", x, x, shares))
            r = np.einsum("dr,r", x, shares * (q - mean_q)) / (sd_x * sd_q)
            slope = slope_of(
                Moments(np.full(len(r), n), r, mean_x, sd_x, np.full_like(r, mean_q), np.full_like(r, sd_q)),
                family,
                job.regression,
            )
            found[0, first : first + len(r)] = 0 if family.paper is Paper.ORIGIN else mean_x - slope * mean_q
            found[1, first : first + len(r)] = np.log(slope)
    return found


def _on_paper(family: Family, uniforms: Floats) -> Floats:
    """Standard quantiles from a table, since some of SciPy's take milliseconds each."""
    x, p = np.empty(uniforms.size), np.clip(uniforms, TAIL_REACH, 1 - TAIL_REACH).ravel()
    evaluate_all(piecewise_table(family.standard, TAIL_REACH), p, x)
    return (np.maximum(x, 0) if family.paper is Paper.ORIGIN else x).reshape(uniforms.shape)


def _describe(job: Job) -> list[str]:
    (family,) = job.families
    settings = _VERSION, job.method, job.positions.name, job.regression, job.seed, family.paper.name
    return [*map(str, settings), *describe_standard(family.standard)]


_tables_lock = threading.Lock()
_cached_table = functools.lru_cache(maxsize=32)(PivotTable)


def pivot_table(family: Family, job: Job) -> PivotTable:
    """Settings that leave the errors alone are levelled, so that weibull and gumbel_min share a table."""
    plain = Family("", "", family.standard, Paper.ORIGIN if family.paper is Paper.ORIGIN else Paper.LINEAR)
    if family.fixed_shape is not None:
        plain = replace(plain, paper=Paper.LOG, fixed_shape=1.0)
    positions, regression = (
        (job.positions, job.regression) if job.method == "line" else (POSITIONS["benard"], "rrx")
    )
    simulated = Job(Task.FIT, (plain,), positions, "sequential", regression, 2, False)
    with _tables_lock:
        return _cached_table(replace(simulated, method=job.method, seed=job.seed))
