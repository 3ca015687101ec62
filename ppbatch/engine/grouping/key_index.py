"""Number the distinct keys of a run, from many threads at once."""

import threading
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Ids, Ints, Words
from ppbatch.engine.grouping.keys import KeyWords, copy_rows, key_words
from ppbatch.kernels.grouping import keyed_rows

_FIRST_SLOT_BITS = 10
_GREATEST_LOAD = 0.62
# Room is made for this many new keys at a time, since most rows of an unknown key repeat it.
_INSERTED_AT_ONCE = 1 << 17


class _Table(NamedTuple):
    words: Words
    width: int
    shift: int

    @property
    def slots(self) -> int:
        return 1 << 64 - self.shift


class KeyIndex:
    """Known keys are found without a lock. A stale table only sends more rows to the locked path."""

    def __init__(self, key_schema: pl.Schema) -> None:
        self._table = _Table(np.zeros(2 << _FIRST_SLOT_BITS, np.uint64), 2, 64 - _FIRST_SLOT_BITS)
        self._keys = [pl.DataFrame(schema=key_schema)]
        self._key_bytes = 0
        self._lock = threading.Lock()
        self.size = 0

    @property
    def nbytes(self) -> int:
        """With the room that growing the table and joining the keys will take."""
        return 2 * (self._table.words.nbytes + self._key_bytes)

    def keys(self) -> pl.DataFrame:
        """The keys in the order of their ids."""
        return pl.concat(self._keys, rechunk=True)

    def ids(self, keys: pl.DataFrame, rows: int) -> Ids:
        words = key_words(keys, rows)
        if len(words.high) and self._table.width == 2:
            with self._lock:
                self._resize(3, self._table.shift)
        table = self._table
        ids, missing = np.empty(rows, np.uint32), np.empty(rows, np.int64)
        if count := keyed_rows.look_up(table.words, table.shift, *_for_table(words, table), ids, missing):
            with self._lock:
                self._insert(keys, words, ids, missing[:count])
        return ids

    def _insert(self, keys: pl.DataFrame, words: KeyWords, ids: Ids, missing: Ints) -> None:
        words, new_rows = _for_table(words, self._table), []
        for first in range(0, len(missing), _INSERTED_AT_ONCE):
            rows = missing[first : first + _INSERTED_AT_ONCE]
            if (needed := int((self.size + len(rows)) / _GREATEST_LOAD)) > self._table.slots:
                self._resize(self._table.width, 64 - needed.bit_length())
            added = keyed_rows.insert(self._table.words, self._table.shift, self.size, *words, ids, rows)
            self.size += added
            new_rows.append(rows[:added])
        self._keys.append(copy_rows(keys, np.concatenate(new_rows)))
        self._key_bytes += int(self._keys[-1].estimated_size()) + 16 * self._keys[-1].height

    def _resize(self, width: int, shift: int) -> None:
        old, new = self._table, _Table(np.zeros(width << 64 - shift, np.uint64), width, shift)
        keyed_rows.rehash(old.words, old.width, *new)
        self._table = new


def _for_table(words: KeyWords, table: _Table) -> KeyWords:
    """Once a null has widened the table, batches without one need a second word too."""
    return (
        words._replace(high=np.zeros_like(words.low)) if table.width == 3 and not len(words.high) else words
    )
