"""Pick the few rows of a batch that stand for all its keys, so that repeated text is not hashed again."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Ids
from ppbatch.engine.grouping.keys import TEXTS, chunks_of, key_words, text_views
from ppbatch.kernels.grouping import repeats

# With fewer repeats than this, hashing every row is quicker.
_LEAST_ROWS_PER_CODE = 5
_SLOTS = 1 << 19


class Repeats(NamedTuple):
    """Row r has the keys of row `rows[codes[r]]`."""

    rows: Ids
    codes: Ids


def _is_one_time(column: pl.Series) -> bool:
    return column.dtype.is_temporal() and column.flags["SORTED_ASC"] and column[:1].equals(column[-1:])


def find_repeats(keys: pl.DataFrame) -> Repeats | None:
    """None unless the keys are text and at most one number or time, have no nulls, and repeat often."""
    texts = [column for column in keys.get_columns() if column.dtype in TEXTS]
    others = pl.DataFrame(
        [each for each in keys.get_columns() if not (each.dtype in TEXTS or _is_one_time(each))]
    )
    if not texts or others.width > 1 or any(column.has_nulls() for column in keys.get_columns()):
        return None
    if len(key_words(others.head(1), 1).high):
        return None
    most, found = keys.height // _LEAST_ROWS_PER_CODE + 1, None
    for column in texts:
        slots, seen = np.zeros(_SLOTS, np.uint32), np.empty(3 * most, np.uint64)
        rows, codes, count = np.empty(most, np.uint32), np.empty(keys.height, np.uint32), 0
        # Text is known by its address, so all chunks must outlive the search.
        chunks = [(span, *text_views(chunk)) for span, chunk in chunks_of(column)]
        for span, views, buffers, _ in chunks:
            if found is not None:
                contexts = found.codes[span].astype(np.uint64)
            else:
                contexts = key_words(others[span], (span.stop - span.start) * others.width).low
            count = repeats.number_repeats(
                views, buffers, contexts, span.start, count, slots, seen, rows, codes[span]
            )
            if count < 0:
                return None
        found = Repeats(rows[:count], codes)
    return found
