"""Slips in an SQL condition that would be understood as something else, each with what to write."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import polars as pl

from ppbatch.io.convert.spellings.text_times import TimeSurvey

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|`[^`]*`|--[^\n]*|/\*.*?\*/", re.DOTALL)
_YEAR = r"(?:19|20)\d\d"
_BARE_DATE = re.compile(
    rf"(?<![\w.])(?:{_YEAR}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2{_YEAR})"
    r"(?:[ T]\d\d?:\d\d(?::\d\d)?)?(?![\w.])"
)
_INNERMOST = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BOUNDARY = re.compile(r"(?i)\b(?:AND|OR|CASE|WHEN|THEN|ELSE|END)\b|,")
_COMPARISON = re.compile(r"<=>|<>|!=|<=|>=|==|(?<![-#<>])[<>](?![<>])|=")
_TEST = re.compile(rf"(?i){_COMPARISON.pattern}|\b(?:IS|IN|I?LIKE|BETWEEN)\b")
_BRACKETED_TEST = "\0"
_NULL = re.compile(r"(?i)(?:(?<![<>])=|<>)\s*NULL\b")


def iso_advice(date: str) -> str:
    """Say how a date is written in a condition."""
    cells, survey = pl.Series([date]), TimeSurvey()
    survey.see(cells)
    if survey.has_strangers or survey.doubt or (meant := survey.spelling().convert(cells)[0]) is None:
        return "Write a date as 'year-month-day', in single quotes, such as '2026-04-25'."
    return f"Write the date as '{meant}', in single quotes."


def find_slip(sql: str) -> str | None:
    """Return what is wrong and what to write, or None."""
    bare = _QUOTED.sub(lambda found: " " if found[0][0] in "-/" else " _ ", sql)
    if date := _BARE_DATE.search(bare):
        return f"without quotes, {date[0]} is no date. {iso_advice(date[0])}"
    if "===" in bare or "!==" in bare:
        return "SQL compares with = and <>. Write one of those."
    if _NULL.search(bare):
        return "nothing equals NULL. Write IS NULL or IS NOT NULL."
    for clause in _clauses(bare):
        if sign := _sign_between_tests(clause):
            return f"{sign} does not join conditions in SQL. Write {'AND' if '&' in sign else 'OR'}."
        if len(_COMPARISON.findall(clause)) > 1:
            return (
                "comparisons cannot be chained. Join them with AND, as in 1 < x AND x < 3, "
                "or write x BETWEEN 1 AND 3, which includes both ends."
            )
    return None


def _clauses(bare: str) -> Iterator[str]:
    """The stretches that hold at most one comparison, from the innermost brackets out."""
    while found := _INNERMOST.search(bare):
        yield from _BOUNDARY.split(found[1])
        is_test = _TEST.search(found[1]) or _BRACKETED_TEST in found[1]
        bare = f"{bare[: found.start()]} {_BRACKETED_TEST if is_test else '_'} {bare[found.end() :]}"
    yield from _BOUNDARY.split(bare)


def _sign_between_tests(clause: str) -> str | None:
    """These signs bind more tightly than a comparison. `bits & 4 = 4` and `(a > 1) & (b > 1)` are sound."""
    signs = re.findall(r"&+|\|+", clause)
    for sign, (left, right) in zip(signs, itertools.pairwise(re.split(r"&+|\|+", clause)), strict=True):
        ends_test, starts_test = (_TEST.search(side) or _BRACKETED_TEST in side for side in (left, right))
        is_mask = sign == "&" and right.strip().isdigit() and not re.search(r"\b\d+\s*$", left)
        if (
            sign == "&&"
            or (sign == "||" and ends_test and starts_test)
            or (sign != "||" and _TEST.search(left) and not is_mask)
            or (sign != "||" and ends_test and _TEST.search(right))
        ):
            return str(sign)
    return None
