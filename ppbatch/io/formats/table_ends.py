"""Where a table of a text file or a sheet ends: at summary rows, a footer or another table's header."""

from __future__ import annotations

import functools
import re
import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import folded, match_name
from ppbatch.io.convert.cells import MISSING, shown
from ppbatch.io.convert.spellings.text_numbers import looks_like_number, looks_like_reading
from ppbatch.io.formats.header import Header, unmarked
from ppbatch.io.formats.unit_rows import (
    Row,
    describes_columns,
    is_comment,
    skipped_notice,
    stands_for_reading,
)
from ppbatch.io.raw_rows import Notices

ENDING_ROWS = 30
_TOTALS = r"(?:grand |sub-?)?total(?:s|e|es)?|sum|summe|somme|suma|totaal|gesamt(?:summe|ergebnis)?"
_STATISTICS = (
    r"average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|overall|std?\.? ?dev(?:iation)?(?:\.[sp])?|std"
    r"|standard (?:deviation|error)|variance|mittelwert|durchschnitt|anzahl|moyenne|promedio"
)
_LABEL = r"(?i)(?:overall )?(?:%s)\.?(?: ?\(.*\))? ?[:=]?"
_TOTAL, _SUMMARY = re.compile(_LABEL % _TOTALS), re.compile(_LABEL % f"{_TOTALS}|{_STATISTICS}")
# These are keys as often as labels, so they count only beside a plainer label.
_SHORT = re.compile(_LABEL % "n|sd|se|sem|cv|var|range|mode|q[13]|iqr")
_REMARK = re.compile(r"#(?!\d|N/A|NV|[A-Z/0]+[!?]$)|[*©]|```|\D[^:]*:(?: |$)|\(?\d+ (?:rows?|records?)\b")
_LETTERS = bytes(code if bytes([code]).isalpha() else ord(" ") for code in range(256)).lower()
_CHECKS: dict[str, Callable[[list[float]], float]] = {"mean": statistics.fmean, "max": max, "min": min}


@dataclass(frozen=True)
class Layout:
    """`positions` gives the field that holds each column in use."""

    names: tuple[str, ...]
    positions: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class TableEnds:
    """Judges the rows below the first `header`. `stored` maps each column in use to its name there."""

    header: Header
    stored: Mapping[str, str]
    numbers: Collection[str]
    name: str
    notices: Notices

    @functools.cached_property
    def first(self) -> Layout:
        positions = {name: self.header.position(own, self.name) for name, own in self.stored.items()}
        return Layout(self.header.names, positions)

    def is_header(self, row: Row, *, after_gap: bool) -> bool:
        names, cells = set(map(folded, self.header.names)), [cell for cell in row if cell]
        others = [cell for cell in cells if folded(cell) not in names]
        if not (cells and self.header.is_written and all(map(_is_word, others))):
            return False
        # A key may equal its column's name.
        keys = [name for name, cell in zip(self.header.names, row, strict=False) if cell == name]
        keys = [name for name in keys if others and name in self.header.cells(name)]
        shared = len(set(map(folded, cells)) & names - set(map(folded, keys)))
        if len(cells) == 1:
            return bool(shared) and (len(names) == 1 or (after_gap and len(row) == 1))
        if len(set(others)) < len(others) or (others and _REMARK.match(row[0]) and row[0] in others):
            return False
        if is_comment(row) and len(others) >= shared > 0:  # A comment may mention a column.
            return False
        above_numbers = sum(
            bool(cell) and numeric for cell, numeric in zip(row, self.header.numeric, strict=False)
        )
        if shared == 1 and not after_gap and any(map(stands_for_reading, others)):
            return False
        if shared:
            return bool(shared > 1 or above_numbers or after_gap)
        if after_gap and (above_numbers > 1 or len(row) != len(self.header.names)):
            return True
        if after_gap and above_numbers:
            self.notices.tell(
                f"{self.name} has a row of words after a blank row, starting with {shown(cells[0])}. "
                "If another table starts there, save it as a file of its own."
            )
        return False

    def is_units(self, row: Row, layout: Layout) -> bool:
        """Judge a row just below a later header, by the first table's columns of the same names."""
        if not any(row) or any(
            list(filter(None, row)) == list(filter(None, own)) for own in self.header.below
        ):
            return True
        if is_units := describes_columns(row, [self.header.cells(name) for name in layout.names]):
            self.notices.tell(f"{self.name} {skipped_notice([row])}")
        return is_units

    def layout(self, row: Row, place: Callable[[], str]) -> Layout | None:
        """Match a later header's columns by name. Return None for a table of other things."""
        names = tuple(row[: max(at + 1 for at, cell in enumerate(row) if cell)])
        names = tuple(cell or f"column_{at + 1}" for at, cell in enumerate(names))
        if list(map(unmarked, names)) == list(map(unmarked, self.header.names)):
            self.notices.tell(f"{self.name} repeats its header. The repeats are skipped.")
            return self.first
        found = {name: match_name(own, names) for name, own in self.stored.items()}
        lacking = [self.stored[name] for name, own in found.items() if own is None]
        if lacking and not any(found.get(name) for name in self.numbers):
            needed = next((own for name, own in self.stored.items() if name in self.numbers), lacking[0])
            self.notices.tell(
                f"Left out a table of {self.name} that has no column {needed!r}. "
                f"Its header is {shown(', '.join(names))}."
            )
            return None
        if lacking or any(names.count(own or "") > 1 for own in found.values()):
            fault = f"without the column {lacking[0]!r}" if lacking else "with two columns of one name"
            raise PPBatchError(
                f"{place()} starts another table, {fault}. Correct it, or save it as a file of its own."
            )
        self.notices.tell(f"{self.name} holds several tables. Their columns are matched by name.")
        return Layout(names, {name: names.index(own or "") for name, own in found.items()})

    def data_rows(
        self,
        rows: Sequence[Row],
        recurs: Callable[[str], bool] | None,
        *,
        is_first: bool,
        before_header: bool,
    ) -> int:
        """Count a table's last `rows` up to its summary rows and notes.

        `recurs` tells whether a cell occurs above them, and is None if they are the whole table.
        """

        def is_key(at: int) -> bool:
            label = _label(rows[at])
            return any(label in row for other, row in enumerate(rows) if other != at) or bool(
                recurs and recurs(label)
            )

        filled = [at for at, row in enumerate(rows) if any(row)]
        if len(self.header.names) == 1 and not before_header:
            filled = [at for at in filled[-1:] if _REMARK.match(rows[at][0]) and not is_key(at)]
        stop, is_open = len(rows), False  # Open: a row below is neither a summary nor a note.
        remarks_are_keys = any(
            _REMARK.match(rows[at][0]) and any(map(looks_like_number, rows[at])) for at in filled[:1]
        )
        # The comments that open the next table may be many, and alike.
        while before_header and filled and _is_plain_comment(rows[filled[-1]], remarks_are_keys):
            stop = filled.pop()
        last = filled[-ENDING_ROWS:]
        for at in reversed(last):
            row, label = rows[at], _label(rows[at])
            has_numbers = any(map(looks_like_number, row))
            after_gap, is_lone = at > 0 and not any(rows[at - 1]), sum(map(bool, row)) == 1
            if _SUMMARY.fullmatch(label):
                if is_key(at) or not _sums_up(rows, at, is_whole=recurs is None, is_open=is_open):
                    break
                stop, is_open = at, False
            elif (
                (_REMARK.match(row[0] or label) and not remarks_are_keys)
                or (before_header and label and label in self.header.above)
                or (not has_numbers and after_gap and not any(c.lower() in MISSING for c in row if c))
                or (not has_numbers and is_lone and (before_header or label.count(" ") > 1))
            ):
                if is_key(at):
                    break
                stop = stop if is_open else at
            elif has_numbers and not _SHORT.fullmatch(label):
                if not label or any(label in other for other in rows[:at]):
                    break
                is_open = True
        if (
            recurs is None
            and is_first
            and all(_SUMMARY.fullmatch(_label(rows[at])) for at in filled[:1])
            and filled
            and stop <= filled[0]
        ):  # With no rows above to sum up, these are the data.
            return len(rows)
        labels = [_label(rows[at]) for at in last if at < stop]
        kept = [label for label in labels if _SUMMARY.fullmatch(label)]
        if kept and len(kept) < len(labels):
            self.notices.tell(
                f"{self.name} has rows labelled {kept[-1]!r}, which are read as data. "
                "If they sum up other rows, leave them out with where (--where)."
            )
        left_out = [_label(row) or row[0] for row in rows[stop:] if any(row)]
        if left_out := [label for label in left_out if not (before_header and label.startswith("#"))]:
            listed = ", ".join(map(shown, left_out[:5])) + " and so on" * (len(left_out) > 5)
            self.notices.tell(f"Left out summary rows or notes below a table of {self.name}: {listed}.")
        return stop


def may_end_in_summary(text: bytes) -> bool:
    """A quick look at a table's last lines that spares most files a closer one."""
    return any(map(_may_label, set(text.translate(_LETTERS).split())))


@functools.lru_cache(maxsize=1 << 10)
def _may_label(word: bytes) -> bool:
    return bool(_SUMMARY.fullmatch(word.decode())) or word in (b"standard", b"dev", b"st", b"rows", b"row")


def _is_plain_comment(row: Row, remarks_are_keys: bool) -> bool:
    has_numbers = any(map(looks_like_number, row))
    return is_comment(row) and (not has_numbers or (row[0][:2] in ("#", "# ") and not remarks_are_keys))


def _is_word(cell: str) -> bool:
    return (
        not (cell[0].isdigit() and not re.fullmatch(r"\d+[ _]?[^\W\d]\D*|\d+_\w+", cell))
        and cell.lower() not in MISSING
        and not looks_like_reading(cell)
    )


def _label(row: Row) -> str:
    return next((cell for cell in row if cell and not looks_like_number(cell)), "")


def _number(cell: str) -> float | None:
    with suppress(ValueError):
        mark = max(",.", key=cell.rfind)
        return (
            float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", "."))
            if looks_like_number(cell)
            else None
        )
    return None


def _sums_up(rows: Sequence[Row], at: int, *, is_whole: bool, is_open: bool) -> bool:
    """Tell a summary from a group of one row with such a name, by arithmetic if the label cannot."""
    label = _label(rows[at])
    others = [row for row in rows[:at] if not _SUMMARY.fullmatch(_label(row))]
    is_alone = sum(bool(_SUMMARY.fullmatch(_label(row))) for row in rows[-ENDING_ROWS:]) == 1
    check = sum if _TOTAL.fullmatch(label) else _CHECKS.get(label.lower())
    if not is_open and (check in (sum, None) or not is_alone or not is_whole):
        return True
    for position, cell in enumerate(rows[at]):
        column = [_number(row[position]) for row in others if position < len(row)]
        above = [number for number in column if number is not None]
        if check and above and (number := _number(cell)) is not None:
            rounding = 0.5 * 10.0 ** -len(re.sub(r"^[^.,]*.?", "", cell))
            if is_whole and abs(number - check(above)) <= rounding + abs(number) / 1000:
                return True
            if not is_whole and check is sum and number >= sum(above) > 0:
                return True
    return False
