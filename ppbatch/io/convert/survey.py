"""A look through the text columns before the work starts, to settle how each is spelled.

It reads only as far as it must: a decimal mark shows in the first rows, but a key is known to be an
integer only after the last.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import Column, holds_text
from ppbatch.io.convert.cells import is_missing, shown
from ppbatch.io.convert.roles import Roles
from ppbatch.io.convert.text_keys import NO_CELLS, KeySurvey
from ppbatch.io.convert.text_numbers import Numbers, NumberSurvey
from ppbatch.io.convert.text_times import Times, TimeSurvey, given_times
from ppbatch.io.raw_rows import Context, RawBatch, Section, Wanted
from ppbatch.io.typed_rows import batches_of


class Spelling(Protocol):
    """How a text column becomes `dtype`. A CSV parser may read it as `parsed_as` directly."""

    @property
    def dtype(self) -> pl.DataType: ...

    @property
    def parsed_as(self) -> pl.DataType: ...

    def convert(self, text: pl.Series) -> pl.Series:
        """Return null for a cell that does not fit."""

    def complaint(self, cell: str) -> str | None:
        """Say what is wrong with such a cell, unless it may be dropped."""


class _Survey(Protocol):
    @property
    def is_settled(self) -> bool: ...

    def see(self, text: pl.Series) -> None: ...


@dataclass
class _OperandSurvey:
    """For a column that only an expression uses: 1.50 may as well be 1.5, but 007 is still no number."""

    decimal: str
    keys: KeySurvey = field(default_factory=KeySurvey)
    times: TimeSurvey = field(default_factory=TimeSurvey)
    are_numbers: bool = True
    are_times: bool = True

    @property
    def is_settled(self) -> bool:
        return self.keys.is_settled and not (self.are_numbers or self.are_times)

    @property
    def has_cells(self) -> bool:
        return self.keys.has_cells

    def see(self, text: pl.Series) -> None:
        self.keys.see(text)
        cells = text.filter(~is_missing(text))
        if self.are_numbers:
            padded = cells.str.contains(r"^0\d|^\d{16,}$").any()
            self.are_numbers = not padded and not Numbers(self.decimal).convert(cells).has_nulls()
        if self.are_times:
            self.times.see(cells.head(1))
            if not self.times.has_strangers:
                self.times.see(cells)
            self.are_times = not self.times.has_strangers

    def spelling(self) -> Spelling | None:
        if (keys := self.keys.spelling()) is not None:
            return keys
        if self.are_numbers == self.are_times:  # Both hold only where every cell is missing.
            return None
        if self.are_numbers:
            return Numbers(self.decimal)
        return self.times.spelling() if self.times.doubt is None else None


def find_spellings(
    sections: Sequence[Section], roles: Roles, context: Context
) -> list[dict[Column, Spelling]]:
    """Return the spelling of each text column that needs another type, for each section."""
    spellings = [_numbers_and_times(section, roles, context) for section in sections]
    used = [found for mapping in spellings for found in mapping.values()]
    options = context.options
    if options["time_format"] is not None and not any(isinstance(found, Times) for found in used):
        raise PPBatchError(
            "time_format describes text, but the time column holds times already. Leave it out."
        )
    commas = any(isinstance(found, Numbers) and found.decimal == "," for found in used)
    decimal = options["decimal"] or ("," if commas else ".")
    taken = {*roles.number_columns, roles.time}
    surveys: dict[Column, KeySurvey | _OperandSurvey] = {}
    surveys |= {
        column: _OperandSurvey(decimal, KeySurvey(decimal))
        for column in roles.mentioned.values()
        if column not in taken
    }
    surveys |= {column: KeySurvey(decimal) for column in roles.key_columns if column not in taken}
    # All files share these surveys, so that a key has one type.
    shares = [[column for column in surveys if _is_untyped(column, section)] for section in sections]
    for section, columns in zip(sections, shares, strict=True):
        _run({column: surveys[column] for column in columns}, section)
    compared = (
        [] if roles.where is None else [roles.mentioned[name] for name in roles.where.meta.root_names()]
    )
    for mapping, columns in zip(spellings, shares, strict=True):
        # A column without any cell has no type, and compares with numbers and text alike.
        mapping |= {
            column: NO_CELLS for column in columns if column in compared and not surveys[column].has_cells
        }
        mapping |= {column: found for column in columns if (found := surveys[column].spelling()) is not None}
    return spellings


def _is_untyped(column: Column, section: Section) -> bool:
    return column.root in section.untyped and section.schema[column.root] == pl.String


def _numbers_and_times(section: Section, roles: Roles, context: Context) -> dict[Column, Spelling]:
    options, schema = context.options, section.schema
    numbers = {
        column: NumberSurvey(options["decimal"], section.decimal)
        for column in roles.number_columns
        if holds_text(column.dtype(schema))
    }
    spellings: dict[Column, Spelling] = {}
    times: dict[Column, TimeSurvey] = {}
    if roles.time is not None and (
        holds_text(dtype := roles.time.dtype(schema)) or dtype.is_integer() or dtype == pl.Null
    ):
        if options["time_format"] is None:
            times[roles.time] = TimeSurvey()
        else:
            spellings[roles.time] = given_times(options["time_format"])
    _run({**numbers, **times}, section)
    shown_marks = {survey.shown for survey in numbers.values()} - {None}
    for column, survey in numbers.items():
        # One column's decimal mark speaks for the file's other columns.
        if survey.shown is None and len(shown_marks) == 1:
            (survey.shown,) = shown_marks
        if survey.is_ambiguous:
            raise PPBatchError(
                f"{_find(section, column, survey.doubt)} may have a decimal mark or a thousands separator. "
                "Name the decimal mark with decimal (--decimal): '.' or ','."
            )
        is_operand = column in (*roles.mentioned.values(), *roles.key_columns)
        lenient = options["drop_invalid"] and column in roles.values
        spellings[column] = survey.spelling(may_be_whole=not is_operand, lenient=lenient)
    for column, dates in times.items():
        if (doubt := dates.doubt) is not None:
            raise PPBatchError(
                f"{_find(section, column, doubt)} may have the day or the month first. Give time_format "
                f"(--time-format): {' or '.join(map(repr, dates.rivals[:2]))}."
            )
        if dates.has_local_offsets:
            context.notices.tell(
                f"Column {column.name!r} has offsets but no time zone, so its windows follow UTC."
            )
        spellings[column] = dates.spelling()
    return spellings


def _text(raw_batch: RawBatch, columns: Sequence[Column], schema: pl.Schema, *, skim: bool) -> pl.DataFrame:
    cells = [column.expression(schema).cast(pl.String).alias(str(at)) for at, column in enumerate(columns)]
    with raw_batch.reading():
        return (
            raw_batch.scan(Wanted({column.root: pl.String() for column in columns}, skim))
            .select(cells)
            .collect()
        )


def _run(surveys: Mapping[Column, _Survey], section: Section) -> None:
    raw_batches = batches_of(section.pieces)
    while (columns := [column for column, survey in surveys.items() if not survey.is_settled]) and (
        raw_batch := next(raw_batches, None)
    ):
        for column, text in zip(columns, _text(raw_batch, columns, section.schema, skim=True), strict=True):
            surveys[column].see(text)


def _find(section: Section, column: Column, start: str | None) -> str:
    """Name and quote the first cell that starts so."""
    for raw_batch in batches_of(section.pieces):
        text = _text(raw_batch, [column], section.schema, skim=False).to_series()
        for row in text.str.strip_chars().str.starts_with((start or "").strip()).arg_true().head(1):
            return f"{raw_batch.place(row)}: {shown(text[row])} in column {column.name!r}"
    return f"{section.name}: {shown(start)} in column {column.name!r}"
