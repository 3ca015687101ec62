"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
import re

from ppbatch.errors import PPBatchError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_CODE_PAGES = [
    *(f"cp{number}" for number in range(1250, 1258)),
    "cp874",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
]
_MOST_WORDS_SAMPLED = 2000
# What Central European letters, and then other scripts, turn into when read as Western European text.
_SYMBOL_IN_WORD = re.compile(r"[A-Za-z][£¥¹³¼¾¿¯][a-z]|[a-z]{2}[£¥¹¼¾¿¯]")
_RUN_OF_ACCENTS = re.compile(r"[À-ÿ]{3}|[^\x00-\x7f]{4}")


def named_encoding(name: str) -> str:
    try:
        "".encode(name)
        b"\0\0\0\0".decode(name)
    except (LookupError, ValueError):
        raise PPBatchError(f"Unknown encoding {name!r}. Name one such as utf-8, utf-16 or cp1252.") from None
    canonical = codecs.lookup(name).name
    return "utf-8" if canonical == "utf-8-sig" else canonical


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark gives, or that the zero bytes of UTF-16 give away."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if b"\0" not in start[:4096]:
        return None
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > len(start[:4096]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def first_invalid_byte(block: bytes) -> int | None:
    """Return where a block of whole lines stops being UTF-8, if it does."""
    try:
        if not block.isascii():
            block.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def guess_code_page(block: bytes) -> str | None:
    """Guess the Windows code page of lines that are not UTF-8. None if they are damaged UTF-8, or no text."""
    cells = (cell for cell in re.split(rb'[\r\n\t,;"]+', block) if not cell.isascii())
    sample = b"\n".join(list(dict.fromkeys(cells))[:_MOST_WORDS_SAMPLED])
    lossy = sample.decode(errors="replace")
    damaged = lossy.count("\N{REPLACEMENT CHARACTER}")
    if len(re.sub(r"[\x00-\x7f]", "", lossy)) - damaged >= damaged:
        return None
    # A table has too few words for statistics to tell the Latin code pages apart, so the commonest lead.
    western = sample.decode("cp1252", errors="replace")
    if not _RUN_OF_ACCENTS.search(western):
        if "\N{REPLACEMENT CHARACTER}" not in western and not _SYMBOL_IN_WORD.search(western):
            return "cp1252"
        if all(letter.isascii() or letter.isalpha() for letter in sample.decode("cp1250", errors="replace")):
            return "cp1250"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_WINDOWS_CODE_PAGES).best()
    return None if best is None else best.encoding
