"""Numbers written as text, with either decimal mark and with or without thousands separators."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

from ppbatch.io.convert.cells import is_missing, shown
from ppbatch.io.convert.spellings.limits import looks_censored, sides_of, without_sign, without_signs

_LOOKALIKES = {"\N{MINUS SIGN}": "-", **{chr(0xFEE0 + ord(mark)): mark for mark in "0123456789+-.,"}}
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER = {".": ",", ",": "."}
_CELLS_SAMPLED = 2000
_WITH_UNIT = r"^\s*[<>]?\s*[+-]?[0-9][0-9.,]*\s*([\p{L}%°][\p{L}/°²³%]*)\s*$"
_DROP = "give drop_invalid (--drop-invalid) to drop and count such values"


def _grammar(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_GAPS}][0-9]{{3}})+"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"^[+-]?(?:{plain}|(?:{grouped}{lakhs})(?:[{mark}][0-9]*)?)$"


_GRAMMAR = {mark: _grammar(mark) for mark in _OTHER}
_ANY_NUMBER = re.compile("|".join([*_GRAMMAR.values(), r"^[+-]?(?i:inf|infinity)$"]))
# These read the same whatever the decimal mark.
_UNIVERSAL = r"(?i)^[+-]?(?:inf|infinity|nan|[0-9]*\.[0-9]*e[+-]?[0-9]+)$"
_TRANSLATION = str.maketrans(_LOOKALIKES)


def looks_like_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.match(cell if cell.isascii() else cell.translate(_TRANSLATION)))


def looks_like_reading(cell: str) -> bool:
    """Tell whether it is a number or a limit."""
    return looks_like_number(cell) or looks_like_number(without_sign(cell))


def units_in(text: pl.Series) -> str:
    """List the units that these cells carry after their numbers."""
    return ", ".join(map(shown, text.str.extract(_WITH_UNIT).drop_nulls().unique().sort().head(8)))


def _tidy(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars().str.replace_many(_LOOKALIKES)


def _parse(text: pl.Series, mark: str) -> pl.Series:
    """Return null for a cell that is no number under this decimal mark."""
    cell = pl.first()
    digits = cell.str.replace_all(f"[{_OTHER[mark]}{_GAPS}]", "").str.replace(",", ".", literal=True)
    number = (
        pl.when(cell.str.contains(_GRAMMAR[mark])).then(digits).when(cell.str.contains(_UNIVERSAL)).then(cell)
    )
    rows = text.to_frame().lazy().select(_tidy(cell))
    return rows.select(number.cast(pl.Float64, strict=False)).collect().to_series()


@dataclass(frozen=True)
class Numbers:
    """A column's spelling. `whole` keeps integers exact. With `lenient`, other text becomes null.

    `takes_limits` allows cells such as `<0.5`.
    """

    decimal: str
    whole: bool = False
    lenient: bool = False
    takes_limits: bool = False

    @property
    def dtype(self) -> pl.DataType:
        return pl.Int64() if self.whole else pl.Float64()

    @property
    def parsed_as(self) -> pl.DataType:
        return self.dtype if self.decimal == "." or self.whole else pl.String()

    def convert(self, text: pl.Series) -> pl.Series:
        if self.whole and (integers := text.cast(pl.Int64, strict=False)).null_count() == text.null_count():
            return integers
        cell = pl.first()
        if self.decimal == ",":
            cell = pl.when(~cell.str.contains(".", literal=True)).then(
                cell.str.replace(",", ".", literal=True)
            )
        numbers = text.to_frame().lazy().select(cell.cast(pl.Float64, strict=False)).collect().to_series()
        if numbers.null_count() > text.null_count():
            rest = (numbers.is_null() & text.is_not_null()).arg_true()
            numbers = numbers.scatter(rest, _parse(text.gather(rest), self.decimal))
        return numbers

    def with_limits(self, numbers: pl.Series, text: pl.Series) -> tuple[pl.Series, pl.Series] | None:
        """Return the converted numbers with the limits among them, and each row's side, if there are any."""
        if not self.takes_limits or numbers.null_count() == text.null_count():
            return None
        rows = (numbers.is_null() & text.is_not_null()).arg_true()
        cells = text.gather(rows)
        limits = self.convert(without_signs(cells)).cast(pl.Float64)
        if not (is_limit := limits.is_finite().fill_null(False)).any():
            return None
        rows, sides = rows.filter(is_limit), pl.zeros(len(text), pl.Int8, eager=True)
        return (
            numbers.clone().scatter(rows, limits.filter(is_limit)),
            sides.scatter(rows, sides_of(cells.filter(is_limit))),
        )

    def complaint(self, cells: pl.Series) -> str | None:
        if self.lenient:
            return None
        cell = cells[0].strip()
        if self.convert(without_signs(cells.head(1))).is_finite().any():
            return "is a limit, which only value takes, and only without upper. Write a plain number."
        if looks_like_reading(cell):
            return (
                f"is no number with {self.decimal!r} as the decimal mark. Use one mark throughout, or name "
                "it with decimal (--decimal)."
            )
        if units_in(cells.head(1)):
            return (
                f"is not a number: the cells carry units ({units_in(cells)}). Export or convert them as "
                "plain numbers in one unit."
            )
        if looks_censored(cells.head(1)).any():
            return (
                "is censored, but gives no limit. Write the limit, as in <0.5. Dropping such readings "
                "would bias the fit."
            )
        return f"is not a number. Correct it, name it in missing (--missing), or {_DROP}."


class NumberSurvey:
    """Reads on until the cells show their decimal mark. `doubt` is the first cell that fits both marks."""

    def __init__(self, given: str | None, likely: str | None) -> None:
        self._given, self._likely = given, likely
        self.shown: str | None = None
        self._whole = True
        self.doubt: str | None = None

    @property
    def is_settled(self) -> bool:
        return not self._whole and (self._given or self.shown) is not None

    def see(self, text: pl.Series) -> None:
        if text.cast(pl.Int64, strict=False).null_count() == text.null_count():
            return
        marked = text.filter(text.str.contains("[.,\N{FULLWIDTH FULL STOP}\N{FULLWIDTH COMMA}]"))
        for cells in (marked.head(_CELLS_SAMPLED), marked.slice(_CELLS_SAMPLED)):
            cells = without_signs(cells.filter(~is_missing(cells)))
            point, comma = _parse(cells, "."), _parse(cells, ",")
            self._whole = self._whole and not (point.count() or comma.count())
            votes = {
                ".": (point.is_not_null() & comma.is_null()).sum(),
                ",": (comma.is_not_null() & point.is_null()).sum(),
            }
            if any(votes.values()):
                self.shown = max(votes, key=lambda mark: votes[mark])
                return
            doubtful = cells.filter(point != comma)
            if self._likely is not None:
                doubtful = doubtful.filter(doubtful.str.contains(_OTHER[self._likely], literal=True))
            if self.doubt is None and len(doubtful):
                self.doubt = doubtful[0]
            if self._likely and self.doubt is None and point.count() >= _CELLS_SAMPLED:
                # Readings with three decimals throughout would keep the survey going to the last row.
                self.shown = self._likely
                return

    @property
    def is_ambiguous(self) -> bool:
        return self.doubt is not None and not (self._given or self.shown)

    def spelling(self, *, may_be_whole: bool, lenient: bool, takes_limits: bool) -> Numbers:
        return Numbers(self._given or self.shown or ".", self._whole and may_be_whole, lenient, takes_limits)
