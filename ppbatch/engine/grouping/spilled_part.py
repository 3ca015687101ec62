"""One part of the rows, kept in a temporary file as raw arrays."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.bundles import bundles
from ppbatch.engine.grouping.hash_split import Split, keys_as_arrays, keys_from_arrays
from ppbatch.engine.grouping.keys import key_words, take_rows
from ppbatch.engine.resources.scratch import Scratch, ScratchFile, decode, encode
from ppbatch.io.typed_rows import Batch, LazyBatch


class _Record(NamedTuple):
    """Arrays of `dtypes`, end to end: keys, values and any marks. Other keys follow as Arrow's bytes."""

    offset: int
    rows: int
    dtypes: tuple[np.dtype, ...]
    encoded_bytes: int


class SpilledPart:
    """Rows are added from any thread, and then read as a piece of input."""

    def __init__(self, scratch: Scratch, key_schema: pl.Schema, batch_rows: int) -> None:
        self.file, self._key_schema, self._batch_rows = ScratchFile(scratch), key_schema, batch_rows
        self._records: list[_Record] = []

    @property
    def rows(self) -> int:
        return sum(record.rows for record in self._records)

    def add(self, arrays: Sequence[np.ndarray], encoded_keys: bytes) -> None:
        offset = self.file.append([*(array.view(np.uint8).data for array in arrays), encoded_keys])
        dtypes = tuple(array.dtype for array in arrays)
        self._records.append(_Record(offset, len(arrays[0]), dtypes, len(encoded_keys)))

    def batches(self) -> Iterator[LazyBatch]:
        for _, alike in itertools.groupby(
            self._records, lambda record: (record.dtypes, not record.encoded_bytes)
        ):
            for bundle in bundles(alike, lambda record: record.rows, self._batch_rows):
                yield functools.partial(self._load, bundle)

    def _load(self, records: list[_Record]) -> list[Batch]:
        rows = sum(record.rows for record in records)
        arrays, frames, filled = [np.empty(rows, dtype) for dtype in records[0].dtypes], [], 0
        with self.file.opened() as file:
            for record in records:
                file.seek(record.offset)
                for array in arrays:
                    file.readinto(array[filled : filled + record.rows].view(np.uint8).data)
                if record.encoded_bytes:
                    frames.append(decode(file.read(record.encoded_bytes)))
                filled += record.rows
        keys = pl.concat(frames, rechunk=True) if frames else keys_from_arrays(self._key_schema, arrays)
        values, *marks = arrays if frames else arrays[keys.width :]
        return [Batch(keys, values, marks[0] if marks else None)]


def _narrowed(key: np.ndarray, dtype: pl.DataType) -> np.ndarray:
    """Most 64-bit keys fit in 32, which spares a quarter of the disk traffic."""
    fits = dtype in (pl.Int64, pl.UInt64) and key.min(initial=0) >= -(2**31) and key.max(initial=0) < 2**31
    return key.astype(np.int32) if fits else key


def spill_batch(batch: Batch, parts: Sequence[SpilledPart], salt: int) -> None:
    split = Split.of(key_words(batch.keys, len(batch)).fingerprints(slice(None)), len(parts), salt)
    plain_keys = keys_as_arrays(batch.keys)
    if plain_keys is not None:
        plain_keys = list(map(_narrowed, plain_keys, batch.keys.dtypes))
    columns = [*(plain_keys or []), batch.values, *([] if batch.marks is None else [batch.marks])]
    moved, rows = list(map(split.moved, columns)), split.rows() if plain_keys is None else None
    for part, span in split.spans():
        encoded_keys = b"" if rows is None else encode(take_rows(batch.keys, rows[span]))
        parts[part].add([column[span] for column in moved], encoded_keys)
