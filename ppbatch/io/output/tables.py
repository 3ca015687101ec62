"""A table of results to a Parquet or CSV file."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import polars as pl

from ppbatch.io.output.atomic import atomic_file
from ppbatch.io.output.safe_csv import write_csv
from ppbatch.options import FilePath

_ROW_GROUP_ROWS = 2**18


def write_table(frames: Iterable[pl.DataFrame], path: FilePath, metadata: dict[str, str]) -> None:
    """Stream one or more frames of one schema to a Parquet or CSV file, chosen by its suffix."""
    with atomic_file(path) as temporary, open(temporary, "wb") as stream:
        if Path(path).suffix.lower() == ".csv":
            write_csv(frames, stream)
        else:
            _write_parquet(iter(frames), stream, metadata)


def _write_parquet(frames: Iterator[pl.DataFrame], stream: BinaryIO, metadata: dict[str, str]) -> None:
    start = list(itertools.islice(frames, 2))
    # polars writes faster and on all cores, but cannot append. Arrow has no 128-bit integers.
    if len(start) == 1 or not {pl.Int128(), pl.UInt128()}.isdisjoint(start[0].dtypes):
        whole = pl.concat([*start, *frames], rechunk=False)
        whole.write_parquet(stream, compression="snappy", row_group_size=_ROW_GROUP_ROWS, metadata=metadata)
        return
    import pyarrow.parquet as pq

    schema = start[0].clear().to_arrow().schema.with_metadata(metadata)
    with pq.ParquetWriter(stream, schema, use_dictionary=False) as writer:
        while start:
            writer.write_table(start.pop(0).to_arrow(), _ROW_GROUP_ROWS)
        for frame in frames:
            writer.write_table(frame.to_arrow(), _ROW_GROUP_ROWS)
