"""Rows on their way between dask workers. A shard is one task's rows for one range of key hashes."""

import copy
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Ints, Words
from ppbatch.engine.grouping.hash_split import Split, keys_as_arrays, keys_from_arrays
from ppbatch.engine.grouping.keys import key_words
from ppbatch.engine.resources.scratch import decode, encode
from ppbatch.io.typed_rows import Batch, LazyBatch

# Arrays of keys, values and marks, which dask sends and spills without a copy. Keys that no array can hold
# come as Arrow's bytes instead. Only plain types, so that a worker receives them without importing anything.
Shard = list[tuple[list[np.ndarray], bytes | None]]

# Getting fresh memory is most of the cost of a split, and is cheapest for long arrays.
_GROWTH, _LONGEST_ARRAY = 4, 1 << 22
_SKETCH_SIZE = 256


class Contents(NamedTuple):
    """What the client knows of a shard. `only_key` is a fingerprint, if all rows have one key."""

    rows: int
    nbytes: int
    only_key: int | None


class _Part:
    """A shard in the making. The open arrays take rows until they are full."""

    def __init__(self) -> None:
        self.shard: Shard = []
        self.rows = self.filled = 0
        self.open: list[np.ndarray] = []
        self.only_key: int | None = None

    def note_keys(self, fingerprints: Words, rows: Ints) -> None:
        if not self.rows:
            self.only_key = int(fingerprints[rows[0]])
        if self.only_key is not None and (fingerprints[rows] != self.only_key).any():
            self.only_key = None
        self.rows += len(rows)

    def append(self, columns: list[np.ndarray], rows: Ints) -> None:
        if not self.open or self.filled + len(rows) > len(self.open[0]):
            self.close()
            length = max(min(_GROWTH * self.rows, _LONGEST_ARRAY), len(rows))
            self.open = [np.empty(length, column.dtype) for column in columns]
        for column, target in zip(columns, self.open, strict=True):
            # The default mode would fill a copy first.
            column.take(rows, out=target[self.filled : self.filled + len(rows)], mode="clip")
        self.filled += len(rows)

    def close(self) -> None:
        if self.open:
            for array in self.open:
                array.resize(self.filled, refcheck=False)
            self.shard = [*self.shard, (self.open, None)]
        self.open, self.filled = [], 0


class Splitter:
    """Deals batches into shards. Another salt gives an independent split."""

    def __init__(self, parts: int, salt: int) -> None:
        self._parts, self._salt = [_Part() for _ in range(parts)], salt
        self._order = np.empty(0, np.int64)
        self.sketch: list[int] = []
        self.rows, self.marked = 0, False

    def snapshot(self) -> "Splitter":
        """Return a splitter to go on with in place of this one, should the next rows have to be undone."""
        twin = copy.copy(self)
        twin._parts = [copy.copy(part) for part in self._parts]
        return twin

    def add(self, batch: Batch) -> None:
        self.rows, self.marked = self.rows + len(batch), batch.marks is not None
        if len(self._order) < len(batch):
            self._order = np.empty(len(batch), np.int64)
        fingerprints = key_words(batch.keys, len(batch)).fingerprints(slice(None))
        split = Split.of(fingerprints, len(self._parts), self._salt)
        order = split.rows(self._order)
        columns = [batch.values] if batch.marks is None else [batch.values, batch.marks]
        key_arrays = keys_as_arrays(batch.keys)
        for number, span in split.spans():
            part, rows = self._parts[number], order[span]
            part.note_keys(fingerprints, rows)
            if key_arrays is None:
                part.shard = [*part.shard, ([column[rows] for column in columns], encode(batch.keys[rows]))]
            else:
                part.append(key_arrays + columns, rows)
        self.sketch = _smallest(self.sketch, fingerprints[order[: split.bounds[1]]])

    def close(self) -> tuple[list[Contents], list[Shard]]:
        contents = []
        for part in self._parts:
            part.close()
            nbytes = sum(
                sum(array.nbytes for array in arrays) + len(keys or b"") for arrays, keys in part.shard
            )
            contents.append(Contents(part.rows, nbytes, part.only_key))
        return contents, [part.shard for part in self._parts]


def _smallest(sketch: list[int], fingerprints: Words) -> list[int]:
    hashes = pl.Series(fingerprints).hash().to_numpy()
    if len(sketch) == _SKETCH_SIZE:
        hashes = hashes[hashes < sketch[-1]]
    return sorted({*sketch, *pl.Series(hashes).unique().bottom_k(_SKETCH_SIZE)})[:_SKETCH_SIZE]


def estimate_groups(sketches: Iterable[list[int]]) -> float:
    """Count the groups in part 0, from how closely the smallest hashes of its keys lie together."""
    hashes = sorted({number for sketch in sketches for number in sketch})
    if len(hashes) < _SKETCH_SIZE:
        return len(hashes)
    return _SKETCH_SIZE * 2**64 / hashes[_SKETCH_SIZE - 1]


@dataclass(frozen=True)
class ShardPiece:
    """Shards that have arrived, as a piece of input."""

    shards: Sequence[Shard]
    key_schema: pl.Schema
    batch_rows: int

    @property
    def rows(self) -> int:
        return sum(len(arrays[0]) for shard in self.shards for arrays, _ in shard)

    def batches(self) -> Iterator[LazyBatch]:
        small: Shard = []
        waiting = 0
        for arrays, keys in (packed for shard in self.shards for packed in shard):
            if keys is None and len(arrays[0]) > self.batch_rows / 8:
                for start in range(0, len(arrays[0]), self.batch_rows):
                    cut = [array[start : start + self.batch_rows] for array in arrays]
                    yield functools.partial(self._load, [(cut, None)])
                continue
            # Few rows are joined to others, since every batch has a fixed cost.
            small.append((arrays, keys))
            if (waiting := waiting + len(arrays[0])) > self.batch_rows / 8:
                yield functools.partial(self._load, small)
                small, waiting = [], 0
        if small:
            yield functools.partial(self._load, small)

    def _load(self, shard: Shard) -> list[Batch]:
        frames, cells = zip(*(self._unpack(*packed) for packed in shard), strict=True)
        columns = [
            np.concatenate(parts) if len(parts) > 1 else parts[0] for parts in zip(*cells, strict=True)
        ]
        return [Batch(pl.concat(frames, rechunk=True), columns[0], columns[1] if len(columns) > 1 else None)]

    def _unpack(self, arrays: list[np.ndarray], keys: bytes | None) -> tuple[pl.DataFrame, list[np.ndarray]]:
        # Arrays that came over the network may start at any byte, which kernels cannot take.
        arrays = [np.require(array, requirements="A") for array in arrays]
        if keys is not None:
            return decode(keys), arrays
        return keys_from_arrays(self.key_schema, arrays), arrays[len(self.key_schema) :]
