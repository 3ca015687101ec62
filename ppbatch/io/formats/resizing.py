"""Cutting and joining rows so that each batch is of about the size asked for."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from ppbatch.bundles import bundles
from ppbatch.io.columns import sample_counts
from ppbatch.io.formats.input_file import FilePiece, InputFile
from ppbatch.io.raw_rows import RawBatch, RawPiece, Section, Wanted, reading

# Up to this many batches of rows are taken whole, as cutting them costs more than it saves.
OVERSIZE = 1.5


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


def frame_batch(frame: pl.DataFrame, name: str, place: Callable[[int], str], first_row: int) -> RawBatch:
    return RawBatch(lambda _: frame.lazy(), name, lambda row: place(first_row + row))


def streamed_batches(
    frames: Iterable[pl.DataFrame], batch_rows: int, name: str, place: Callable[[int], str]
) -> Iterator[RawBatch]:
    """Turn frames of any heights, decoded one after another, into batches of about `batch_rows`."""
    small = (rows for frame in frames for rows in slices(frame, batch_rows))
    first_row = 0
    with reading(name):
        for bundle in bundles(small, samples_in, batch_rows):
            frame = pl.concat(bundle, rechunk=False)
            yield frame_batch(frame, name, place, first_row)
            first_row += frame.height


@dataclass(frozen=True, eq=False)
class Joined:
    """Small pieces that are read as one batch."""

    pieces: Sequence[RawPiece]

    @property
    def files(self) -> Sequence[InputFile]:
        return [file for piece in self.pieces for file in cast(FilePiece, piece).files]

    def batches(self) -> Iterator[RawBatch]:
        members = [raw_batch for piece in self.pieces for raw_batch in piece.batches()]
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
            yield RawBatch(scan, members[0].name, place)


def locate(heights: Sequence[int], row: int) -> tuple[int, int]:
    """Return which of several stacked stretches holds a row, and the row's number within it."""
    number = int(np.searchsorted(np.cumsum(heights), row, "right"))
    return number, row - sum(heights[:number])


class OpenedFile(NamedTuple):
    """`outline` lacks its pieces. Each piece comes with its rows, or None if it must not be joined."""

    outline: Section
    pieces: Sequence[tuple[RawPiece, int | None]]


def _sizes(file: OpenedFile) -> list[int | None]:
    return [rows for _, rows in file.pieces] if file.outline.rows is None else [file.outline.rows]


def join_files(
    files: Iterable[OpenedFile], batch_rows: int, join: Callable[[Sequence[RawPiece]], RawPiece] = Joined
) -> list[Section]:
    """Make one section of neighbouring files that are typed and spelled alike, and join small pieces."""
    sections = []
    for _, run in itertools.groupby(
        files, lambda file: (file.outline.schema, file.outline.untyped, file.outline.decimal)
    ):
        members = list(run)
        sized = [pair for member in members for pair in member.pieces]
        groups = bundles(sized, lambda pair: math.inf if pair[1] is None else pair[1], batch_rows)
        pieces = [group[0][0] if len(group) == 1 else join([piece for piece, _ in group]) for group in groups]
        sizes = [size for member in members for size in _sizes(member)]
        rows = None if None in sizes else sum(filter(None, sizes))
        sections.append(replace(members[0].outline, pieces=pieces, rows=rows))
    return sections
