"""Telling the rows that describe a table's columns, with units, types or widths, from its first readings."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ppbatch.io.convert.cells import MISSING, shown
from ppbatch.io.convert.spellings.text_numbers import looks_like_number

Row = Sequence[str]

COMMENT_MARK = r"#+(?:[ \r]|$)"
COMMENTS_NOTICE = "has comments among its rows, which are skipped."

_FIGURE = re.compile(r"(?!1/\D|10\^|10\*\*)[<>≤≥=~$€£(+\N{MINUS SIGN}., -]*\d")
_DATE = re.compile(r"\d+[-/.:]\d+[-/.:]\d")
_WIDTH = re.compile(r"\d{1,3}[sdnSDN]")
_RULE = re.compile(r":?[-=_+ ]+:?")
_UNITS_LABEL = re.compile(r"(?i)#? ?units?:?")
# What a laboratory or a logger writes in place of a reading.
_NO_READING = re.compile(
    r"(?i)[<>≤≥].*|[(\[]?(?:n[./]?[dmrs]\.?(?: ?[<(].*)?|b[dq]l|b?lo[dq]|tntc|tr(?:ace)?|no[nt][ -]?detect\w*"
    r"|missing|err(?:or)?|fail(?:ed)?|invalid|no data|null|none|blank|empty|n/?a)[)\]]?|#[A-Z/0]+[!?]"
)
# Case matters among symbols: mm is a length, and MM a missing reading.
_SYMBOL = (
    r"[nuµμmcdhkMG]?(?:m|g|s|l|L|Pa|Hz|V|A|W|Wh|J|N|S|B|bar|mol|[Oo]hms?|Ω)|[CFKh]|mb|ft|in|mi|nmi|yd|lbs?|oz"
    r"|psi|pp[mbt]|rpm|mph|kph|kts?|cfs|cms|dBm?|NTU|FNU|PSU|pH|mmHg|inHg|USD|EUR|GBP|UTC|TS|RN"
)
_WORD = (
    r"deg(?:rees?)?[ _]?\w*|celsius|fahrenheit|kelvin|percent|feet|inch(?:es)?|knots"
    r"|(?:milli|centi|kilo)?(?:met(?:er|re)|gram|second|volt|amp|watt|lit(?:er|re))s?"
    r"|sec|min(?:ute)?s?|h(?:ou)?rs?|days?|y(?:ea)?rs?|cycles|counts?|units?|unitless|avg|smp|max|tot|std"
    r"|u?int(?:eger)?\d*|[fiu](?:32|64)|float\d*|double|long|real|number|numeric|decimal|str(?:ing)?|text"
    r"|date(?:time)?|yyyy\S*"
)
_TERM = rf"(?:{_SYMBOL}|(?i:{_WORD}))(?:\^?-?[1-4]|[²³])?"
_UNIT = re.compile(rf"[(\[].+[)\]]|[%‰$€£℃℉].*|[°º].*|\S+/{_TERM}\b.*|{_TERM}(?:[ /*·.]{_TERM})*|{_TERM}/.+")


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith("#")


def has_readings(row: Row) -> bool:
    """Tell whether a row has a number, a date or the like, and so is no row of units."""
    figures = [cell for cell in row if _FIGURE.match(cell)]
    if not figures or _are_widths(row):
        return False
    if _UNITS_LABEL.fullmatch(row[0]) and not any(map(looks_like_number, row)):
        return any(map(_DATE.match, row))
    # 1 is the unit of a ratio.
    return set(figures) != {"1"} or not (is_mostly_units(row) and sum(map(_is_unit, row)) > 2)


def stands_for_reading(cell: str) -> bool:
    return cell not in ("nm", "ns", "Nm") and bool(_NO_READING.fullmatch(cell))


def is_mostly_units(row: Row) -> bool:
    cells = [cell for cell in row if cell.lstrip("# ").lower() not in MISSING]
    return 2 * sum(map(_is_unit, cells)) > len(cells)


def describes_columns(row: Row, columns: Sequence[Sequence[str]]) -> bool:
    """Judge a row just below a header. `columns` hold cells of rows that have readings, or none if unknown.

    Words above numbers are not enough, since a first reading may be spoilt too.
    """
    filled = [cell for cell in row if cell]
    if len(filled) == 1 < len(columns) and re.match(COMMENT_MARK, row[0]):
        return True
    if not filled or has_readings(row):
        return False
    # A lone dash among the values is a missing reading.
    is_long = len(filled) > 1 or len(filled[0]) > 2 or (row[0] and len(row) > 1)
    if _are_widths(row) or (is_long and all(map(_RULE.fullmatch, filled))):
        return True
    over_figures, over_text, lacks_key, over_dates = list[str](), list[str](), False, False
    recurs = False
    for cell, column in zip(row, columns, strict=False):
        present = [other for other in column if other.lower() not in MISSING]
        holds_figures = 2 * sum(bool(_FIGURE.match(other)) for other in present) > len(present)
        holds_dates = bool(present and _DATE.match(present[0]) and not looks_like_number(present[0]))
        if cell.lower() in MISSING:
            lacks_key |= 0 < len(present) == len(column) and (holds_dates or not holds_figures)
        elif stands_for_reading(cell):
            return False
        elif cell in present and cell != "1":
            recurs = True
        elif holds_dates:
            over_dates = True
        elif present:
            (over_figures if holds_figures else over_text).append(cell)
    if recurs:
        return (lacks_key or over_dates) and not over_text and any(map(_is_unit, over_figures))
    if not over_figures:
        return not over_text and (is_mostly_units(row) or (is_comment(row) and len(filled) > 1))
    # Beside a name, a lone letter is more likely a code than a unit.
    has_unit = any(
        _is_unit(cell) and not (over_text and re.fullmatch("[A-Z]", cell)) for cell in over_figures
    )
    is_marked = is_comment(row) and not any(cell.startswith("#") for cell in columns[0])
    return has_unit or is_marked or is_mostly_units(row) or (not over_text and (lacks_key or over_dates))


def skipped_notice(rows: Sequence[Row]) -> str:
    """The notice follows the file's name."""
    listed = " and ".join(shown(", ".join(filter(None, row))) for row in rows[:3])
    return f"has units, types or notes below its header, which are skipped: {listed}."


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell.lstrip("# ")))


def _are_widths(row: Row) -> bool:
    cells = list(filter(None, row))
    return len(cells) > 1 and all(map(_WIDTH.fullmatch, cells))
