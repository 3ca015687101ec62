"""A dask DataFrame as input. Each partition is opened as the pandas frame that it is."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.raw_rows import reading
from ppbatch.io.typed_rows import Batch, LazyBatch, Limits, Source, TypedPiece, batches_of

_NAME = "the dask DataFrame"


def is_dask_frame(data: Any) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame | frames.Series)


@dataclass(frozen=True)
class PartitionReader:
    """`open` holds no data, so that this can be sent to workers."""

    open: Callable[[Any], Source]
    limits: Limits = Limits.NONE

    def outline(self, is_last: bool, partition: Any) -> Source | None:
        """The source without its pieces. Only rows can tell what a column of objects holds."""
        return (
            replace(self.open(partition), pieces=(), rows=None, has_rows=bool)
            if len(partition) or is_last
            else None
        )

    def pieces(self, key_schema: pl.Schema, partition: Any) -> Sequence[TypedPiece]:
        if not len(partition):
            return []
        source = self.open(partition).with_limits(self.limits)
        return [_UniformKeys(piece, key_schema) for piece in source.pieces]


@dataclass(frozen=True)
class _UniformKeys:
    """Partitions are typed one by one, but a key must hash alike in all of them."""

    piece: TypedPiece
    key_schema: pl.Schema

    def batches(self) -> Iterator[LazyBatch]:
        return (functools.partial(self._load, load) for load in self.piece.batches())

    def _load(self, load: LazyBatch) -> list[Batch]:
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

    def batches(self) -> Iterator[LazyBatch]:
        return batches_of(self.reader.pieces(self.key_schema, self.compute()))

    def with_limits(self, limits: Limits) -> "_ComputedPiece":
        return replace(self, reader=replace(self.reader, limits=limits))


def _computers(frame: Any, client: Any) -> list[Callable[[], Any]]:
    def compute(partition: Any) -> Any:
        with reading(_NAME):
            return partition.compute(scheduler=client)

    with reading(_NAME):
        return [functools.partial(compute, partition) for partition in frame.to_delayed()]


def open_partitions(
    frame: Any, reader: PartitionReader, client: Any, outline: Source | None = None
) -> Source:
    """A source whose pieces bring one partition at a time into this process.

    A persisted frame can be computed only by the `client` that holds it.
    """
    computers = _computers(frame, client)
    outline = outline or first_outline(computers, lambda is_last, compute: reader.outline(is_last, compute()))
    return replace(
        outline,
        pieces=[_ComputedPiece(reader, outline.key_schema, each) for each in computers],
        has_rows=lambda: any(len(compute()) for compute in computers),
    )
