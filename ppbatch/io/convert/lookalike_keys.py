"""A notice of keys that differ only in the kind of space, found among the groups rather than the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import polars as pl

from ppbatch import progress
from ppbatch.io.columns import holds_text
from ppbatch.io.convert.cells import shown

_INVISIBLE = "[\u200b\u2060\ufeff]"
_ODD_SPACE = "[\t\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]"


def tell_of_lookalike_keys(key_schema: pl.Schema, frames: Callable[[], Iterable[pl.DataFrame]]) -> None:
    """`frames` gives the result's rows. It is called again only if a key has an unusual space."""
    for name in (name for name, dtype in key_schema.items() if holds_text(dtype)):
        odd = _matching(frames(), name, _has_odd_space)
        if odd.is_empty():
            continue
        looks = _look(odd).implode()
        keys = _matching(frames(), name, lambda keys, looks=looks: _look(keys).is_in(looks))  # type: ignore[misc]
        twins = keys.filter(_look(keys).is_duplicated())
        if len(twins):
            first, second = twins.filter(_look(twins) == _look(twins)[0]).head(2)
            progress.notify(
                f"Keys in {name!r} differ only in the kind of space, and are separate groups: "
                f"{shown(first)} and {shown(second)}. If they are one, write them alike."
            )


def _has_odd_space(keys: pl.Series) -> pl.Series:
    """Plain ASCII is ruled out several times as fast as the pattern is."""
    is_ascii = keys.str.len_bytes().sum() == keys.str.len_chars().sum()
    return (
        keys.str.contains("\t", literal=True) if is_ascii else keys.str.contains(f"{_ODD_SPACE}|{_INVISIBLE}")
    )


def _look(keys: pl.Series) -> pl.Series:
    return keys.str.replace_all(_INVISIBLE, "").str.replace_all(_ODD_SPACE, " ").str.strip_chars()


def _matching(frames: Iterable[pl.DataFrame], name: str, test: Callable[[pl.Series], pl.Series]) -> pl.Series:
    columns = (frame.get_column(name).alias("key").cast(pl.String) for frame in frames)
    found = [keys.filter(test(keys)).unique() for keys in columns]
    return pl.concat([pl.Series("key", [], pl.String), *found]).unique().sort()
