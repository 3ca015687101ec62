"""Columns that say which units are censored: by true and false, or by words such as Failed and Suspended."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ppbatch.io.columns import holds_text
from ppbatch.io.convert.cells import MISSING, BadCell, is_blank, shown
from ppbatch.io.typed_rows import Limits

FLAG_OPTIONS = ("censored", "event", "left_censored")

_TRUE = {"true", "t", "yes", "y", "1", "1.0", "1,0"}
_FALSE = {"false", "no", "n", "0", "0.0", "0,0"}
_TICKS = {"x", *"\N{CHECK MARK}\N{HEAVY CHECK MARK}\N{WHITE HEAVY CHECK MARK}\N{BALLOT BOX WITH CHECK}"}
_OBSERVED = {"observed", "uncensored", "not censored", "exact", "="}
_CENSORED = {"c", "cens", "censored"}
_FAILED = _OBSERVED | {"fail", "failed", "failure", "event", "dead", "died", "death"}
_RUNNING = _CENSORED | {
    *("s", "susp", "suspended", "suspension", "running", "survived", "survivor", "alive"),
    *("right censored", "runout", "run out", ">", "+"),
}
_DETECTED = _OBSERVED | {"d", "detect", "detected"}
_UNDETECTED = _CENSORED | {
    "nd",
    "n.d.",
    "not detected",
    "non detect",
    "nondetect",
    "bdl",
    "left censored",
    "<",
}
# For each option, the words that make it true and those that make it false. Under the other two options
# F gives the same answer as false and as failure, but under event it does not.
_WORDS = {
    "censored": (_TRUE | _RUNNING, _FALSE | _FAILED | {"f"}),
    "event": (_TRUE | _FAILED, _FALSE | _RUNNING),
    "left_censored": (_TRUE | _UNDETECTED, _FALSE | _DETECTED | {"f"}),
}
# The words beside which F is a failure, and those beside which it is false.
_COMPANY_OF_F = {True: _FAILED | _RUNNING, False: {"t"}}


def _words(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.to_lowercase().str.replace(r"\b[-_]\b", " ")


@dataclass(frozen=True)
class Coding:
    """How the column for `option` is written. With `ticks`, any cell but a blank is true."""

    option: str = "censored"
    ticks: bool = False
    f_is_failure: bool | None = None

    @property
    def side(self) -> Limits:
        return Limits.BELOW if self.option == "left_censored" else Limits.ABOVE

    def censored(self, cells: pl.Series) -> pl.Series:
        """Return booleans, with null where the flag is missing."""
        holds = ~is_blank(cells) if self.ticks else self._holds(cells)
        return ~holds if self.option == "event" else holds

    def _sides(self) -> tuple[set[str], set[str]]:
        true, false = _WORDS[self.option]
        if self.f_is_failure is None:
            return true, false
        rivals = _COMPANY_OF_F[not self.f_is_failure]
        true, false = true - rivals, false - rivals
        return (true | {"f"}, false) if self.f_is_failure else (true, false | {"f"})

    def _holds(self, cells: pl.Series) -> pl.Series:
        if cells.dtype in (pl.Boolean, pl.Null):
            return cells.cast(pl.Boolean)
        if holds_text(cells.dtype):
            return self._holds_by_words(cells.cast(pl.String))
        true, false = cells == 1, cells == 0
        missing = cells.is_null() | cells.is_nan() if cells.dtype.is_float() else cells.is_null()
        if (bad := ~(true | false | missing)).any():
            raise BadCell(cells, bad, self._complaint(cells.filter(bad).unique(maintain_order=True)))
        return true.set(missing, None) if missing.any() else true

    def _holds_by_words(self, cells: pl.Series) -> pl.Series:
        spellings = cells.unique().drop_nulls()
        true, false, missing = (_words(spellings).is_in(list(side)) for side in (*self._sides(), MISSING))

        def rows_with(chosen: pl.Series) -> pl.Series:
            return cells.is_in(spellings.filter(chosen).implode())

        if (unknown := ~(true | false | missing)).any():
            bad = rows_with(unknown).fill_null(False)
            raise BadCell(cells, bad, self._complaint(cells.filter(bad).unique(maintain_order=True)))
        holds = rows_with(true)
        return holds.set(rows_with(missing).fill_null(False), None) if missing.any() else holds

    def _complaint(self, others: pl.Series) -> str:
        name = others.name if others.name.isidentifier() else "COLUMN"
        cell = "'" + others[0].replace("'", "''") + "'" if others.dtype == pl.String else others[0]
        example = f"--{self.option.replace('_', '-')} " + shown(f"{name} = {cell}")
        if others.dtype == pl.String and _words(others).to_list() == ["f"]:
            return f"may mean false or failure. Say which: {example} for failure, or with <> for false."
        words = "Detected/ND" if self.side == Limits.BELOW else "Failed/Suspended"
        return (
            f"is no flag. Use one coding, such as true/false, yes/no, 1/0 or {words}, in place of "
            f"{', '.join(map(shown, others.head(5)))}, or give a condition, as in {example}."
        )


@dataclass
class FlagSurvey:
    """Reads on while the cells may all be ticks and blanks, or nothing has told what F means."""

    option: str
    may_be_ticks: bool
    has_blanks: bool = False
    _f_is_failure: bool | None = None
    _has_f: bool = False
    _has_words: bool = False

    @property
    def is_settled(self) -> bool:
        knows_f = self._f_is_failure is not None or (self._has_words and not self._has_f)
        return not self.may_be_ticks and (self.option != "event" or knows_f)

    def see(self, text: pl.Series) -> None:
        words = set(_words(text.unique()).fill_null(""))
        self.has_blanks = self.has_blanks or "" in words
        self.may_be_ticks = self.may_be_ticks and words <= {"", *_TICKS, *_WORDS[self.option][0]}
        self._has_f = self._has_f or "f" in words
        self._has_words = self._has_words or not words <= set(MISSING)
        if self.option == "event" and self._f_is_failure is None:
            self._f_is_failure = next((is_so for is_so, by in _COMPANY_OF_F.items() if words & by), None)

    def coding(self) -> Coding:
        return Coding(self.option, self.may_be_ticks, self._f_is_failure)
