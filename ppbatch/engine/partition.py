"""Split rows by a hash of their key, so that each part holds whole groups. Spilling and dask share this."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from ppbatch.engine.keys import key_words
from ppbatch.engine.shuffled import scatter
from ppbatch.io.batch import Batch
from ppbatch.kernels import grouping


def split_by_key(batch: Batch, parts: int, salt: int) -> Iterator[tuple[int, pl.DataFrame]]:
    """Yield the parts that have rows, as frames for `join_parts`. `parts` is a power of two.

    Another salt gives an independent split. The split is the same in every process with this polars version.
    """
    ids = np.empty(len(batch), np.uint32)
    grouping.hash_to_parts(key_words(batch.keys, len(batch)).fingerprints(slice(None)), salt, ids)
    order = scatter(ids, [np.arange(len(batch))], parts)
    columns = {f"key{number}": column for number, column in enumerate(batch.keys.get_columns())}
    frame = pl.DataFrame(
        {**columns, "value": batch.values} | ({} if batch.marks is None else {"mark": batch.marks})
    )
    rows = order.columns[0].astype(np.uint32)
    for part in np.flatnonzero(np.diff(order.bounds)):
        yield int(part), frame[rows[order.bounds[part] : order.bounds[part + 1]]]


def join_parts(frames: Sequence[pl.DataFrame], key_schema: pl.Schema) -> Batch:
    frame = pl.concat(frames, rechunk=True)
    keys = pl.DataFrame([frame[f"key{number}"].alias(name) for number, name in enumerate(key_schema)])
    return Batch(keys, frame["value"].to_numpy(), frame["mark"].to_numpy() if "mark" in frame else None)
