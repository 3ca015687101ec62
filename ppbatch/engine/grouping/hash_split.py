"""Split rows by a hash of their key, so that each part holds whole groups. Spilling and dask share this."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import INTERVAL_MARKS, Ids, Ints, Words
from ppbatch.engine.grouping.keys import is_whole
from ppbatch.kernels.grouping import hash_split


class Split(NamedTuple):
    """Each row's place in the order of parts, and where each part starts."""

    places: Ids
    bounds: Ints

    @classmethod
    def of(cls, fingerprints: Words, parts: int, salt: int) -> "Split":
        """`parts` is a power of two. Another salt gives an independent split."""
        split = cls(np.empty(len(fingerprints), np.uint32), np.zeros(parts + 1, np.int64))
        hash_split.deal(fingerprints, salt, split.bounds, split.places)
        return split

    def spans(self) -> list[tuple[int, slice]]:
        """The parts that have rows."""
        edges = enumerate(itertools.pairwise(self.bounds.tolist()))
        return [(part, slice(start, stop)) for part, (start, stop) in edges if stop > start]

    def moved(self, column: np.ndarray) -> np.ndarray:
        target, raw = np.empty(len(column), column.dtype), f"u{column.itemsize}"
        if column.dtype == INTERVAL_MARKS:
            raw = "c16"
        hash_split.move(column.view(raw), self.places, target.view(raw))
        return target

    def rows(self, room: Ints | None = None) -> Ints:
        """The row numbers in the order of parts."""
        rows = np.empty(len(self.places), np.int64) if room is None else room[: len(self.places)]
        hash_split.list_rows(self.places, rows)
        return rows


def keys_as_arrays(keys: pl.DataFrame) -> list[np.ndarray] | None:
    """None unless plain arrays can hold the keys exactly."""
    columns = keys.get_columns()
    if all(
        (is_whole(column.dtype) or column.dtype.is_temporal()) and not column.has_nulls()
        for column in columns
    ):
        return [(column if is_whole(column.dtype) else column.to_physical()).to_numpy() for column in columns]
    return None


def keys_from_arrays(key_schema: pl.Schema, arrays: Sequence[np.ndarray]) -> pl.DataFrame:
    """Arrays beyond the keys' are left alone."""
    typed = zip(key_schema.items(), arrays, strict=False)
    return pl.DataFrame([pl.Series(name, array).cast(dtype) for (name, dtype), array in typed])
