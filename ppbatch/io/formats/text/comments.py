"""Comments among the rows of delimited text."""

from __future__ import annotations

import re

from ppbatch.io.convert.spellings.text_numbers import looks_like_number
from ppbatch.io.formats.text.dialect import Dialect, split_line
from ppbatch.io.formats.unit_rows import COMMENT_MARK

_MARKED = re.compile(rb"\n(%s.*)" % COMMENT_MARK.encode(), re.MULTILINE)


def without_comments(content: bytes, dialect: Dialect) -> bytes:
    """Blank the comments, so that rows keep their numbers. A line that could be a row of data stays."""
    text, width = b"\n" + content, len(dialect.header.names)
    parts, copied, counted, quotes = [], 1, 0, 0
    for found in _MARKED.finditer(text):
        quotes, counted = quotes + text.count(b'"', counted, found.start()), found.start()
        row = split_line(found[1], dialect.separator)
        may_be_data = len(row) > 1 and (len(row) == width or any(map(looks_like_number, row)))
        if not quotes % 2 and (dialect.separator == " " or width == 1 or not may_be_data):
            parts.append(text[copied : found.start(1)])
            copied = counted = found.end()
    return b"".join([*parts, text[copied:]]) if parts else content
