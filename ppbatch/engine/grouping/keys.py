"""Keys as machine words: one that is exact for a single whole-number key, otherwise 128 bits of hash."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Ints, Words
from ppbatch.engine.resources.scratch import decode, encode
from ppbatch.io.formats.nested_types import with_leaves
from ppbatch.kernels.grouping import key_hashes, keyed_rows

_NO_WORDS = np.empty(0, np.uint64)
_HASH_SEEDS = 0x5EED1, 0x9E3779B97F4A7C15
TEXTS = pl.String, pl.Binary
_LEAST_CHUNK = 1 << 14


class KeyWords(NamedTuple):
    """`high` is empty where it would be all zero."""

    low: Words
    high: Words

    def fingerprints(self, rows: Ints | slice) -> Words:
        """One word per row. Equal keys agree; distinct ones almost never do."""
        return self.low[rows] + self.high[rows] * keyed_rows.GOLDEN if len(self.high) else self.low[rows]

    def run_starts(self, most: int) -> Ints | None:
        """Where runs of equal keys start, and then the row count. None if there are well over `most`."""
        starts = np.empty(most + 2 * keyed_rows.RUN_SCAN, np.int64)
        runs = keyed_rows.find_runs(self.low, self.high, starts)
        return None if runs < 0 else starts[: runs + 1].copy()


def key_words(keys: pl.DataFrame, rows: int) -> KeyWords:
    if not keys.width:
        return KeyWords(np.zeros(rows, np.uint64), _NO_WORDS)
    # polars would read a name such as "^a$" as a pattern.
    columns = [_spelled_out(column.alias("key")) for column in keys.get_columns()]
    if len(columns) == 1 and columns[0].dtype not in TEXTS:
        return _column_words(columns[0])
    words = KeyWords(np.empty(rows, np.uint64), np.empty(rows, np.uint64))
    for number, column in enumerate(columns):
        absorb = _absorb_texts if column.dtype in TEXTS else _absorb_others
        for span, chunk in chunks_of(column):
            absorb(chunk, not number, words.low[span], words.high[span])
    return words


def chunks_of(column: pl.Series) -> Iterator[tuple[slice, pl.Series]]:
    """Only short chunks are joined, since a copy takes about as long as a hash."""
    first, are_long = 0, len(column) >= _LEAST_CHUNK * column.n_chunks()
    for chunk in filter(len, column.get_chunks() if are_long else [column.rechunk()]):
        yield slice(first, first := first + len(chunk)), chunk


def text_views(chunk: pl.Series) -> tuple[Words, Ints, object]:
    """Arrow's views, the addresses of the buffers that they point into, and what keeps those alive."""
    exported = chunk.to_arrow(compat_level=pl.CompatLevel.newest())
    _, views, *buffers = exported.buffers()
    addresses = np.array([0 if buffer is None else buffer.address for buffer in buffers], np.int64)
    return np.frombuffer(views, np.uint64, 2 * len(chunk), 16 * exported.offset), addresses, exported


def _absorb_others(chunk: pl.Series, is_first: bool, low: Words, high: Words) -> None:
    key_hashes.absorb_words(*_column_words(chunk), is_first, low, high)


def _absorb_texts(chunk: pl.Series, is_first: bool, low: Words, high: Words) -> None:
    views, addresses, _owner = text_views(chunk)
    is_null = chunk.is_null().to_numpy() if chunk.has_nulls() else np.empty(0, bool)
    key_hashes.absorb_texts(views, addresses, is_null.view(np.uint8), is_first, low, high)


def _column_words(column: pl.Series) -> KeyWords:
    if isinstance(column.dtype, pl.Datetime) and not column.has_nulls():
        return KeyWords(column.to_numpy().view(np.uint64), _NO_WORDS)  # `to_physical` would run a query.
    physical = column if is_whole(column.dtype) else column.to_physical()
    if not is_whole(physical.dtype):
        return KeyWords(*(column.hash(seed).to_numpy() for seed in _HASH_SEEDS))
    high = _NO_WORDS
    if physical.has_nulls():
        high, physical = physical.is_null().to_numpy().astype(np.uint64), physical.fill_null(strategy="zero")
    numbers = physical.to_numpy()
    return KeyWords(numbers.view(np.uint64) if numbers.itemsize == 8 else numbers.astype(np.uint64), high)


def _spelled_out(column: pl.Series) -> pl.Series:
    """Categoricals as text, at any depth. Their codes depend on what the process has seen so far."""
    plain = with_leaves(column.dtype, _as_text, keep_maps=False)
    if plain == column.dtype:
        return column
    # A map's keys cannot be cast, so it becomes a list first.
    return column.cast(with_leaves(column.dtype, lambda leaf: leaf, keep_maps=False)).cast(plain)


def _as_text(dtype: pl.DataType) -> pl.DataType:
    return pl.String() if isinstance(dtype, pl.Categorical) else dtype


def is_whole(dtype: pl.DataType) -> bool:
    return dtype == pl.Boolean or (dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128))


def take_rows(frame: pl.DataFrame, rows: np.ndarray) -> pl.DataFrame:
    """Indexing a column runs on this thread. `gather`, or indexing a frame, queues in polars' pool."""
    picks = pl.Series(rows.astype(np.uint32, copy=False))
    return pl.DataFrame([column[picks] for column in frame.get_columns()])


def copy_rows(keys: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    """Copy some rows. Gathered text would keep the whole batch's buffers alive."""
    taken = take_rows(keys, rows)
    shares_buffers = any(dtype in (pl.String, pl.Binary) or dtype.is_nested() for dtype in keys.dtypes)
    return decode(encode(taken)) if shares_buffers else taken
