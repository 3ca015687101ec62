"""Put result rows in key order. A group's rows are together already, and keep their order."""

import itertools
import operator
from collections.abc import Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.points import spread_out
from ppbatch.arrays import Ints, Words
from ppbatch.engine.grouping.keys import is_whole, key_words
from ppbatch.engine.resources.threads import for_each

# Slices copy nothing, but a frame of many short ones is slow to use.
_LEAST_ROWS_PER_SLICE = 1000
_MANY_KEYS = 50_000


def join_in_order(
    frames: list[pl.DataFrame], key_names: Sequence[str], row_per_group: bool, threads: int
) -> pl.DataFrame:
    """Empties `frames`, so that each column's memory is freed as soon as it has been put in order."""
    slices = _slices_in_order(frames, key_names[0]) if len(key_names) == 1 else None
    whole = pl.concat(slices or frames, rechunk=False)
    frames.clear()
    if slices or not key_names or whole.height < 2:
        return whole
    keys = pl.DataFrame([whole.get_column(name) for name in key_names]).rechunk()
    if row_per_group:
        rows = key_order(keys)
    else:
        starts = key_words(keys, keys.height).run_starts(keys.height)
        assert starts is not None
        order = key_order(keys[starts[:-1]])
        rows = spread_out(starts[order], np.diff(starts)[order])
    if (rows[1:] > rows[:-1]).all():
        return whole
    columns, picks = whole.get_columns(), pl.Series(rows.astype(np.uint32))
    del whole, keys

    def reorder(number: int) -> None:
        if number < len(key_names) or not _is_uniform(columns[number]):
            columns[number] = columns[number].rechunk()[picks]

    for_each(range(len(columns)), reorder, threads)
    return pl.DataFrame(columns)


def key_order(keys: pl.DataFrame) -> Ints:
    """The stable order of the keys, as polars sorts them: nulls first."""
    columns = keys.get_columns()
    if keys.height > _MANY_KEYS and not columns[0].has_nulls():
        if columns[0].dtype == pl.String and keys.width > 1 and _repeats(columns[0]):
            columns[0] = columns[0].cast(pl.Enum(columns[0].unique().sort())).to_physical()
        elif columns[0].dtype == pl.String:
            columns = [pl.Series(_telling_bytes(columns[0])), *columns]
        elif keys.width == 1 and columns[0].dtype.is_integer() and is_whole(columns[0].dtype):
            numbers = columns[0].to_numpy()
            if int(numbers.max()) - int(numbers.min()) < 2**32:
                # Sorting each key with its row in one word takes half as long as finding the order.
                words = (numbers.astype(np.uint64) - numbers.min().astype(np.uint64)) << np.uint64(32)
                words |= np.arange(len(words), dtype=np.uint64)
                words.sort()
                return words.astype(np.uint32).astype(np.int64)
    # Renamed, because polars would read a key called "*" or "^a$" as a pattern.
    named = pl.DataFrame([column.alias(f"key{number}") for number, column in enumerate(columns)])
    order = named.select(pl.arg_sort_by(named.columns, maintain_order=True))
    return order.to_series().to_numpy().astype(np.int64)


def _repeats(texts: pl.Series) -> bool:
    """Whether ranking the distinct texts first is likely to pay."""
    return texts.head(_MANY_KEYS).n_unique() < _MANY_KEYS / 2


def _telling_bytes(texts: pl.Series) -> Words:
    """The eight bytes after the prefix that all texts share, as a number, which is far quicker to sort."""
    exported = texts.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, characters = exported.buffers()
    edges = np.frombuffer(offsets, np.int64)[exported.offset : exported.offset + len(texts) + 1]
    least, greatest = (str(end).encode() for end in (texts.min(), texts.max()))
    starts = edges[:-1] + sum(itertools.takewhile(bool, map(operator.eq, least, greatest)))
    padded = np.concatenate([np.frombuffer(characters, np.uint8), np.zeros(8, np.uint8)])
    words = np.ndarray(len(padded) - 7, ">u8", padded, strides=(1,))[starts].astype(np.uint64)
    spare_bits = (8 * np.maximum(8 - (edges[1:] - starts), 0)).astype(np.uint64)
    return words >> spare_bits << spare_bits


def _is_uniform(column: pl.Series) -> bool:
    if column.has_nulls():
        return column.null_count() == len(column)
    return not column.dtype.is_float() and all((part == column[0]).all() for part in (column[:64], column))


def _slices_in_order(frames: Sequence[pl.DataFrame], name: str) -> list[pl.DataFrame] | None:
    """Serves input that was sorted by a whole number: its frames are sorted, and hardly overlap."""
    sorted_frames = []
    for frame in filter(len, frames):
        key = frame.get_column(name)
        if key.has_nulls() or not is_whole(key.dtype):
            return None
        numbers = key.to_numpy()
        if (numbers[1:] < numbers[:-1]).any():
            return None
        sorted_frames.append((frame, numbers))
    firsts = np.sort([numbers[0] for _, numbers in sorted_frames])
    most, pieces = sum(map(len, frames)) // _LEAST_ROWS_PER_SLICE + 1, []
    for frame, numbers in sorted_frames:
        cuts = np.unique(np.append(np.searchsorted(numbers, firsts), [0, len(numbers)])).tolist()
        pieces += [(numbers[at], numbers[stop - 1], frame, at, stop) for at, stop in itertools.pairwise(cuts)]
        if len(pieces) > most:
            return None
    pieces.sort(key=lambda piece: piece[0])
    if any(before[1] >= after[0] for before, after in itertools.pairwise(pieces)):
        return None
    return [frame.slice(at, stop - at) for _, _, frame, at, stop in pieces]
