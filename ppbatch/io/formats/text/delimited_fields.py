"""A block of delimited text to columns by polars, with checks for what polars would let pass."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import polars as pl

from ppbatch.io.formats.text.dialect import Dialect
from ppbatch.io.formats.text.marks import NOT_ASCII, SPACED_QUOTE, Marks

_SURPLUS = "surplus"


def parse_quickly(
    content: bytes, marks: Marks, dialect: Dialect, types: dict[int, pl.DataType], *, skim: bool
) -> tuple[pl.DataFrame | None, bool]:
    """Return the fields of the rows that are not blank, named by number, and whether any row is short.

    The fields are None if the block needs a slower parser that is more forgiving, or can name a bad row.
    """
    separator, width = dialect.separator.encode(), len(dialect.header.names)
    padded_quote = rb'(?m)(?:^|%s) +"' % re.escape(separator)
    if separator == b" ":
        if marks & {b'"', NOT_ASCII}:
            return None, False
        content, marks = _single_spaced(content), Marks()
    elif SPACED_QUOTE in marks and re.search(padded_quote, content):
        return None, False
    is_padded = bool(marks & {b" ", b"\t", b'"', NOT_ASCII} - {separator})
    scan = functools.partial(_scan_fields, content, dialect, is_padded)
    as_text: dict[int, pl.DataType] = dict.fromkeys(types, pl.String())
    for attempt in [types] if types == as_text else [types, as_text]:
        with suppress(pl.exceptions.PolarsError):
            if skim:
                return scan(attempt).drop(_SURPLUS).collect(), False
            # A short row shows as a null in the last column.
            fields = scan({width - 1: pl.String(), **attempt}).collect()
            if fields[_SURPLUS].count():
                break
            fields = _without_blank_rows(fields, scan, width)
            is_ragged = fields[str(width - 1)].has_nulls() and content.count(separator) < fields.height * (
                width - 1
            )
            return fields.select(map(str, types)), is_ragged
    return None, False


def _single_spaced(content: bytes) -> bytes:
    """Leave one space between fields, and none at the ends of a line."""
    codes = np.frombuffer(b"\n" + content.replace(b"\t", b" ") + b"\n", np.uint8)
    codes = codes[:-1][(codes[:-1] != ord(" ")) | ~np.isin(codes[1:], list(b" \r\n"), kind="sort")]
    return codes[1:][(codes[1:] != ord(" ")) | (codes[:-1] != ord("\n"))].tobytes()


def _scan_fields(
    content: bytes, dialect: Dialect, is_padded: bool, types: dict[int, pl.DataType]
) -> pl.LazyFrame:
    schema = {str(at): types.get(at, pl.String()) for at in range(len(dialect.header.names))}
    # polars takes text that starts with x^ for zlib data.
    guarded = content.startswith(b"x^")
    scan = pl.scan_csv(
        b"\n" + content if guarded else content,
        has_header=False,
        separator=dialect.separator,
        skip_lines=int(guarded),
        # polars ignores surplus fields unless a column is there to catch them.
        schema=schema | {_SURPLUS: pl.String()},
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
    ).select(*map(str, types), _SURPLUS)
    if is_padded:
        scan = scan.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    return scan


def _without_blank_rows(
    fields: pl.DataFrame, scan: Callable[[dict[int, pl.DataType]], pl.LazyFrame], width: int
) -> pl.DataFrame:
    blank = pl.all_horizontal(pl.all().is_null())
    if not all(column.has_nulls() for column in fields) or not fields.select(blank.any()).item():
        return fields
    everything = scan(dict.fromkeys(range(width), pl.String()))
    return fields.filter(~everything.select(blank).collect().to_series())
