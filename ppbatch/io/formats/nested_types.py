"""Changing a polars type at any depth."""

from collections.abc import Callable
from typing import Any

import polars as pl


def with_leaves(
    dtype: Any, change: Callable[[pl.DataType], pl.DataType], keep_maps: bool = True
) -> pl.DataType:
    """Return the same nesting around changed types. Maps that are not kept become lists of their entries."""

    def changed(inner: Any) -> pl.DataType:
        return with_leaves(inner, change, keep_maps)

    if isinstance(dtype, pl.List):
        return pl.List(changed(dtype.inner))
    if isinstance(dtype, pl.Array):
        return pl.Array(changed(dtype.inner), dtype.size)
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: changed(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.Map):
        return pl.Map(changed(dtype.key), changed(dtype.value)) if keep_maps else changed(entries_of(dtype))
    return change(dtype)


def entries_of(dtype: pl.Map) -> pl.List:
    return pl.List(pl.Struct({"key": dtype.key, "value": dtype.value}))
