"""Number the distinct keys of a run, from many threads at once."""

import threading
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Ids, Ints, Words
from ppbatch.engine.grouping.keys import KeyWords, copy_rows, is_whole, key_words, take_rows
from ppbatch.engine.grouping.repeats import find_repeats
from ppbatch.kernels.grouping import keyed_rows
from ppbatch.kernels.grouping.repeats import recode

_FIRST_SLOT_BITS = 10
# A table that fits the cache is kept emptier, since there a second probe costs more than the memory does.
_GREATEST_LOAD, _GREATEST_LOAD_IN_CACHE, _SLOTS_IN_CACHE = 0.62, 0.31, 1 << 17
# The hashes of this many rows stay in the cache, and need no fresh memory.
_ROWS_AT_ONCE = 1 << 17
_LEAST_ROWS_TO_REPEAT = 1 << 18
# Whole numbers index an array directly if the first batch's span no more than this many for each row.
_MOST_SPAN_PER_ROW = 8


class _Table(NamedTuple):
    words: Words
    width: int
    shift: int

    @property
    def slots(self) -> int:
        return 1 << 64 - self.shift

    @property
    def capacity(self) -> int:
        return int(self.slots * (_GREATEST_LOAD if self.slots > _SLOTS_IN_CACHE else _GREATEST_LOAD_IN_CACHE))


class _Direct(NamedTuple):
    ids: Ids
    base: np.uint64

    @classmethod
    def around(cls, keys: pl.DataFrame) -> "_Direct":
        """For the first keys and a margin beside them, if they are whole numbers that lie close together."""
        if keys.width != 1 or not keys.dtypes[0].is_integer() or not is_whole(keys.dtypes[0]):
            return _NOT_DIRECT
        least, greatest = keys.to_series().min(), keys.to_series().max()
        if not (isinstance(least, int) and isinstance(greatest, int)):
            return _NOT_DIRECT
        if (span := greatest - least + 1) > _MOST_SPAN_PER_ROW * keys.height:
            return _NOT_DIRECT
        return cls(np.zeros(span + span // 4, np.uint32), np.uint64((least - span // 8) % 2**64))


_NOT_DIRECT = _Direct(np.empty(0, np.uint32), np.uint64(0))


class KeyIndex:
    """Known keys are found without a lock. A stale table only sends more rows to the locked path."""

    def __init__(self, key_schema: pl.Schema) -> None:
        self._table = _Table(np.zeros(2 << _FIRST_SLOT_BITS, np.uint64), 2, 64 - _FIRST_SLOT_BITS)
        self._keys = [pl.DataFrame(schema=key_schema)]
        self._direct, self._may_repeat = _NOT_DIRECT, True
        self._key_bytes = self._hashed = 0
        self._lock = threading.Lock()
        self.size = 0

    @property
    def nbytes(self) -> int:
        """With the room that growing the table and joining the keys will take."""
        return 2 * (self._table.words.nbytes + self._key_bytes) + self._direct.ids.nbytes

    def keys(self) -> pl.DataFrame:
        """The keys in the order of their ids."""
        return pl.concat(self._keys, rechunk=True)

    def ids(self, keys: pl.DataFrame, rows: int) -> Ids:
        if self._may_repeat and rows >= _LEAST_ROWS_TO_REPEAT:
            if (found := find_repeats(keys)) is not None:
                recode(self._ids_of_each(take_rows(keys, found.rows), len(found.rows)), found.codes)
                return found.codes
            self._may_repeat = False
        return self._ids_of_each(keys, rows)

    def _ids_of_each(self, keys: pl.DataFrame, rows: int) -> Ids:
        if not self.size:
            with self._lock:
                self._direct = self._direct if self.size or len(self._direct.ids) else _Direct.around(keys)
        ids, missing = np.empty(rows, np.uint32), np.empty(min(rows, _ROWS_AT_ONCE), np.int64)
        for first in range(0, rows, _ROWS_AT_ONCE):
            self._number(keys.slice(first, _ROWS_AT_ONCE), ids[first : first + _ROWS_AT_ONCE], missing)
        return ids

    def _number(self, keys: pl.DataFrame, ids: Ids, missing: Ints) -> None:
        words = key_words(keys, len(ids))
        if len(words.high) and self._table.width == 2:
            with self._lock:
                self._resize(3, self._table.shift)
        table = self._table
        known = table.words, table.shift, *self._direct
        if count := keyed_rows.look_up(*known, *_for_table(words, table), ids, missing):
            with self._lock:
                self._insert(keys, _for_table(words, self._table), ids, missing[:count])

    def _insert(self, keys: pl.DataFrame, words: KeyWords, ids: Ids, rows: Ints) -> None:
        new_rows = []
        while len(rows):
            if self._hashed == self._table.capacity:
                self._resize(self._table.width, self._table.shift - 1)
            table = self._table
            known = table.words, table.shift, *self._direct, self.size, table.capacity - self._hashed
            done, added, hashed = keyed_rows.insert(*known, *words, ids, rows)
            self.size, self._hashed = self.size + added, self._hashed + hashed
            new_rows.append(rows[:added])
            rows = rows[done:]
        if len(rows := np.concatenate(new_rows)):
            self._keys.append(copy_rows(keys, rows))
            self._key_bytes += int(self._keys[-1].estimated_size()) + 16 * len(rows)

    def _resize(self, width: int, shift: int) -> None:
        old, new = self._table, _Table(np.zeros(width << 64 - shift, np.uint64), width, shift)
        keyed_rows.rehash(old.words, old.width, *new)
        self._table = new


def _for_table(words: KeyWords, table: _Table) -> KeyWords:
    """Once a null has widened the table, batches without one need a second word too."""
    return (
        words._replace(high=np.zeros_like(words.low)) if table.width == 3 and not len(words.high) else words
    )
