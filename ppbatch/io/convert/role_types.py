"""Refuse a column whose type does not suit its role."""

from collections.abc import Callable

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import Column, holds_numbers, holds_text, list_depth, sample_type
from ppbatch.io.convert.roles import Roles


def check_types(roles: Roles, dtype_of: Callable[[Column], pl.DataType]) -> None:
    def require(column: Column | None, kind: str, fits: bool) -> None:
        if column is not None and not fits and sample_type(dtype_of(column)) != pl.Null:
            raise PPBatchError(
                f"Column {column.name!r} holds {dtype_of(column)}, not {kind}. Name another, or convert it."
            )

    for value in roles.values:
        require(value, "numbers", holds_numbers(sample_type(dtype_of(value))))
    depth = min(list_depth(dtype_of(value)) for value in roles.values)
    if roles.flag is not None:
        dtype = dtype_of(roles.flag)
        fits = (flag := sample_type(dtype)).is_numeric() or flag == pl.Boolean or holds_text(flag)
        require(roles.flag, "a flag for each value", fits and list_depth(dtype) <= depth)
    if roles.count is not None:
        dtype = dtype_of(roles.count)
        require(
            roles.count,
            "a count for each value",
            sample_type(dtype).is_numeric() and list_depth(dtype) <= depth,
        )
    if roles.upper is not None:
        dtype, lower = dtype_of(roles.upper), sample_type(dtype_of(roles.values[0]))
        fits = holds_numbers(end := sample_type(dtype)) and list_depth(dtype) <= depth
        fits &= lower == pl.Null or (end == pl.Duration) == (lower == pl.Duration)
        require(roles.upper, "an upper end for each value, of the same kind", fits)
    if roles.time is not None:
        require(roles.time, "dates or times", isinstance(dtype_of(roles.time), pl.Date | pl.Datetime))
    for key in roles.key_columns:
        require(key, "text, numbers or other plain data", dtype_of(key) != pl.Object)
