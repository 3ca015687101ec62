"""A Parquet file's schema and row count, at a cost that suits thousands of files.

pyarrow's metadata decodes every column of every footer. That takes three times as long with two columns and
nine times with fifty, and adds a tenth to a fit of 2,000 files of 25,000 rows.
"""

from __future__ import annotations

import base64
import re
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.arrow_frames import ODD_OFFSET, polars_schema
from ppbatch.io.formats.detection import DAMAGED, sniff
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.raw_rows import reading

_TAIL_BYTES = 1 << 13
_ARROW_SCHEMA = re.compile(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/=]+)")
# In Thrift's compact form: the row count, which follows the schema, and the start of the row groups.
_ROW_COUNT = re.compile(rb"\x16([\x80-\xff]{0,9}[\x00-\x7f])\x19")
_MOST_SCHEMAS_KEPT = 16


class Footer(NamedTuple):
    schema: pl.Schema
    rows: int
    needs_pyarrow: bool = False


@dataclass(frozen=True, eq=False)
class _Known:
    start: bytes
    arrow_schema: list[bytes]
    schema: pl.Schema


class Footers:
    """Asks polars once per schema. A footer that repeats a known schema byte for byte needs no decoding."""

    def __init__(self) -> None:
        self._known: list[_Known] = []

    def describe(self, file: InputFile) -> Footer:
        with reading(file.name, DAMAGED):
            footer = _read_footer(file)
            arrow_schema = _ARROW_SCHEMA.findall(footer)
            for known in self._known:
                repeats = footer.startswith(known.start) and arrow_schema == known.arrow_schema
                if repeats and (count := _ROW_COUNT.match(footer, len(known.start))):
                    return Footer(known.schema, _number(count[1]))
            if any(map(_has_odd_offset, arrow_schema)):
                import pyarrow.parquet as pq

                with pq.ParquetFile(file.path) as opened:
                    return Footer(polars_schema(opened.schema_arrow), opened.metadata.num_rows, True)
            scan = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
            schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
        ends = [count.start() for count in _ROW_COUNT.finditer(footer) if _number(count[1]) == rows]
        if len(ends) == 1:
            self._known = [_Known(footer[: ends[0]], arrow_schema, schema), *self._known][:_MOST_SCHEMAS_KEPT]
        return Footer(schema, rows)


def _has_odd_offset(encoded_schema: bytes) -> bool:
    whole = encoded_schema[: len(encoded_schema) // 4 * 4]
    return bool(re.search(ODD_OFFSET.encode(), base64.b64decode(whole)))


def _number(zigzag: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(zigzag)) >> 1


def _read_footer(file: InputFile) -> bytes:
    with open(file.path, "rb", buffering=0) as stream:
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
