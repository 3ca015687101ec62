"""A Parquet file's schema and row count, at a cost that suits thousands of files.

pyarrow's metadata decodes every column of every footer. That takes three times as long with two columns and
nine times with fifty, and adds a tenth to a fit of 2,000 files of 25,000 rows.
"""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.arrow_frames import ODD_OFFSET
from ppbatch.io.formats.detection import DAMAGED, sniff
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.locations import open_binary
from ppbatch.io.raw_rows import reading

_TAIL_BYTES = 1 << 13
_ARROW_SCHEMA = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/=]+)")
# In Thrift's compact form: the row count, which follows the schema, and the start of the row groups.
_ROW_COUNT = re.compile(rb"\x16([\x80-\xff]{0,9}[\x00-\x7f])\x19")
_MOST_SCHEMAS_KEPT = 16
# The start of a column that may be INT96, an INTERVAL (12 bytes) or an overlong decimal (17 to 32).
_SUSPECT_COLUMN = re.compile(
    rb"\x15\x06(?:\x15.)?[\x15\x25][\0\2\4]\x18|\x15\x0e\x15[\x18\x22-\x40]", re.DOTALL
)
# A fixed-width chunk in DELTA_BYTE_ARRAY or BYTE_STREAM_SPLIT, up to the length of its column's name.
_RARE_ENCODING = re.compile(
    rb"\x15\x0e\x19.[\0-\x12]{0,8}[\x0e\x12][\0-\x12]{0,8}\x19.([\x80-\xff]?[\0-\x7f])", re.DOTALL
)
# polars numbers a file's rows in 32 bits.
_MOST_POLARS_ROWS = 2**32 - 2


class Footer(NamedTuple):
    """`unreadable` says why each such column cannot be used. polars cannot decode those `rarely_encoded`."""

    schema: pl.Schema
    rows: int
    needs_pyarrow: bool = False
    int96: frozenset[str] = frozenset()
    unreadable: Mapping[str, str] = {}
    rarely_encoded: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class _Known:
    start: bytes
    arrow_schema: list[bytes]
    footer: Footer


class Footers:
    """Asks polars once per schema. A footer that repeats a known schema byte for byte needs no decoding."""

    def __init__(self) -> None:
        self._known: list[_Known] = []

    def describe(self, file: InputFile) -> Footer:
        with reading(file.name, DAMAGED):
            footer = read_footer(file)
            arrow_schema = _ARROW_SCHEMA.findall(footer)
            for known in self._known:
                repeats = footer.startswith(known.start) and arrow_schema == known.arrow_schema
                count = _ROW_COUNT.match(footer, len(known.start)) if repeats else None
                if count and (rows := _number(count[1])) <= _MOST_POLARS_ROWS:
                    return known.footer._replace(rows=rows, rarely_encoded=_rarely_encoded(footer))
            counts = [(count.start(), _number(count[1])) for count in _ROW_COUNT.finditer(footer)]
            may_be_long = any(number > _MOST_POLARS_ROWS for _, number in counts)
            found = _decoded(file, footer, any(map(_has_odd_offset, arrow_schema)), may_be_long)
        ends = [start for start, number in counts if number == found.rows]
        if len(ends) == 1 and found.rows <= _MOST_POLARS_ROWS:
            self._known = [_Known(footer[: ends[0]], arrow_schema, found), *self._known][:_MOST_SCHEMAS_KEPT]
        return found._replace(rarely_encoded=_rarely_encoded(footer))


def _decoded(file: InputFile, footer: bytes, needs_pyarrow: bool, may_be_long: bool) -> Footer:
    """Known troubles are looked for first, since polars prints its panics. Plain files never load pyarrow."""
    int96: frozenset[str] = frozenset()
    rows = 0
    if may_be_long or _SUSPECT_COLUMN.search(footer):
        from ppbatch.io.formats import parquet_stream

        metadata = parquet_stream.read_metadata(footer)
        int96, rows = parquet_stream.int96_columns(metadata), metadata.num_rows
        needs_pyarrow |= parquet_stream.defeats_polars(metadata)
    if not needs_pyarrow and isinstance(file.path, str):
        with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            scan = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
            schema, rows = scan.collect_schema(), rows or scan.select(pl.len()).collect().item()
            return Footer(schema, rows, rows > _MOST_POLARS_ROWS, int96)
    from ppbatch.io.formats import parquet_stream

    schema, unreadable = parquet_stream.column_types(footer)
    return Footer(schema, parquet_stream.read_metadata(footer).num_rows, True, int96, unreadable)


def _rarely_encoded(footer: bytes) -> frozenset[str]:
    return frozenset(
        footer[chunk.end() : chunk.end() + _unsigned(chunk[1])].decode(errors="replace")
        for chunk in _RARE_ENCODING.finditer(footer)
    )


def _has_odd_offset(encoded_schema: bytes) -> bool:
    whole = encoded_schema[: len(encoded_schema) // 4 * 4]
    return bool(re.search(ODD_OFFSET.encode(), base64.b64decode(whole)))


def _number(zigzag: bytes) -> int:
    return _unsigned(zigzag) >> 1


def _unsigned(varint: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(varint))


def read_footer(file: InputFile) -> bytes:
    with open_binary(file.path, buffering=0) as stream:
        stream.seek(max(file.size - _TAIL_BYTES, 0))
        tail = stream.read(_TAIL_BYTES)
        length = int.from_bytes(tail[-8:-4], "little") + 8
        if tail.endswith(b"PARE"):
            raise PPBatchError(f"{file.name} is encrypted. Write a plain copy, or pass a frame of it.")
        if not tail.endswith(b"PAR1") or length > file.size:
            sniff(file.path, file.name)
            raise PPBatchError(f"{file.name} lacks the footer that ends a Parquet file. {DAMAGED}")
        if length <= len(tail):
            return tail[-length:]
        stream.seek(file.size - length)
        return stream.read(length)
