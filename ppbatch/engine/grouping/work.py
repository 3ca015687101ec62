"""What the local strategies share: where batches come from and where blocks go."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ppbatch import sharing
from ppbatch.analysis.analyse import GroupTooLarge, Rows, analyse, bytes_per_point
from ppbatch.analysis.block import Block
from ppbatch.engine.grouping.buffers import Buffers
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import Item, Result, for_each, setting
from ppbatch.io.typed_rows import Batch, LazyBatch, TypedPiece, batches_of
from ppbatch.job import Job

Place = tuple[int, ...]


@dataclass(frozen=True)
class Work:
    """`emit` takes result rows from any thread, with a place that tells their order in the input."""

    job: Job
    key_schema: pl.Schema
    budget: Budget
    scratch: Scratch
    emit: Callable[[Place, Rows], None]
    _one_large_group: threading.Lock = field(default_factory=threading.Lock)
    buffers: Buffers = field(default_factory=Buffers)
    reads_ahead: bool = True
    _cores: threading.Semaphore = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_cores", threading.Semaphore(self.budget.threads))

    def finish(self, block: Block, place: int) -> None:
        """Analyse a block and hand on its rows."""
        largest = np.diff(block.offsets).max(initial=0) * bytes_per_point(self.job, block.marks is not None)
        with self._one_large_group if largest > self.budget.portion_bytes else contextlib.nullcontext():
            try:
                portions = analyse(block, self.job, self.budget.portion_bytes, self.budget.group_bytes)
                for portion, rows in enumerate(portions):
                    self.emit((place, portion), rows)
            except GroupTooLarge as error:
                raise self.budget.refuse_group(*error.args) from None

    def finish_with_help(self, block: Block, place: int) -> None:
        """Like `finish`, but a large group may use the idle cores too."""
        with setting(sharing.helpers, sharing.Helpers(self.budget.threads, self._on_idle_cores)):
            self.finish(block, place)

    def _on_idle_cores(self, items: Iterable[Item], work: Callable[[Item], None]) -> None:
        """Never waits for a core: the task that has it may be waiting for this large group to end."""
        with contextlib.ExitStack() as taken:
            idle = 0
            while self._cores.acquire(blocking=False):
                taken.callback(self._cores.release)
                idle += 1
            for_each(items, work, max(idle, 1))

    def for_each(
        self, items: Iterable[Item], work: Callable[[Item], Result], collect: Callable[[Result], None]
    ) -> None:
        """Share the cores with any other stretch that is under way."""

        def on_a_core(item: Item) -> Result:
            with self._cores:
                return work(item)

        for_each(items, on_a_core, self.budget.threads, collect)

    def for_each_load(
        self,
        pieces: Sequence[TypedPiece],
        work: Callable[[int, list[Batch]], Result],
        collect: Callable[[Result], None],
        *,
        first_alone: bool = False,
    ) -> None:
        """Call `work` with each load's number and batches, and `collect` with the results in order."""

        def load_and_work(numbered: tuple[int, LazyBatch]) -> Result:
            place, load = numbered
            batches = load()
            with self._cores:
                return work(place, batches)

        loads = enumerate(batches_of(pieces))
        threads = self.budget.loading_threads if self.reads_ahead else self.budget.threads
        for_each(loads, load_and_work, threads, collect, first_alone=first_alone)

    def most_rows_in_group(self, marked: bool) -> int:
        return self.budget.group_bytes // bytes_per_point(self.job, marked)
