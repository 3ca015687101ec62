"""The one thing that passes from an engine to the analysis."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ppbatch.arrays import INTERVAL_MARKS, Floats, Ints


@dataclass(frozen=True)
class Block:
    """Whole groups. Group g has row g of `keys` and the unsorted `values[offsets[g]:offsets[g + 1]]`.

    `offsets` runs from 0 to the number of values. `keys` has no columns if the data is one group. `marks`,
    where there is censoring or a count, holds 2 * count + censored for each value. Under `upper` they are
    INTERVAL_MARKS, and a value is a lower end: -inf if open, and NaN for a row to drop.
    """

    keys: pl.DataFrame
    values: Floats
    offsets: Ints
    marks: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def has_intervals(self) -> bool:
        return self.marks is not None and self.marks.dtype == INTERVAL_MARKS

    def between(self, first: int, stop: int) -> "Block":
        """The groups from `first` up to `stop`, without copying their values."""
        rows = slice(self.offsets[first], self.offsets[stop])
        marks = None if self.marks is None else self.marks[rows]
        offsets = self.offsets[first : stop + 1] - self.offsets[first]
        return Block(self.keys.slice(first, stop - first), self.values[rows], offsets, marks)


def name_group(keys: pl.DataFrame, group: int) -> str:
    """Name a group in a message."""
    if not keys.width:
        return "The sample"
    return "Group " + ", ".join(f"{name}={key!r}" for name, key in keys.row(group, named=True).items())
