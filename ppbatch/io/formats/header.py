"""Finding the header among a table's first rows, below any title and above any units."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import folded
from ppbatch.io.convert.cells import MISSING
from ppbatch.io.convert.spellings.text_numbers import looks_like_number, looks_like_reading
from ppbatch.io.formats.unit_rows import (
    Row,
    describes_columns,
    has_readings,
    is_comment,
    is_mostly_units,
    skipped_notice,
    stands_for_reading,
)

ROWS_SAMPLED = 200
_ROWS_KEPT = 40


@dataclass(frozen=True)
class Header:
    """`first_row` numbers the first row of data. `numeric` tells which columns mostly hold numbers.

    `notices` follow the file's name, and tell of any guess that was made. `above` holds the first cells of
    the rows above the header, `below` the rows between it and the data, and `sample` some rows of data.
    """

    names: tuple[str, ...]
    numeric: tuple[bool, ...]
    first_row: int
    is_written: bool
    names_found: int
    notices: tuple[str, ...]
    above: frozenset[str] = frozenset()
    below: Sequence[Row] = ()
    sample: Sequence[Row] = ()

    @property
    def row(self) -> int:
        return self.first_row - len(self.below) - self.is_written

    def cells(self, name: str) -> list[str]:
        """Return a sample of a column, which is empty if there is none of that name."""
        return _column(self.sample, self.names.index(name)) if name in self.names else []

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
    comments = _leading_comments(rows)
    number = _below_title(rows, comments + _likeliest_header(rows[comments:]))
    number = _among_comments(rows, comments, number)
    # A comment may mention a column without being the header.
    found[:comments] = [
        count if count and (at == number or _fits(row, rows[comments:])) else 0
        for at, (count, row) in enumerate(zip(found[:comments], rows, strict=False))
    ]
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
    top = rows[number]
    may_be_data = not found[number] and any(map(looks_like_number, top))
    below = () if may_be_data else _rows_of_units(top, rows[number + 1 :])
    body = [row for row in rows[number + 1 + len(below) :] if any(row)]
    # The headers and comments of further tables say nothing of the columns.
    readings = [row for row in body if has_readings(row) and not _may_repeat(row, top)]
    numeric = [_mostly_numbers(_column(readings if below else body, at)) for at in range(len(top))]
    has_title = any(map(any, rows[:number]))
    if found[number] or below or not _is_data(top, numeric):
        width = _width(top)
        labels = tuple(cell or f"column_{at + 1}" for at, cell in enumerate(top[:width]))
        if labels[0] not in names and folded(labels[0]) in wanted:
            labels = (unmarked(labels[0]), *labels[1:])
        notices = [f"has its header in row {number + 1}. The text above it is skipped."] * has_title
        notices += [skipped_notice([row for row in below if any(row)])] if below else []
        return Header(
            labels,
            tuple(numeric[:width]),
            number + 1 + len(below),
            True,
            found[number],
            tuple(notices),
            frozenset(row[0] for row in rows[:number] if row),
            below,
            readings[:_ROWS_KEPT],
        )
    width = max(_width(top), _usual([_width(row) for row in (top, *body)]))
    labels = ("value",) if width == 1 else tuple(f"column_{at + 1}" for at in range(width))
    numeric = [_mostly_numbers(_column([top, *body], at)) for at in range(width)]
    notice = None
    if width > 1 or has_title:
        listed = ", ".join(labels[:3]) + " and so on" * (width > 3)
        notice = f"has no header. Its data starts in row {number + 1}, in columns named {listed}."
    elif top[0].isdigit() and body and not any(row[0].isdigit() for row in body):
        notice = (
            f"starts with {top[0]}, which is taken as a value. If it is a header, give it as value (--value)."
        )
    return Header(labels, tuple(numeric), number, False, 0, (notice,) if notice else ())


def unmarked(name: str) -> str:
    """Return a header's first name without the # that makes its line a comment."""
    return name.removeprefix("#").lstrip() or name


def _column(rows: Sequence[Row], at: int) -> list[str]:
    return [row[at] for row in rows if at < len(row)]


def _may_repeat(row: Row, top: Row) -> bool:
    return len(set(row).intersection(top) - {""}) > 1 and not any(map(looks_like_number, row))


def _rows_of_units(top: Row, rows: Sequence[Row]) -> Sequence[Row]:
    """Return the first rows that describe the columns, with any blank rows among them."""
    count, columns = 0, None
    for at, row in enumerate(rows):
        if not any(row):
            continue
        if has_readings(row) and not is_comment(row):
            break
        if columns is None:
            readings = list(filter(has_readings, rows[at + 1 :]))
            columns = [_column(readings, position) for position in range(len(top))]
        if not describes_columns(row, columns):
            break
        count = at + 1
    return rows[:count]


def _leading_comments(rows: Sequence[Row]) -> int:
    """Count the rows up to the last of the opening comments. A # may also start a key, as in #1."""
    opening = list(itertools.takewhile(lambda row: is_comment(row) or not any(row), rows))
    if len(opening) == len(rows):
        return 0
    rest = rows[len(opening) :]
    while opening and (
        not any(row := opening[-1])
        or (row[0][1:2].strip() and any(map(looks_like_number, row)) and _fits(row, rest))
    ):
        opening.pop()
    return len(opening)


def _fits(row: Row, rows: Sequence[Row]) -> bool:
    """Tell whether a row has as many fields as most, or a name for each of their cells."""
    filled = list(filter(any, rows))
    return len(row) == _usual(list(map(len, filled))) or _width(row) == max(map(_width, filled))


def _among_comments(rows: Sequence[Row], comments: int, number: int) -> int:
    """Take a comment for the header if it has a name for each column, and the row `number` has not."""
    if not comments or (_are_names(rows[number]) and not _rows_of_units(rows[number], rows[number:])):
        return number
    fitting = [at for at in range(comments) if _are_names(rows[at]) and _fits(rows[at], rows[comments:])]
    named = [at for at in fitting if not is_mostly_units(rows[at])]
    if _are_names(rows[number]):
        return named[-1] if named else number
    # Over one column, a comment of several words is a title.
    chosen = named[-1:] or fitting[:1]
    is_title = chosen and len(rows[chosen[0]]) == 1 and " " in unmarked(rows[chosen[0]][0])
    return chosen[0] if chosen and not is_title else number


def _below_title(rows: Sequence[Row], number: int) -> int:
    """Pass a line of facts about the file, such as a logger's, if a better header comes right below it."""
    row, rest = rows[number], rows[number + 1 :]
    if len(rest) < 2 or _width(rest[0]) < 2 or not _are_names(rest[0]) or is_mostly_units(rest[0]):
        return number
    is_odd = not _fits(row, rest) or any(map(looks_like_number, row))
    is_table = _fits(rest[0], rest) and _rows_of_units(rest[0], rest[1:]) and row != rest[0]
    return number + 1 if is_odd and is_table else number


def _are_names(row: Row) -> bool:
    cells = row[not (row and row[0]) : _width(row)]
    return (
        len(set(cells)) == len(cells) > 0
        and not any(cell.lower() in MISSING or looks_like_number(cell) for cell in cells)
        and not all(map(stands_for_reading, cells[1:] or cells))
        and any(cell.strip("#-=") for cell in cells)
    )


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
    # Limits alone are more likely labels, such as the age band 65+.
    return 2 * sum(map(looks_like_reading, present)) > len(present) and any(map(looks_like_number, present))


def _is_data(row: Row, numeric: Sequence[bool]) -> bool:
    """Tell whether a first row has numbers wherever the rows below it do."""
    cells = [cell for cell, number in zip(row, numeric, strict=True) if number and cell] or [
        c for c in row if c
    ]
    return all(looks_like_reading(cell) or cell.lower() in MISSING for cell in cells)
