"""From what a user gives as `group` to a group's keys, or to the keys nearest to it."""

import datetime
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ppbatch.arrays import Floats
from ppbatch.engine.grouping.keys import copy_rows
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.threads import for_each
from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import LazyBatch, Source, batches_of
from ppbatch.plots.group_rows import numbered
from ppbatch.plots.wording import printable, shorten, spell_key

_NEAREST = 5
_MOST_RECENT_KEYS = 10_000_000
_MOST_LETTER_PAIRS = 40
_LONGEST_KEY = 60


KeyLoad = Callable[[], Iterable[pl.DataFrame]]


class Keys(NamedTuple):
    """Where to look for a group. Each of the `loads` reads some rows' keys."""

    schema: pl.Schema
    loads: Iterable[KeyLoad]

    @classmethod
    def of(cls, source: Source) -> "Keys":
        def keys_in(load: LazyBatch) -> Iterator[pl.DataFrame]:
            return (batch.keys for batch in load())

        return cls(
            source.key_schema, (functools.partial(keys_in, load) for load in batches_of(source.pieces))
        )


def given_values(group: Any, schema: pl.Schema) -> list[Any]:
    """A value for each key."""
    values = list(group) if isinstance(group, tuple | list) else [group]
    if not schema:
        raise PPBatchError("group picks one of the groups that by makes. Add by (--by), or leave group out.")
    if len(values) != len(schema):
        raise PPBatchError(
            f"group needs a value for each key ({printable(', '.join(schema))}) but has {len(values)}. "
            "Give them in that order, as a tuple or by repeating --group."
        )
    return [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]


def given_groups(groups: Any, schema: pl.Schema) -> list[list[Any]]:
    """A value for each key of each group. Bare values, as flags give them, fill the keys in turn."""
    if not schema:
        raise PPBatchError("groups picks among the groups that by makes. Add by (--by), or leave groups out.")
    listed = list(groups) if isinstance(groups, Iterable) and not isinstance(groups, str | bytes) else []
    if not listed:
        raise PPBatchError(f"groups={groups!r} is not a list of groups. Give one such as ['A', 'B'].")
    if not any(isinstance(group, tuple | list) for group in listed):
        if len(listed) % len(schema):
            raise PPBatchError(
                f"groups needs a value for each key ({printable(', '.join(schema))}) of each group. "
                "Give them in that order, as tuples or by repeating --groups."
            )
        listed = [listed[first : first + len(schema)] for first in range(0, len(listed), len(schema))]
    return [given_values(group, schema) for group in listed]


def typed_keys(values: Sequence[Any], schema: pl.Schema) -> pl.DataFrame | None:
    """The values as a row of keys, or None if one has no exact counterpart in its key's type."""
    columns = []
    for value, (name, dtype) in zip(values, schema.items(), strict=True):
        if (column := _typed(value, dtype)) is None:
            return None
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


def _typed(value: Any, dtype: pl.DataType) -> pl.Series | None:
    if value is None:
        return pl.Series([None], dtype=dtype)
    try:
        if dtype in (pl.Date, pl.Datetime):
            return _typed_time(datetime.datetime.fromisoformat(str(value)), dtype)
        column = pl.Series([value]).cast(dtype)
        if dtype.is_integer() or dtype.is_decimal() or dtype == pl.Boolean:
            # The cast would turn 7.5 into the key 7.
            return column if float(column.item()) == float(value) else None
        return None if column.has_nulls() else column
    except (pl.exceptions.PolarsError, TypeError, ValueError, OverflowError):
        return None


def _typed_time(moment: datetime.datetime, dtype: pl.DataType) -> pl.Series | None:
    if not isinstance(dtype, pl.Datetime):
        return pl.Series([moment.date()]) if moment.time() == datetime.time() else None
    column = pl.Series([moment])
    if moment.tzinfo is None:
        column = column.dt.replace_time_zone(dtype.time_zone)
    return column.cast(dtype)


def only_keys(among: Keys) -> pl.DataFrame:
    """The keys of the input's one group. Reading stops as soon as there are two."""
    seen = numbered(pl.DataFrame(schema=among.schema))
    for load in among.loads:
        seen = pl.concat([seen, *map(numbered, load())]).unique(maintain_order=True)
        if seen.height > 1:
            raise PPBatchError(
                "There are several groups, and a plot shows one. Choose it with group (--group), "
                f"such as {_listed(seen.head(3))}."
            )
    return _named(seen, among.schema)


def find_by_spelling(among: Keys, values: Sequence[Any], budget: Budget) -> pl.DataFrame:
    """The keys that are spelled as `values` are, as "null" is. Otherwise raise, naming the nearest."""
    nearest = numbered(pl.DataFrame(schema=among.schema))
    # Shuffled rows bring every key to every batch. A table of recent hashes spares most repeats.
    recent = np.zeros(min(budget.held_bytes // 8, _MOST_RECENT_KEYS), np.uint64)

    def unseen(keys: pl.DataFrame) -> pl.DataFrame:
        hashes = keys.hash_rows().to_numpy()
        slots = hashes % np.uint64(len(recent))
        fresh = recent[slots] != hashes | np.uint64(1)
        recent[slots[fresh]] = hashes[fresh] | np.uint64(1)  # Never 0, which marks an empty slot.
        return keys.filter(fresh)

    def nearest_in(load: KeyLoad) -> list[pl.DataFrame]:
        return [_nearest(unseen(numbered(keys)), values) for keys in load()]

    def merge(found: list[pl.DataFrame]) -> None:
        nonlocal nearest
        nearest = _nearest(pl.concat([nearest, *found]), values)

    for_each(among.loads, nearest_in, budget.threads, merge)
    if not nearest.height:
        raise no_rows()
    spelled = [*map(spell_key, values)]
    for number, row in enumerate(nearest.rows()):
        if [*map(spell_key, row)] == spelled:
            return _named(nearest[number], among.schema)
    raise PPBatchError(
        f"No group has {printable(', '.join(among.schema))} = {_quoted(values)}. "
        f"Did you mean {_listed(nearest)}?"
    )


def no_rows() -> PPBatchError:
    return PPBatchError("There are no rows to plot. Check the input, and where if it is given.")


def _nearest(keys: pl.DataFrame, values: Sequence[Any]) -> pl.DataFrame:
    keys = keys.unique(maintain_order=True)
    likeness = np.sum([_likeness(*pair) for pair in zip(keys.get_columns(), values, strict=True)], axis=0)
    return copy_rows(keys, np.argsort(-likeness, kind="stable")[:_NEAREST])


def _likeness(column: pl.Series, value: Any) -> Floats:
    """From 0 to 1: by distance for numbers and times, else by the pairs of letters shared. 2 if equal."""
    dtype = column.dtype
    if (dtype.is_numeric() or dtype.is_temporal()) and value is not None:
        target = _typed(value, pl.Float64() if dtype.is_numeric() else dtype)
        if target is not None:
            own = column if dtype.is_numeric() else column.to_physical()
            gaps = (own.cast(pl.Float64) - target.to_physical().item()).abs().to_numpy()
            return np.nan_to_num(1 / (1 + np.log1p(gaps))) + (gaps == 0)
    if dtype in (pl.String, pl.Categorical, pl.Enum) or dtype.is_numeric():
        texts = column.cast(pl.String).fill_null(spell_key(None)).replace("", spell_key(""))
    else:
        texts = pl.Series([spell_key(key) for key in column.to_list()], dtype=pl.String)
    wanted = spell_key(value)
    padded, target_text = "^" + texts.str.to_lowercase() + "$", f"^{wanted.lower()}$"
    pairs = [target_text[start : start + 2] for start in range(len(target_text) - 1)][-_MOST_LETTER_PAIRS:]
    shared = sum(padded.str.contains(pair, literal=True).to_numpy().astype(np.int64) for pair in pairs)
    longer = np.maximum(padded.str.len_chars().to_numpy(), len(target_text))
    return shared / longer + (texts == wanted).to_numpy()


def _named(keys: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    return pl.DataFrame([column.alias(name) for column, name in zip(keys.get_columns(), schema, strict=True)])


def _quoted(values: Sequence[Any]) -> str:
    quoted = [f"'{shorten(spell_key(value), _LONGEST_KEY)}'" for value in values]
    return quoted[0] if len(quoted) == 1 else f"({', '.join(quoted)})"


def _listed(keys: pl.DataFrame) -> str:
    *others, last = map(_quoted, keys.rows())
    return f"{', '.join(others)} or {last}" if others else last
