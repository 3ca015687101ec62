"""Split rows by a hash of their key, so that each part holds whole groups."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from ppbatch.engine.keys import key_words, take_rows
from ppbatch.io.batch import Batch
from ppbatch.kernels.dealing import deal_rows


def split_by_key(batch: Batch, parts: int, salt: int) -> Iterator[tuple[int, pl.DataFrame]]:
    """Yield the parts that have rows, as frames for `join_parts`. `parts` is a power of two.

    Another salt gives an independent split. The split is the same in every process with this polars version.
    """
    bounds, rows = np.zeros(parts + 1, np.int64), np.empty(len(batch), np.int64)
    deal_rows(key_words(batch.keys, len(batch)).fingerprints(slice(None)), salt, bounds, rows)
    columns = {f"key{number}": column for number, column in enumerate(batch.keys.get_columns())}
    frame = pl.DataFrame(
        {**columns, "value": batch.values} | ({} if batch.marks is None else {"mark": batch.marks})
    )
    for part in np.flatnonzero(np.diff(bounds)):
        yield int(part), take_rows(frame, rows[bounds[part] : bounds[part + 1]])


def join_parts(frames: Sequence[pl.DataFrame], key_schema: pl.Schema) -> Batch:
    frame = pl.concat(frames, rechunk=True)
    keys = pl.DataFrame([frame[f"key{number}"].alias(name) for number, name in enumerate(key_schema)])
    return Batch(keys, frame["value"].to_numpy(), frame["mark"].to_numpy() if "mark" in frame else None)
