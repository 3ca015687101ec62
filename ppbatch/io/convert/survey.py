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
from ppbatch.io.columns import Column, holds_text, list_depth, sample_type
from ppbatch.io.convert.cells import is_missing, shown
from ppbatch.io.convert.fill_values import FillValues
from ppbatch.io.convert.flags import Coding, FlagSurvey
from ppbatch.io.convert.roles import Roles, flag_option
from ppbatch.io.convert.spellings.counted_times import GIVEN_COUNTS, CountedTimes, rival_stamp, told_by_size
from ppbatch.io.convert.spellings.limits import without_signs
from ppbatch.io.convert.spellings.text_keys import NO_CELLS, KeySurvey
from ppbatch.io.convert.spellings.text_numbers import Numbers, NumberSurvey
from ppbatch.io.convert.spellings.text_times import Times, TimeSurvey, given_times
from ppbatch.io.raw_rows import Context, RawBatch, Section, Wanted
from ppbatch.io.typed_rows import batches_of

_CELLS_WITHOUT_DATE = 1000


class Spelling(Protocol):
    """How a text column becomes `dtype`. A CSV parser may read it as `parsed_as` directly."""

    @property
    def dtype(self) -> pl.DataType: ...

    @property
    def parsed_as(self) -> pl.DataType: ...

    def convert(self, text: pl.Series) -> pl.Series:
        """Return null for a cell that does not fit."""

    def complaint(self, cells: pl.Series) -> str | None:
        """Say what is wrong with the first of such cells, unless they may be dropped."""


class _Survey(Protocol):
    @property
    def is_settled(self) -> bool: ...

    def see(self, text: pl.Series) -> None: ...


@dataclass
class _OperandSurvey:
    """For a column that only an expression uses: 1.50 may as well be 1.5, but 007 is still no number."""

    decimal: str
    fills: FillValues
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
        cells = text.filter(~is_missing(self.fills.blanked(text)))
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


@dataclass
class _DateSurvey:
    """For text that a condition may use as dates. `given` is the user's spelling, which may be another's."""

    given: Times | None
    times: TimeSurvey = field(default_factory=TimeSurvey)
    cells: int = 0
    fitting_given: int = 0
    has_dates: bool = False

    @property
    def is_settled(self) -> bool:
        if self.given is None and self.has_dates:
            return self.times.is_settled and self.times.doubt is None
        return self.cells >= _CELLS_WITHOUT_DATE and not (self.has_dates or self.fitting_given)

    def see(self, text: pl.Series) -> None:
        self.cells += text.count()
        cells = text.unique(maintain_order=True)
        cells = cells.filter(~is_missing(cells))
        self.times.see(cells)
        self.has_dates = self.has_dates or self.times.spelling().convert(cells).count() > 0
        if self.given is not None:
            self.fitting_given += self.given.convert(cells).count()


@dataclass
class _TimeColumnSurvey:
    """The first cells tell counts since 1970 from dates. `stamp` is a format that may be meant instead."""

    dates: TimeSurvey = field(default_factory=TimeSurvey)
    counts: CountedTimes | None = None
    stamp: str | None = None
    _has_cells: bool = False

    @property
    def is_settled(self) -> bool:
        return self.dates.is_settled if self.counts is None else self.stamp is None

    def see(self, text: pl.Series) -> None:
        if not self._has_cells:
            self.counts = told_by_size(text)
            self._has_cells = not (is_missing(text.head(1)).all() and is_missing(text).all())
        if self.counts is None:
            self.dates.see(text)
        elif rival_stamp(text.head(_CELLS_WITHOUT_DATE)) is None:
            self.stamp = None
        else:
            self.stamp = rival_stamp(text)


def find_coding(sections: Sequence[Section], roles: Roles, context: Context) -> Coding:
    """Return how the flags are written. Only in text files and workbooks may a blank mean no."""
    option, flag = flag_option(context.options) or "censored", roles.flag
    if flag is None:
        return Coding(option)
    survey = FlagSurvey(option, may_be_ticks=all(flag.root in section.untyped for section in sections))
    for section in sections:
        if survey.may_be_ticks or holds_text(sample_type(flag.dtype(section.schema))):
            _run({flag: survey}, section, skim=False)
    if survey.has_blanks and survey.may_be_ticks:
        context.notices.tell(f"Column {flag.name!r} holds only ticks and blanks, so a blank is read as no.")
    return survey.coding()


def find_dates(
    sections: Sequence[Section],
    spellings: Sequence[Mapping[Column, Spelling]],
    roles: Roles,
    context: Context,
) -> list[dict[Column, Times]]:
    """Return how conditions read as dates the columns that otherwise stay text, for each section."""
    pattern = context.options["time_format"]
    dates: list[dict[Column, Times]] = [{} for _ in sections]
    for column in roles.dated:
        survey = _DateSurvey(None if pattern is None or pattern == "excel" else given_times(pattern))
        texts = [
            (section, found)
            for section, spelled, found in zip(sections, spellings, dates, strict=True)
            if column not in spelled and holds_text(column.dtype(section.schema))
        ]
        for section, _ in texts:
            _run({column: survey}, section)
        times = survey.times
        is_plain = survey.has_dates and times.doubt is None and not times.has_strangers
        if survey.given is not None and survey.fitting_given and not is_plain:
            spelling = survey.given
        elif not survey.has_dates:
            continue
        elif times.doubt is None:
            spelling = times.spelling()
        else:
            raise _day_or_month(texts[0][0], column, times)
        for _, found in texts:
            found[column] = spelling
    used = [found for mapping in (*spellings, *dates) for found in mapping.items()]
    if pattern is not None and not any(
        isinstance(how, Times | CountedTimes) or (column in roles.dated and how.dtype == pl.Date)
        for column, how in used
    ):
        holder = "the time column holds times already" if roles.time else "where compares none with a date"
        raise PPBatchError(f"time_format describes text, but {holder}. Leave it out.")
    return dates


def find_spellings(
    sections: Sequence[Section], roles: Roles, context: Context
) -> list[dict[Column, Spelling]]:
    """Return the spelling of each text column that needs another type, for each section."""
    spellings = [_numbers_and_times(section, roles, context) for section in sections]
    used = [found for mapping in spellings for found in mapping.values()]
    options = context.options
    commas = any(isinstance(found, Numbers) and found.decimal == "," for found in used)
    decimal = options["decimal"] or ("," if commas else ".")
    taken = {*roles.number_columns, roles.time}
    surveys: dict[Column, KeySurvey | _OperandSurvey] = {}
    surveys |= {
        column: _OperandSurvey(decimal, FillValues.of(options["missing"]), KeySurvey(decimal))
        for column in roles.mentioned.values()
        if column not in taken
    }
    surveys |= {column: KeySurvey(decimal) for column in roles.key_columns if column not in taken}
    # All files share these surveys, so that a key has one type.
    shares = [[column for column in surveys if _is_untyped(column, section)] for section in sections]
    for section, columns in zip(sections, shares, strict=True):
        _run({column: surveys[column] for column in columns}, section)
    compared = roles.compared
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
    times: dict[Column, _TimeColumnSurvey] = {}
    if roles.time is not None and (
        holds_text(dtype := roles.time.dtype(schema)) or dtype.is_numeric() or dtype == pl.Null
    ):
        if (pattern := options["time_format"]) is None:
            times[roles.time] = _TimeColumnSurvey()
        else:
            spellings[roles.time] = GIVEN_COUNTS.get(pattern) or given_times(pattern)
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
        lenient = options["drop_invalid"] and column in (*roles.values, roles.upper)
        limits = column in roles.values and roles.upper is None and not lenient
        spellings[column] = survey.spelling(may_be_whole=not is_operand, lenient=lenient, takes_limits=limits)
    return spellings | {column: _times(section, column, found, context) for column, found in times.items()}


def _times(section: Section, column: Column, survey: _TimeColumnSurvey, context: Context) -> Spelling:
    if survey.stamp is not None:
        raise PPBatchError(
            f"Column {column.name!r} of {section.name} may hold dates with hours, or seconds since 1970. "
            f"Give time_format (--time-format): {survey.stamp!r} or '%s'."
        )
    if survey.counts is not None:
        context.notices.tell(f"Column {column.name!r} is read as {survey.counts.unit} since 1970, in UTC.")
        return survey.counts
    if (dtype := column.dtype(section.schema)).is_numeric() and not dtype.is_integer():
        raise PPBatchError(
            f"Column {column.name!r} holds {dtype}, not dates or times. Name another, or give time_format "
            "(--time-format): 'excel' for a spreadsheet's day numbers, or '%s' for seconds since 1970."
        )
    if survey.dates.doubt is not None:
        raise _day_or_month(section, column, survey.dates)
    if survey.dates.has_local_offsets:
        context.notices.tell(
            f"Column {column.name!r} has offsets but no time zone, so its windows follow UTC."
        )
    return survey.dates.spelling()


def _day_or_month(section: Section, column: Column, dates: TimeSurvey) -> PPBatchError:
    return PPBatchError(
        f"{_find(section, column, dates.doubt)} may have the day, the month or the year first. Give "
        f"time_format (--time-format): {' or '.join(map(repr, dates.rivals[:3]))}."
    )


def _text(raw_batch: RawBatch, columns: Sequence[Column], schema: pl.Schema, *, skim: bool) -> pl.DataFrame:
    cells = []
    for at, column in enumerate(columns):
        samples = column.expression(schema)
        for _ in range(list_depth(column.dtype(schema))):  # Only flags, which are surveyed alone, have lists.
            samples = samples.explode(empty_as_null=True)
        cells.append(samples.cast(pl.String).alias(str(at)))
    with raw_batch.reading():
        return (
            raw_batch.scan(Wanted({column.root: pl.String() for column in columns}, skim))
            .select(cells)
            .collect()
        )


def _run(surveys: Mapping[Column, _Survey], section: Section, *, skim: bool = True) -> None:
    raw_batches = batches_of(section.pieces)
    while (columns := [column for column, survey in surveys.items() if not survey.is_settled]) and (
        raw_batch := next(raw_batches, None)
    ):
        for column, text in zip(columns, _text(raw_batch, columns, section.schema, skim=skim), strict=True):
            surveys[column].see(text)


def _find(section: Section, column: Column, start: str | None) -> str:
    """Name and quote the first cell that starts so."""
    for raw_batch in batches_of(section.pieces):
        text = _text(raw_batch, [column], section.schema, skim=False).to_series()
        for row in (
            without_signs(text.str.strip_chars()).str.starts_with((start or "").strip()).arg_true().head(1)
        ):
            return f"{raw_batch.place(row)}: {shown(text[row])} in column {column.name!r}"
    return f"{section.name}: {shown(start)} in column {column.name!r}"
