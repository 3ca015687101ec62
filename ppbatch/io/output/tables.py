"""A table of results to a Parquet or CSV file."""

from __future__ import annotations

import base64
import itertools
import queue
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import polars as pl
from polars.io.plugins import register_io_source

from ppbatch.io.output.atomic import atomic_file
from ppbatch.io.output.safe_csv import write_csv
from ppbatch.options import FilePath

if TYPE_CHECKING:
    from ppbatch.io.stores.uploads import Upload

_ROW_GROUP_ROWS = 2**18


def write_table(frames: Iterable[pl.DataFrame], path: FilePath | Upload, metadata: dict[str, str]) -> None:
    """Stream one or more frames of one schema to a Parquet or CSV file, chosen by its suffix."""
    with atomic_file(path) as temporary, open(temporary, "wb") as stream:
        if Path(str(path)).suffix.lower() == ".csv":
            write_csv(frames, stream)
        else:
            _write_parquet(iter(frames), stream, metadata)


def _write_parquet(frames: Iterator[pl.DataFrame], stream: BinaryIO, metadata: dict[str, str]) -> None:
    """polars pulls rows on its own threads. `frames` stays on this one, with its context and signals."""
    start = list(itertools.islice(frames, 2))
    several = len(start) > 1
    waiting, wanted = queue.SimpleQueue[pl.DataFrame | None](), queue.SimpleQueue[bool]()

    def pull(*_: object) -> Iterator[pl.DataFrame]:
        while (frame := waiting.get()) is not None:
            wanted.put(True)
            yield frame

    rows, failures = register_io_source(pull, schema=start[0].schema), list[BaseException]()

    def sink() -> None:
        try:
            rows.sink_parquet(
                stream,
                compression="snappy",
                row_group_size=_ROW_GROUP_ROWS,
                # A small result is spared the import of pyarrow.
                metadata=(lambda file: _also_in_schema(metadata, file.arrow_schema)) if several else metadata,
            )
        except BaseException as error:
            failures.append(error)
        wanted.put(False)

    # Not an executor, which would refuse the work once the main thread has ended.
    writer = threading.Thread(target=sink, name="ppbatch_writer")
    try:
        writer.start()
        while (frame := start.pop(0) if start else next(frames, None)) is not None:
            waiting.put(frame)
            if not wanted.get():
                break
    finally:
        waiting.put(None)
        if writer.is_alive():
            writer.join()
    if failures:
        raise failures[0]


def _also_in_schema(metadata: dict[str, str], encoded_schema: str) -> dict[str, str]:
    """pyarrow gives a table the metadata of the stored Arrow schema, not that of the file."""
    import pyarrow as pa

    try:
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded_schema)))
    except pa.ArrowNotImplementedError:  # Arrow has no 128-bit integers.
        return metadata
    return metadata | {"ARROW:schema": base64.b64encode(schema.with_metadata(metadata).serialize()).decode()}
