"""The counts that a run's summary adds up."""

from dataclasses import dataclass, field

import numpy as np

from ppbatch.analysis.lines import Status
from ppbatch.arrays import Codes, Floats, Ints


@dataclass
class Tally:
    rows: int = 0
    rows_dropped: int = 0
    groups: int = 0
    untested: int = 0
    excluding: int = 0
    statuses: Ints = field(default_factory=lambda: np.zeros(len(Status), np.int64))
    votes: Ints | int = 0

    def count_fits(self, status: Codes, p: Floats | None = None) -> None:
        unusual = status[status != Status.OK.value]
        self.statuses += np.bincount(unusual, minlength=len(Status))
        self.statuses[Status.OK] += len(status) - len(unusual)
        if p is not None:
            self.untested += int(np.count_nonzero(np.isnan(p) & (status <= Status.AT_BOUND)))

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)
