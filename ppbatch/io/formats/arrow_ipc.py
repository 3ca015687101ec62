"""Arrow IPC files and streams, taken a few record batches at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ppbatch.io.formats.arrow_frames import from_arrow, polars_schema
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import OpenedFile, join_files, streamed_batches
from ppbatch.io.locations import open_binary
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, Section, reading

_HUGE_BATCH_BYTES = 1 << 26


@contextmanager
def _opened(file: InputFile, columns: Sequence[str] = ()) -> Iterator[Any]:
    import pyarrow as pa

    with reading(file.name, DAMAGED):
        with open_binary(file.path) as stream:
            is_indexed = stream.read(6) == b"ARROW1"
        # A stream is read in one go, so a map of it would stay resident to the end.
        access, opener = (pa.memory_map, pa.ipc.open_file) if is_indexed else (pa.OSFile, pa.ipc.open_stream)
        with access(file.path) if isinstance(file.path, str) else file.path.for_pyarrow() as source:
            outline = opener(source)
            # Asked for some fields, pyarrow copies them out of the map. Of a huge batch, that is too much.
            is_mapped = is_indexed and not file.is_remote
            is_huge = is_mapped and file.size > _HUGE_BATCH_BYTES * outline.num_record_batches
            fields = [] if is_huge else sorted(map(outline.schema.names.index, columns))
            source.seek(0)
            yield opener(source, options=pa.ipc.IpcReadOptions(included_fields=fields))


@dataclass(frozen=True, eq=False)
class _RecordBatches:
    """`numbers` is None for the stream format, which has no index and is read from its start."""

    file: InputFile
    projection: Projection
    numbers: range | None
    batch_rows: int

    @property
    def files(self) -> Sequence[InputFile]:
        return [self.file]

    def batches(self) -> Iterator[RawBatch]:
        return streamed_batches(self._frames(self.numbers), self.batch_rows, self.file.name, self._place)

    def _frames(self, numbers: range | None) -> Iterator[pl.DataFrame]:
        columns = list(dict.fromkeys(self.projection.stored.values()))
        with _opened(self.file, columns) as reader:
            for batch in reader if numbers is None else map(reader.get_batch, numbers):
                # Sliced first, because polars copies text into its own layout.
                for start in range(0, batch.num_rows, self.batch_rows):
                    rows = from_arrow(batch.select(columns).slice(start, self.batch_rows)).lazy()
                    yield self.projection.apply(rows, self.file.partition).collect(engine="in-memory")

    def _place(self, row: int) -> str:
        earlier = self._frames(range(self.numbers.start)) if self.numbers else []
        return f"{self.file.name}, row {sum(frame.height for frame in earlier) + row + 1:,}"


class ArrowReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._batch_rows, self._partition_types = context.batch_rows, partition_types

    def schema(self, file: InputFile) -> pl.Schema:
        with _opened(file) as reader:
            return polars_schema(reader.schema)

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]:
        return join_files((self._open(file, choice) for file in files), self._batch_rows)

    def _open(self, file: InputFile, choice: ColumnChoice) -> OpenedFile:
        stored = self.schema(file)
        projection = Projection.of(file, stored, choice.columns, self._partition_types)
        outline = Section(file.name, projection.schema(stored), (), None)
        with _opened(file, list(projection.stored.values())) as reader:
            if not hasattr(reader, "num_record_batches"):
                return OpenedFile(outline, [(_RecordBatches(file, projection, None, self._batch_rows), None)])
            numbers = range(reader.num_record_batches)
            height = reader.get_batch(0).num_rows if numbers else 0
        step = max(self._batch_rows // max(height, 1), 1)
        # Only a file of one flat record batch is known to be small enough to join with others.
        flat = not any(dtype.is_nested() for dtype in outline.schema.values())
        rows = height if len(numbers) == 1 and flat else None
        shares = [numbers[start : start + step] for start in numbers[::step]]
        pieces = [(_RecordBatches(file, projection, share, self._batch_rows), rows) for share in shares]
        return OpenedFile(replace(outline, rows=height * len(numbers) if flat else None), pieces)
