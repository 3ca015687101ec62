"""What a run did, in counts."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Summary:
    """What a call with `output` returns.

    Attributes:
        rows_read: Input rows that passed `where`, once per value column.
        rows_dropped: Those of them with no usable value, flag or count.
        groups: Groups found.
        groups_by_status: Groups per status. `fit` counts a group once per distribution;
            `points` without `dist` counts none.
        groups_flagged: Groups that no candidate fits. None unless the run was a screen.
        groups_untested: Fits without a p-value. None if p-values were not asked for.
        seconds: The time that the run took.
    """

    rows_read: int
    rows_dropped: int
    groups: int
    groups_by_status: Mapping[str, int]
    groups_flagged: int | None
    groups_untested: int | None
    seconds: float
