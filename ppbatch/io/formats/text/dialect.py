"""How a delimited text file is laid out: its separator, its header and where its data starts."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.header import ROWS_SAMPLED, Header, find_header, unmarked
from ppbatch.io.raw_rows import Context

# The unit separator stands for none at all: each line is one cell.
NO_SEPARATOR = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", NO_SEPARATOR, " ")
_SPELLED_OUT = {"\\t": "\t", "tab": "\t", "space": " "}
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)
_OPENING_COMMENTS = re.compile(r'\A(?:(?:"?#(?!\w).*|\r?)\n)*')
_LONE_MARK = re.compile(r"\A#[ \t]+(?=\S)")


@dataclass(frozen=True)
class Dialect:
    """`regularity` is the share of sampled rows that have the usual number of fields."""

    separator: str
    header: Header
    skipped_lines: int
    regularity: float

    @property
    def likely_decimal(self) -> str | None:
        """Semicolons are what spreadsheets write where the comma is the decimal mark, but not only there."""
        return None if self.separator == ";" else "."


def split_rows(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's stripped cells, after the number of lines read up to its end."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(separator)}|\r?$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def split_line(line: bytes, separator: str) -> list[str]:
    """Files that were joined may each start with a byte order mark, and end with DOS's end mark."""
    text = line.decode(errors="replace").rstrip("\x1a").removeprefix("\ufeff")
    if separator != " " and '"' not in text and text.strip():
        return [cell.strip() for cell in text.split(separator)]
    try:
        return next(split_rows([text], separator, strict=False))[1]
    except csv.Error:
        return [text]


def header_line(line: str, separator: str) -> str:
    """Where spaces separate, the # before a header is no field of its own."""
    return _LONE_MARK.sub("#", line) if separator == " " else line


def find_dialect(head: bytes, name: str, context: Context) -> Dialect:
    text, options = head.decode(errors="replace"), context.options
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    comments = _OPENING_COMMENTS.findall(text)[0].count("\n")
    lines = list(itertools.islice(io.StringIO(text, newline="\n"), comments + ROWS_SAMPLED))
    if given := _given_separator(options["separator"]) or (declared and declared[1]):
        separators = [given]
    else:
        sample = "".join(lines)
        separators = [mark for mark in _SEPARATORS if mark in sample or mark == NO_SEPARATOR]
    dialects = [dialect for mark in separators if (dialect := _read_as(mark, lines, context))]
    if not dialects:
        raise PPBatchError(f"Cannot find a table at the top of {name}. Check the file, or give --separator.")
    if len(dialects) > 1:
        dialects = [d for d in dialects if len(d.header.names) > 1 or d.separator == NO_SEPARATOR] or dialects
    best = max(dialects, key=_merit)
    rivals = {dialect.separator: dialect for dialect in dialects if _merit(dialect) == _merit(best)}
    if len(rivals) > 1 and NO_SEPARATOR in rivals and rivals[NO_SEPARATOR].header.numeric[0]:
        if options["decimal"] is not None:
            return rivals[NO_SEPARATOR]
        if not best.header.is_written:
            raise PPBatchError(
                f"{name} has no header, and {lines[best.skipped_lines].strip()!r} may be one number or two. "
                "Give decimal (--decimal) for one, or separator (--separator) for two."
            )
    return best


def _given_separator(given: str | None) -> str | None:
    separator = given if given is None else _SPELLED_OUT.get(given.lower(), given)
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
        raise PPBatchError(f"separator must be one character, such as ';' or 'tab', not {given!r}.")
    return separator


def _read_as(separator: str, lines: list[str], context: Context) -> Dialect | None:
    lines = [header_line(line, separator) for line in lines]
    ends, rows = [0], []
    with suppress(csv.Error):  # The rows before an overlong field are sample enough.
        for end, row in split_rows(lines, separator, strict=False):
            ends.append(end)
            rows.append(row)
    if not any(map(any, rows)):
        return None
    header = find_header(rows, context.names)
    if separator == " ":
        header = replace(header, names=(unmarked(header.names[0]), *header.names[1:]))
    widths = Counter(
        len(row) for row in (rows[header.row], *rows[header.row + 1 + len(header.below) :]) if any(row)
    )
    return Dialect(separator, header, ends[header.first_row], max(widths.values()) / widths.total())


def _merit(dialect: Dialect) -> tuple[int, bool, bool, float]:
    header = dialect.header
    # A separator that leaves words above numbers splits a header; one found only in the data does not.
    is_first = all(cell.startswith("#") for cell in header.above)
    splits = dialect.separator != NO_SEPARATOR and header.is_written and is_first
    regularity = 1.0 if splits and dialect.separator != " " else dialect.regularity
    return header.names_found, any(header.numeric), header.is_written, regularity
