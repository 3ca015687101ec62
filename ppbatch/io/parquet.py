"""Parquet files, cut at row groups into chunks of about a batch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ppbatch.io.table import Chunk, Request, Selection, reading


@dataclass(frozen=True, eq=False)
class RowGroups:
    path: Path
    scan: pl.LazyFrame
    start: int
    rows: int

    def chunks(self) -> Iterator[Chunk]:
        yield Chunk(
            lambda: self.scan.slice(self.start, self.rows),
            str(self.path),
            lambda row: f"{self.path}, row {self.start + row + 1:,}",
        )


class ParquetTable:
    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        with reading(paths[0]):
            self.schema = pl.scan_parquet(paths[0], glob=False).collect_schema()

    def select(self, request: Request) -> list[Selection]:
        parts = []
        for path in self.paths:
            with reading(path):
                scan = pl.scan_parquet(path, glob=False)
                scan.collect_schema()
                rows = scan.select(pl.len()).collect().item()
            step = request.batch_rows
            parts += [RowGroups(path, scan, start, min(step, rows - start)) for start in range(0, rows, step)]
        return [Selection(str(self.paths[0]), self.schema, parts, sum(part.rows for part in parts))]
