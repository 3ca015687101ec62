"""Read the rows of a few groups into memory, so that the engine can be asked about them repeatedly."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ppbatch import progress
from ppbatch.analysis.block import Block
from ppbatch.arrays import INTERVAL_MARKS, Floats
from ppbatch.engine.requests import Request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import for_each
from ppbatch.engine.run import run_to_frame
from ppbatch.errors import PPBatchError
from ppbatch.io.locations import is_url
from ppbatch.io.typed_rows import Batch, Source, batches_of
from ppbatch.job import Job
from ppbatch.options import RunOptions, SampleOptions

# A value, its marks and its group, and a copy while the groups are parted.
BYTES_PER_ROW = 40


class TooManyRows(PPBatchError):
    """The rows asked for exceed the memory limit."""


@dataclass(frozen=True, eq=False)
class GroupRows:
    """One group: the column `value`, and `censored` and `count` if the input has either, or `upper`."""

    frame: pl.DataFrame
    resources: RunOptions

    def run(self, job: Job) -> pl.DataFrame:
        """The engine's result for this group, without keys."""
        inputs = SampleOptions()
        if "upper" in self.frame.columns:
            inputs = SampleOptions(count="count", upper="upper")
        elif "count" in self.frame.columns:
            inputs = SampleOptions(count="count", censored="censored")
            if job.left_censored:
                inputs = SampleOptions(count="count", left_censored="censored")
        inputs["missing"] = []  # Any fill values were told of when the rows were read.
        resources = self.resources | RunOptions(engine="local", scheduler=None)
        listening = progress.listener.set(None)  # These short runs would keep restarting a progress bar.
        try:
            return run_to_frame(Request(self.frame, "value", None, job, inputs, resources), quiet=True)
        finally:
            progress.listener.reset(listening)

    def block(self) -> Block:
        """For a group with `count`."""
        marks = self.frame.select(2 * pl.col("count") + pl.col("censored")).to_series().to_numpy()
        return Block(pl.DataFrame(), self.frame["value"].to_numpy(), np.array([0, len(marks)]), marks)

    def without_zeros(self, left_censored: bool) -> "GroupRows":
        """A unit that is right-censored at 0 lies above it, and stays."""
        above = pl.col("censored") if "count" in self.frame.columns and not left_censored else False
        return replace(self, frame=self.frame.filter((pl.col("value") != 0) | above))

    def censored_values(self) -> Floats:
        """The distinct values at which units are censored, ascending."""
        if "count" not in self.frame.columns:
            return np.empty(0)
        kept = self.frame.filter(pl.col("censored"), pl.col("count") > 0, pl.col("value").is_finite())
        return np.unique(kept["value"].to_numpy())


def open_request(request: Request, scratch: Scratch) -> Source:
    return request.open(Budget.of(request.resources).batch_rows, scratch)


def numbered(keys: pl.DataFrame) -> pl.DataFrame:
    """Rename keys by position, because polars would read one called "*" or "^a$" as a pattern."""
    return pl.DataFrame([column.alias(f"key{number}") for number, column in enumerate(keys.get_columns())])


def read_groups(request: Request, source: Source, keys: pl.DataFrame) -> list[GroupRows | None]:
    """The rows of each group in `keys`, or None where it has none. Without key columns there is one group.

    `source` is the request's whole input, still open.
    """
    budget, parts, held = Budget.of(request.resources), list[pl.DataFrame](), 0

    def keep(frames: list[pl.DataFrame]) -> None:
        nonlocal held
        parts.extend(frame for frame in frames if frame.height)
        held += sum(frame.height for frame in frames)
        if held * BYTES_PER_ROW > budget.group_bytes:
            raise TooManyRows(
                f"The group has too many rows to draw in {budget.limit / 1e6:.0f}MB of memory. "
                "Raise memory_limit, or split the group with by or every."
            )

    with Scratch(request.resources["work_dir"]) as scratch:
        if keys.width and _can_reopen(request, source):
            # The listing keeps to the files and versions that were first read, whatever a folder now holds.
            data = request.data if source.listing is None else source.listing
            here = request.resources | RunOptions(engine="local", scheduler=None)
            narrowed = replace(request, data=data, only=keys, resources=here)
            source = open_request(narrowed, scratch).with_limits(source.limits)
        pick = _picker(keys)
        for_each(
            batches_of(source.pieces), lambda load: [pick(batch) for batch in load()], budget.threads, keep
        )
    found = pl.concat(parts).partition_by("group", as_dict=True, include_key=False) if parts else {}
    return [
        GroupRows(found[group,], request.resources) if (group,) in found else None
        for group in range(keys.height if keys.width else 1)
    ]


def _can_reopen(request: Request, source: Source) -> bool:
    """Opening anew filters in the scan. A stream is spent by now, but the open source still has its rows."""
    if isinstance(request.data, pl.DataFrame | pl.LazyFrame):
        return True
    lasting = (is_url(path) or path.is_file() for path in source.files)
    return bool(source.files) and not source.local_only and all(lasting)


def _picker(keys: pl.DataFrame) -> Callable[[Batch], pl.DataFrame]:
    """A reader may keep more than was asked for, as it tests each key column on its own."""
    wanted = numbered(keys)

    def pick(batch: Batch) -> pl.DataFrame:
        rows = pl.DataFrame({"value": batch.values})
        if batch.marks is not None and batch.marks.dtype == INTERVAL_MARKS:
            # Without either end, a row that was dropped stays so.
            upper = np.where(np.isnan(batch.values), np.nan, batch.marks["upper"])
            rows = rows.with_columns(censored=upper == np.inf, count=batch.marks["count"].copy(), upper=upper)
        elif batch.marks is not None:
            rows = rows.with_columns(censored=batch.marks % 2 == 1, count=batch.marks // 2)
        if not wanted.width:
            return rows.with_columns(group=0)
        matched = rows.hstack(numbered(batch.keys)).join(
            wanted.with_row_index("group"), on=wanted.columns, nulls_equal=True
        )
        return matched.drop(wanted.columns)

    return pick
