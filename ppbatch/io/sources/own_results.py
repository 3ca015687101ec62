"""Whether a file is a table of results that ppbatch wrote, and so no data of the folder it lies in."""

import os
import re
from typing import BinaryIO

from ppbatch.io.locations import Location, is_file, open_binary

_PARQUET_TAIL_BYTES = 1 << 12
_LONGEST_HEADER = 1 << 16
# In Thrift's compact form: the metadata key, then the length and the start of its JSON record.
_KEY = b"\x18\x07ppbatch\x18"
_RECORD = re.compile(re.escape(_KEY) + rb"[\x80-\xff]*[\x00-\x7f]\{")
# CSV has no metadata. These are the columns after the keys: of fit and screen, of points, and of a curve.
_COLUMNS = re.compile(
    rb"(^|,)(dist,status,n,n_censored,n_dropped,n_points,ppcc|value,rank,cdf,sf,chf,pdf,hf|shape,ppcc$)(,|$)"
)
_KEY_CLASH_SUFFIX = re.compile(rb"(_fit)+(?=,|$)")


def is_own_result(path: Location) -> bool:
    """A file that cannot be read is none: its reader will say what is wrong."""
    suffix = str(path).rpartition(".")[2].lower()
    # Opening a pipe would take its rows.
    if suffix not in ("parquet", "pq", "csv") or not is_file(path):
        return False
    try:
        with open_binary(path, buffering=-1 if suffix == "csv" else 0) as stream:
            return _has_result_header(stream) if suffix == "csv" else _has_record(stream)
    except OSError:
        return False


def _has_result_header(stream: BinaryIO) -> bool:
    header = stream.readline(_LONGEST_HEADER).rstrip(b"\r\n")
    return (b"ppcc" in header or b"chf" in header) and bool(
        _COLUMNS.search(_KEY_CLASH_SUFFIX.sub(b"", header))
    )


def _has_record(stream: BinaryIO) -> bool:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(max(size - _PARQUET_TAIL_BYTES, 0))
    tail = stream.read(_PARQUET_TAIL_BYTES)
    length = int.from_bytes(tail[-8:-4], "little") + 8
    if not tail.endswith(b"PAR1") or length > size:
        return False
    if length > len(tail):
        stream.seek(size - length)
        tail = stream.read(length)
    return _KEY in tail and bool(_RECORD.search(tail[-length:]))
