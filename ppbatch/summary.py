"""What a run did, in counts, and what those counts should tell the user."""

from collections.abc import Mapping
from dataclasses import dataclass

# In fewer tested groups than this, a quarter may well be faulty.
_LARGE_FLEET = 20


@dataclass(frozen=True)
class Summary:
    """What a call with `output` returns.

    Attributes:
        rows_read: Input rows that passed `where`, once per value column.
        rows_dropped: Those of them with no usable value, flag or count.
        groups: Groups found.
        groups_by_status: Groups per status. `fit` counts a group once per distribution;
            `points` without `dist` counts none.
        groups_flagged: Flagged groups, or windows of `monitor`. None for other functions.
        groups_untested: Fits without a p-value, or None if p-values were not asked for. In `monitor`,
            the scored windows whose pool was too small to reach `alpha`.
        seconds: The time that the run took.
        fits_excluding_data: Fits with a lower or upper bound beyond which some of their own data lies.
        fleet_dist: The family that `select="fleet"` chose for all groups, or else None.
        pool_is_small: Whether the pool of `monitor` is too small for `alpha` beyond a history's short start.
    """

    rows_read: int
    rows_dropped: int
    groups: int
    groups_by_status: Mapping[str, int]
    groups_flagged: int | None
    groups_untested: int | None
    seconds: float
    fits_excluding_data: int = 0
    fleet_dist: str | None = None
    pool_is_small: bool = False


def cautions(summary: Summary) -> list[str]:
    """What the printed summary, the report and the notices to Python callers all say of a run."""
    if is_of_monitor(summary):
        return [text for text in (_small_pool(summary), _nothing_scored(summary)) if text]
    return [text for text in (_doubt_of_screen(summary), _excluded_data(summary)) if text]


def is_of_monitor(summary: Summary) -> bool:
    return "learning" in summary.groups_by_status


def _small_pool(summary: Summary) -> str | None:
    if not summary.pool_is_small:
        return None
    return (
        f"{summary.groups_untested:,} of the {summary.groups_by_status['ok']:,} scored windows could not be "
        "flagged: their pool of earlier scores is too small to reach alpha, which takes 1 / alpha of them. "
        "That is so at the start of any history. If it lasts, monitor more series together, or raise alpha."
    )


def _nothing_scored(summary: Summary) -> str | None:
    if summary.groups_by_status["ok"] or not summary.groups_by_status["learning"]:
        return None
    return (
        "No window is scored yet: each needs 7 reference windows. Give more data, or earlier results as past."
    )


def groups_tested(summary: Summary) -> int:
    """The groups of a screen that have a p-value."""
    fitted = summary.groups_by_status["ok"] + summary.groups_by_status["at_bound"]
    return fitted - (summary.groups_untested or 0)


def _doubt_of_screen(summary: Summary) -> str | None:
    flagged, tested = summary.groups_flagged or 0, groups_tested(summary)
    if tested < _LARGE_FLEET or 4 * flagged <= tested:
        return None
    return (
        f"Over a quarter of the tested groups are flagged ({flagged:,} of {tested:,}), so the candidate "
        "families or the independence of the readings are in doubt, and a flag need not mean a fault. "
        "Try other candidates in dist (--dist), such as t, lognormal3 or pearson3. If each reading follows "
        "the last, as in telemetry, use monitor, which judges each series by its own history."
    )


def _excluded_data(summary: Summary) -> str | None:
    if not (count := summary.fits_excluding_data):
        return None
    fits, own = ("1 fit has", "its") if count == 1 else (f"{count:,} fits have", "their")
    return (
        f"{fits} a lower or upper bound that excludes some of {own} own data. That is common when a line "
        "or L-moments set the bound, and matters if you rely on the bound or on quantiles near it. If so, "
        'use method="mle" (--method mle), which keeps the data inside the bounds of gev, uniform, '
        "exponential, pareto, rayleigh and halfnormal. Or give dist (--dist) a family without a fitted "
        "bound: weibull, lognormal or gamma2 for positive values, or else normal or gumbel_max."
    )
