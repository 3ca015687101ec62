"""Finding the header among a table's first rows, below any title."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import folded
from ppbatch.io.convert.cells import MISSING
from ppbatch.io.convert.text_numbers import looks_like_number

ROWS_SAMPLED = 200
Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    """`first_row` numbers the first row of data. `numeric` tells which columns mostly hold numbers.

    `notice` follows the file's name in a remark on any guess that was made. `above` holds the first
    cells of the rows above the header.
    """

    names: tuple[str, ...]
    numeric: tuple[bool, ...]
    first_row: int
    is_written: bool
    names_found: int
    notice: str | None
    above: frozenset[str] = frozenset()

    @property
    def schema(self) -> pl.Schema:
        types = (pl.Float64() if numeric else pl.String() for numeric in self.numeric)
        return pl.Schema(dict(zip(self.names, types, strict=True)))

    def position(self, name: str, where: str) -> int:
        if self.names.count(name) > 1:
            raise PPBatchError(f"{where} has several columns named {name!r}. Give each its own name.")
        return self.names.index(name)


def find_header(rows: Sequence[Row], names: Sequence[str]) -> Header:
    """`rows` hold stripped cells, and not all are blank. `names` are the columns that the user expects."""
    wanted = set(map(folded, names))
    found = [len(wanted.intersection(map(folded, row))) if wanted else 0 for row in rows]
    number = _likeliest_header(rows)
    if max(found) > found[number]:
        number = found.index(max(found))
    # A wider or longer table further down does not make a title of the first.
    shared = set(rows[number]) - {""}
    number = next(
        (
            at
            for at in range(number)
            if found[at] >= found[number]
            and len(shared.intersection(rows[at])) > 1
            and not any(map(looks_like_number, rows[at]))
            and any(map(looks_like_number, rows[at + 1]))
        ),
        number,
    )
    top, body = rows[number], [row for row in rows[number + 1 :] if any(row)]
    numeric = [_mostly_numbers([row[at] for row in body if at < len(row)]) for at in range(len(top))]
    has_title = any(map(any, rows[:number]))
    if found[number] or not _is_data(top, numeric):
        width = _width(top)
        labels = tuple(cell or f"column_{at + 1}" for at, cell in enumerate(top[:width]))
        notice = f"has its header in row {number + 1}. The text above it is skipped." if has_title else None
        above = frozenset(row[0] for row in rows[:number] if row)
        return Header(labels, tuple(numeric[:width]), number + 1, True, found[number], notice, above)
    width = max(_width(top), _usual([_width(row) for row in (top, *body)]))
    labels = ("value",) if width == 1 else tuple(f"column_{at + 1}" for at in range(width))
    numeric = [_mostly_numbers([row[at] for row in (top, *body) if at < len(row)]) for at in range(width)]
    notice = None
    if width > 1 or has_title:
        listed = ", ".join(labels[:3]) + " and so on" * (width > 3)
        notice = f"has no header. Its data starts in row {number + 1}, in columns named {listed}."
    elif top[0].isdigit() and body and not any(row[0].isdigit() for row in body):
        notice = (
            f"starts with {top[0]}, which is taken as a value. If it is a header, give it as value (--value)."
        )
    return Header(labels, tuple(numeric), number, False, 0, notice)


def _likeliest_header(rows: Sequence[Row]) -> int:
    """Take the first row that is about as full as the data, unless a gap and a better header follow it."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = _usual([count for count in filled if count])
    reach = _usual([_width(row) for row in rows if any(row)])
    full = [
        number
        for number, count in enumerate(filled)
        if count >= usual
        or (count and count >= usual - 1 and _width(rows[number]) >= reach and not rows[number][0])
    ]
    first = full[0]
    for number in full[1:]:
        follows_gap = not filled[number - 1] and sum(map(bool, filled[number:])) > sum(
            map(bool, filled[:number])
        )
        if rows[number] == rows[first]:
            break
        if follows_gap and _is_words(rows[number]) and not all(map(_is_words, rows[number + 1 : number + 2])):
            return number if all(not looks_like_number(row[0]) for row in rows[:number] if row) else first
    return first


def _usual(counts: Sequence[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def _width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _is_words(row: Row) -> bool:
    return (
        all(cell[0].isalpha() and cell.lower() not in MISSING for cell in row if cell)
        and "" not in row[1 : _width(row)]
    )


def _mostly_numbers(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(looks_like_number, present)) > len(present)


def _is_data(row: Row, numeric: Sequence[bool]) -> bool:
    """Tell whether a first row has numbers wherever the rows below it do."""
    cells = [cell for cell, number in zip(row, numeric, strict=True) if number and cell] or [
        c for c in row if c
    ]
    return all(looks_like_number(cell.lstrip("<> ")) or cell.lower() in MISSING for cell in cells)
