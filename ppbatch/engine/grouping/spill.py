"""Group rows in any order and of any number, through temporary files where they exceed memory."""

import math
from collections.abc import Sequence

import numpy as np

from ppbatch import progress
from ppbatch.analysis.analyse import bytes_per_point
from ppbatch.analysis.block import name_group
from ppbatch.engine.grouping.keys import key_words
from ppbatch.engine.grouping.shuffled import LEAST_BYTES_PER_ROW, DoesNotFit, group_in_memory
from ppbatch.engine.grouping.spilled_part import SpilledPart, spill_batch
from ppbatch.engine.grouping.work import Work
from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import Batch, TypedPiece

# Parts are planned to fill this share of their memory, which leaves room for marks, keys and skew.
_PLANNED_FILL = 0.4
_FEWEST_PARTS, _PARTS_IF_UNKNOWN, _MOST_PARTS = 4, 64, 256


def group_any_order(
    pieces: Sequence[TypedPiece], rows: int | None, work: Work, depth: int = 0, *, quiet: bool = False
) -> None:
    """Finish all groups in memory if they fit. Otherwise split them by key and do so for each part."""
    # A part on disk is always tried, since the attempt is what finds a group that no split can shrink.
    if depth or rows is None or rows * LEAST_BYTES_PER_ROW <= work.budget.held_bytes:
        try:
            group_in_memory(pieces, rows, work, None if quiet else "Reading")
        except DoesNotFit as overflow:
            if overflow.largest_rows > work.most_rows_in_group(overflow.marked):
                raise _refusal(pieces, overflow, work) from None
        else:
            return
    parts, done = _spill(pieces, rows, work, depth, quiet), 0
    for part in parts:
        group_any_order([part], part.rows, work, depth + 1, quiet=True)
        part.file.remove()
        done += part.rows
        if not quiet:
            progress.advance("Fitting", done, sum(part.rows for part in parts))


def _spill(
    pieces: Sequence[TypedPiece], rows: int | None, work: Work, depth: int, quiet: bool
) -> list[SpilledPart]:
    count, done = _PARTS_IF_UNKNOWN, 0
    if rows is not None:
        wanted = math.ceil(rows * LEAST_BYTES_PER_ROW / (_PLANNED_FILL * work.budget.held_bytes))
        count = min(max(1 << max(wanted - 1, 0).bit_length(), _FEWEST_PARTS), _MOST_PARTS)
    parts = [SpilledPart(work.scratch, work.key_schema, work.budget.batch_rows) for _ in range(count)]

    def write(_: int, batches: list[Batch]) -> int:
        for batch in batches:
            spill_batch(batch, parts, salt=depth)
        return sum(map(len, batches))

    def report(written: int) -> None:
        nonlocal done
        done += written
        if not quiet:
            progress.advance("Spilling", done, rows)

    work.for_each_load(pieces, write, report)
    return parts


def _refusal(pieces: Sequence[TypedPiece], overflow: DoesNotFit, work: Work) -> PPBatchError:
    """Count all rows of the group that is too large, to say how much memory would do."""
    (wanted,) = key_words(overflow.largest_key, 1).fingerprints(slice(None))
    counts: list[int] = []

    def count(_: int, batches: list[Batch]) -> int:
        found = (key_words(batch.keys, len(batch)).fingerprints(slice(None)) for batch in batches)
        return sum(int(np.count_nonzero(fingerprints == wanted)) for fingerprints in found)

    work.for_each_load(pieces, count, counts.append)
    needed = sum(counts) * bytes_per_point(work.job, overflow.marked)
    return work.budget.refuse_group(name_group(overflow.largest_key, 0), sum(counts), needed)
