"""Put result rows in key order. A group's rows are together already, and keep their order."""

import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.points import spread_out
from ppbatch.arrays import Ints
from ppbatch.engine.keys import is_whole, key_words

# Rows in so few sorted stretches are joined as slices, which copies nothing.
_MOST_STRETCHES = 1000


def sort_rows(frame: pl.DataFrame, key_names: Sequence[str], row_per_group: bool) -> pl.DataFrame:
    if not key_names or frame.height < 2:
        return frame
    keys = pl.DataFrame([frame.get_column(name) for name in key_names]).rechunk()
    if row_per_group:
        return _take(frame, key_order(keys), None)
    starts = key_words(keys, keys.height).run_starts(keys.height)
    assert starts is not None
    return _take(frame, key_order(keys[starts[:-1]]), starts)


def key_order(keys: pl.DataFrame) -> Ints:
    """The stable order of the keys, as polars sorts them: nulls first."""
    first = keys.to_series()
    if keys.width == 1 and not first.has_nulls() and is_whole(first.dtype):
        numbers = first.to_numpy()
        if np.count_nonzero(numbers[1:] < numbers[:-1]) < _MOST_STRETCHES:
            return np.argsort(numbers, kind="stable")  # It merges the sorted stretches.
    # Renamed, because polars would read a key called "*" or "^a$" as a pattern.
    named = pl.DataFrame([column.alias(f"key{number}") for number, column in enumerate(keys.get_columns())])
    order = named.select(pl.arg_sort_by(named.columns, maintain_order=True))
    return order.to_series().to_numpy().astype(np.int64)


def _take(frame: pl.DataFrame, order: Ints, starts: Ints | None) -> pl.DataFrame:
    breaks = np.flatnonzero(order[1:] != order[:-1] + 1) + 1
    if len(breaks) >= min(_MOST_STRETCHES, frame.height / _MOST_STRETCHES):
        rows = order if starts is None else spread_out(starts[order], np.diff(starts)[order])
        return frame.rechunk()[rows.astype(np.uint32)] if len(breaks) else frame
    stretches = []
    for first, stop in itertools.pairwise([0, *breaks, len(order)]):
        span = order[first], order[stop - 1] + 1
        stretches.append(frame[slice(*span) if starts is None else slice(starts[span[0]], starts[span[1]])])
    return pl.concat(stretches, rechunk=False)
