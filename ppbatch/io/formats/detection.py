"""Which format a file is in, by its name and by its first bytes."""

from __future__ import annotations

import enum
import importlib
import re
from typing import BinaryIO

from ppbatch.errors import PPBatchError
from ppbatch.io.locations import Location, open_binary, path_or_stream
from ppbatch.io.raw_rows import reading

DAMAGED = "It may be cut short or damaged: copy or write it again."


class Format(enum.Enum):
    """In order of preference, for a folder that holds as many files of one as of another."""

    PARQUET = "Parquet"
    ARROW = "Arrow IPC"
    DELIMITED = "CSV"
    JSON_LINES = "JSON Lines"
    WORKBOOK = "xlsx"


_SUFFIXES = {
    **dict.fromkeys([".parquet", ".pq", ".parq"], Format.PARQUET),
    **dict.fromkeys([".arrow", ".arrows", ".ipc", ".feather"], Format.ARROW),
    **dict.fromkeys([".csv", ".tsv", ".tab"], Format.DELIMITED),
    **dict.fromkeys([".jsonl", ".ndjson"], Format.JSON_LINES),
    **dict.fromkeys([".xlsx", ".xlsm"], Format.WORKBOOK),
}
_SIGNATURES = {
    b"PAR1\x15": Format.PARQUET,
    b"ARROW1\0": Format.ARROW,
    b"\xff\xff\xff\xff": Format.ARROW,
    b"PK\x03\x04": Format.WORKBOOK,
}
_UNPACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Office file. Save it as a plain xlsx or CSV file",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd. Unpack it, or pipe it in as -",
    b"FEA1": "is in Feather version 1. Save it as Parquet or Arrow IPC",
    b"%PDF": "is a PDF document. Export the table as CSV",
}
_SNIFFED_BYTES = 4096


def declared_format(name: str) -> Format | None:
    stem, dot, suffix = name.lower().rpartition(".")
    return declared_format(stem) if suffix in ("gz", "gzip", "bz2", "xz") else _SUFFIXES.get(dot + suffix)


def first_bytes(path: Location, size: int) -> tuple[str | None, bytes]:
    """Return the standard module that unpacks a file, if it is compressed, and the start of its content."""
    with open_binary(path) as stream:
        start = stream.read(size)
    if module := next((name for signature, name in _UNPACKERS.items() if re.match(signature, start)), None):
        with open_unpacked(path, module) as stream:
            start = stream.read(size)
    return module, start


def open_unpacked(path: Location, module: str | None) -> BinaryIO:
    return importlib.import_module(module).open(path_or_stream(path), "rb") if module else open_binary(path)


def sniff(path: Location, name: str) -> Format:
    """Return the format of a file's content, and refuse a file whose name promises another."""
    with reading(name, DAMAGED):
        packed, start = first_bytes(path, _SNIFFED_BYTES)
    for signature, complaint in _REFUSED.items():
        if start.startswith(signature):
            raise PPBatchError(f"{name} {complaint}.")
    found = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    if found and packed:
        raise PPBatchError(f"{name} is a compressed {found.value} file. Unpack it first.")
    declared = declared_format(name)
    if found is None:
        text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if re.match(rb"<(!doctype|html|\?xml)", text, re.IGNORECASE):
            raise PPBatchError(f"{name} holds HTML or XML, not a table. Export the table as CSV.")
        is_json = re.match(rb'(\[\s*)?\{\s*"', text)
        found = Format.JSON_LINES if is_json or declared is Format.JSON_LINES else Format.DELIMITED
    if declared not in (None, found):
        actual = "something else" if found is Format.DELIMITED else found.value
        assert declared is not None
        raise PPBatchError(
            f"{name} is named as {declared.value} but holds {actual}. Give it the suffix of its real format."
        )
    return found
