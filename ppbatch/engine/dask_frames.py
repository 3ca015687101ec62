"""A dask DataFrame as input. Each partition is opened as the pandas frame that it is."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch.engine.requests import Request
from ppbatch.engine.work import loaders_of
from ppbatch.errors import PPBatchError
from ppbatch.io.batch import Batch, Loader, Piece, Source
from ppbatch.io.reader import open_source
from ppbatch.io.table import reading

_NAME = "the dask DataFrame"


def is_dask_frame(data: Any) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame | frames.Series)


def open_input(request: Request, batch_rows: int, scratch: Callable[[], Path]) -> Source:
    """Open a request's data, which may be a dask DataFrame as well as anything that the reader takes."""
    if is_dask_frame(request.data):
        return _open_lazily(request, batch_rows)
    return open_source(
        request.data,
        request.value,
        request.by,
        request.inputs,
        batch_rows=batch_rows,
        scratch=scratch,
        only=request.only,
    )


@dataclass(frozen=True)
class PartitionReader:
    """`request` is without its data, so that this can be sent to workers."""

    request: Request
    batch_rows: int

    @classmethod
    def of(cls, request: Request, batch_rows: int) -> "PartitionReader":
        resources = replace(request.resources, scheduler=None)
        return cls(replace(request, data=None, resources=resources), batch_rows)

    def open(self, partition: Any) -> Source:
        return open_input(replace(self.request, data=partition), self.batch_rows, _no_scratch)

    def outline(self, is_last: bool, partition: Any) -> Source | None:
        """The source without its pieces. Only rows can tell what a column of objects holds."""
        return replace(self.open(partition), pieces=(), rows=None) if len(partition) or is_last else None

    def pieces(self, key_schema: pl.Schema, partition: Any) -> Sequence[Piece]:
        if not len(partition):
            return []
        return [_TypedPiece(piece, key_schema) for piece in self.open(partition).pieces]


def _no_scratch() -> Path:
    raise AssertionError("A frame in memory needs no temporary files.")


@dataclass(frozen=True)
class _TypedPiece:
    """Partitions are typed one by one, but a key must hash alike in all of them."""

    piece: Piece
    key_schema: pl.Schema

    def loaders(self) -> Iterator[Loader]:
        return (functools.partial(self._load, load) for load in self.piece.loaders())

    def _load(self, load: Loader) -> list[Batch]:
        return [
            replace(batch, keys=pl.DataFrame([self._typed(key) for key in batch.keys.get_columns()]))
            for batch in load()
        ]

    def _typed(self, key: pl.Series) -> pl.Series:
        wanted = self.key_schema[key.name]
        if key.dtype != wanted and key.null_count() < len(key):
            raise PPBatchError(
                f"The key {key.name!r} is {wanted} in one partition of {_NAME} and {key.dtype} in another. "
                "Give it one type with astype."
            )
        return (
            key
            if key.dtype == wanted
            else pl.repeat(None, len(key), dtype=wanted, eager=True).alias(key.name)
        )


def first_outline(partitions: Sequence[Any], outline: Callable[[bool, Any], Source | None]) -> Source:
    """Open the first partition that has rows."""
    outlines = (outline(partition is partitions[-1], partition) for partition in partitions)
    return next(source for source in outlines if source is not None)


@dataclass(frozen=True)
class _ComputedPiece:
    reader: PartitionReader
    key_schema: pl.Schema
    compute: Callable[[], Any]

    def loaders(self) -> Iterator[Loader]:
        return loaders_of(self.reader.pieces(self.key_schema, self.compute()))


def _computers(request: Request) -> list[Callable[[], Any]]:
    # A persisted frame can be computed only by the client that holds it.
    client = request.resources.scheduler if hasattr(request.resources.scheduler, "get") else None

    def compute(partition: Any) -> Any:
        with reading(_NAME):
            return partition.compute(scheduler=client)

    with reading(_NAME):
        return [functools.partial(compute, partition) for partition in request.data.to_delayed()]


def with_local_pieces(outline: Source, request: Request, batch_rows: int) -> Source:
    """Give an outline pieces that bring one partition at a time into this process."""
    reader = PartitionReader.of(request, batch_rows)
    return replace(
        outline, pieces=[_ComputedPiece(reader, outline.key_schema, each) for each in _computers(request)]
    )


def _open_lazily(request: Request, batch_rows: int) -> Source:
    reader = PartitionReader.of(request, batch_rows)
    outline = first_outline(_computers(request), lambda is_last, compute: reader.outline(is_last, compute()))
    return with_local_pieces(outline, request, batch_rows)
