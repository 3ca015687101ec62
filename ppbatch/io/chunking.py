"""Cutting and joining rows so that each chunk holds about a batch."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from ppbatch.io.columns import sample_counts
from ppbatch.io.table import Chunk, Part, Selection, Wanted, reading

Item = TypeVar("Item")

# Up to this many batches of rows are taken whole, as cutting them costs more than it saves.
OVERSIZE = 1.5


def bundles(items: Iterable[Item], size: Callable[[Item], float], limit: float) -> Iterator[list[Item]]:
    """Join neighbours for as long as their sizes add up to no more than `limit`."""
    bundle: list[Item] = []
    total = 0.0
    for item in items:
        if bundle and total + size(item) > limit:
            yield bundle
            bundle, total = [], 0.0
        bundle.append(item)
        total += size(item)
    if bundle:
        yield bundle


def samples_in(frame: pl.DataFrame) -> int:
    lists = [column for column in frame if isinstance(column.dtype, pl.List | pl.Array)]
    return max((int(sample_counts(column).sum()) for column in lists), default=frame.height)


def slices(frame: pl.DataFrame, batch_rows: int) -> list[pl.DataFrame]:
    """Cut a frame without copying. A row with a list counts once for each sample in it."""
    lists = [column for column in frame if isinstance(column.dtype, pl.List | pl.Array)]
    if not lists or frame.is_empty():
        return list(frame.iter_slices(batch_rows))
    ends = np.cumsum(functools.reduce(np.maximum, map(sample_counts, lists)))
    cuts = np.unique(
        [0, *np.searchsorted(ends, np.arange(batch_rows, ends[-1], batch_rows), "right"), len(ends)]
    )
    return [frame[start:stop] for start, stop in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)]


def frame_chunk(frame: pl.DataFrame, name: str, place: Callable[[int], str], first_row: int) -> Chunk:
    return Chunk(lambda _: frame.lazy(), name, lambda row: place(first_row + row))


def streamed_chunks(
    frames: Iterable[pl.DataFrame], batch_rows: int, name: str, place: Callable[[int], str]
) -> Iterator[Chunk]:
    """Turn frames of any heights, decoded one after another, into chunks of about a batch."""
    small = (rows for frame in frames for rows in slices(frame, batch_rows))
    first_row = 0
    with reading(name):
        for bundle in bundles(small, samples_in, batch_rows):
            frame = pl.concat(bundle, rechunk=False)
            yield frame_chunk(frame, name, place, first_row)
            first_row += frame.height


@dataclass(frozen=True, eq=False)
class Joined:
    """Small parts that are read as one chunk."""

    parts: Sequence[Part]

    def chunks(self) -> Iterator[Chunk]:
        members = [chunk for part in self.parts for chunk in part.chunks()]
        heights = [0] * len(members)

        def scan(wanted: Wanted) -> pl.LazyFrame:
            frames = []
            for number, member in enumerate(members):
                with reading(member.name):
                    frames.append(member.scan(wanted).collect(engine="in-memory"))
                heights[number] = frames[-1].height
            return pl.concat(frames, how="vertical_relaxed", rechunk=False).lazy()

        def place(row: int) -> str:
            number, row = locate(heights, row)
            return members[number].place(row)

        if members:
            yield Chunk(scan, members[0].name, place)


def locate(heights: Sequence[int], row: int) -> tuple[int, int]:
    """Return which of several stacked stretches holds a row, and the row's number within it."""
    number = int(np.searchsorted(np.cumsum(heights), row, "right"))
    return number, row - sum(heights[:number])


class OpenedFile(NamedTuple):
    """`outline` lacks its parts. Each part comes with its rows, or None if it must not be joined."""

    outline: Selection
    parts: Sequence[tuple[Part, int | None]]


def _sizes(file: OpenedFile) -> list[int | None]:
    return [rows for _, rows in file.parts] if file.outline.rows is None else [file.outline.rows]


def join_files(
    files: Iterable[OpenedFile], batch_rows: int, join: Callable[[Sequence[Part]], Part] = Joined
) -> list[Selection]:
    """Make one selection of neighbouring files that are typed and spelled alike, and join small parts."""
    selections = []
    for _, run in itertools.groupby(
        files, lambda file: (file.outline.schema, file.outline.untyped, file.outline.decimal)
    ):
        members = list(run)
        sized = [pair for member in members for pair in member.parts]
        groups = bundles(sized, lambda pair: math.inf if pair[1] is None else pair[1], batch_rows)
        parts = [group[0][0] if len(group) == 1 else join([part for part, _ in group]) for group in groups]
        sizes = [size for member in members for size in _sizes(member)]
        rows = None if None in sizes else sum(filter(None, sizes))
        selections.append(replace(members[0].outline, parts=parts, rows=rows))
    return selections
