"""Collect result rows from any thread and give them back in key order, through files if they are many."""

import threading
from collections.abc import Iterator

import numpy as np
import polars as pl

from ppbatch.analysis.analyse import Rows
from ppbatch.analysis.tally import Tally
from ppbatch.engine.grouping.keys import copy_rows
from ppbatch.engine.grouping.work import Place
from ppbatch.engine.resources.scratch import FrameFile, Scratch
from ppbatch.engine.results.ordering import join_in_order, key_order
from ppbatch.job import Job, Task

# A merge holds a segment of every sorted run, so this many runs fit in the allowance.
_SEGMENTS_IN_ALLOWANCE = 512
_LEAST_SEGMENT_BYTES = 1 << 15
# Text columns take this much per row beyond what polars estimates.
_VIEW_BYTES = 16


class Results:
    """`allowance` is the bytes to hold before writing a sorted run; None keeps everything in memory."""

    def __init__(self, job: Job, key_schema: pl.Schema, scratch: Scratch, allowance: int | None) -> None:
        self._key_names, self._scratch, self._allowance = key_schema.names(), scratch, allowance
        self._job, self._rows_per_group = job, job.fits_per_group
        self._row_per_group = (
            job.task in (Task.FIT, Task.SCREEN, Task.VOTE, Task.MONITOR) and self._rows_per_group == 1
        )
        self._lock = threading.Lock()
        self._file: FrameFile | None = None
        self.clear()

    def clear(self) -> None:
        if self._file is not None:
            self._file.remove()
        self.tally, self._file, self._held_bytes = Tally(), None, 0
        self._held: list[tuple[Place, pl.DataFrame]] = []
        self._first_keys: list[pl.DataFrame] = []

    def emptied(self, key_schema: pl.Schema) -> "Results":
        """Let go of the rows, and return a collector for those of the next step. The tally stays."""
        tally = self.tally
        self.clear()
        self.tally = tally
        return Results(self._job, key_schema, self._scratch, self._allowance)

    def add(self, place: Place, rows: Rows) -> None:
        with self._lock:
            self.tally.add(rows.tally)
            self._held.append((place, rows.frame))
            if self._allowance is not None:
                self._held_bytes += _size(rows.frame)
                if self._held_bytes > self._allowance:
                    self._write_run()

    def unordered(self) -> Iterator[pl.DataFrame]:
        """All rows, in frames that never cut through a group of `fit`."""
        yield from (frame for _, frame in self._held)
        if self._file is not None:
            yield from map(self._file.read, self._file.segments)

    def ordered(self, threads: int) -> Iterator[pl.DataFrame]:
        """All rows, once, in key order."""
        if self._file is not None:
            if self._held:
                self._write_run()
            yield from self._merge(self._file)
        elif self._held:
            yield self._sort_held(threads)

    def _sort_held(self, threads: int = 1) -> pl.DataFrame:
        held, self._held, self._held_bytes = sorted(self._held, key=lambda entry: entry[0]), [], 0
        frames = [frame for _, frame in held]
        del held
        return join_in_order(frames, self._key_names, self._row_per_group, threads)

    def _write_run(self) -> None:
        assert self._allowance is not None
        segments = self._held_bytes / max(self._allowance / _SEGMENTS_IN_ALLOWANCE, _LEAST_SEGMENT_BYTES)
        run = self._sort_held()
        step = max(int(run.height / segments) // self._rows_per_group, 1) * self._rows_per_group
        self._file = self._file or FrameFile(self._scratch)
        for segment in run.iter_slices(step):
            self._file.write(segment)
        self._first_keys.append(copy_rows(self._keys_of(run), np.arange(0, run.height, step)))

    def _keys_of(self, frame: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([frame.get_column(name) for name in self._key_names])

    def _merge(self, file: FrameFile) -> Iterator[pl.DataFrame]:
        """Load segments in order of their first key. Rows up to the next segment's first key are final."""
        if not self._key_names:
            yield from map(file.read, file.segments)
            return
        assert self._allowance is not None
        first_keys = pl.concat(self._first_keys, rechunk=True)
        order = key_order(first_keys).tolist()
        loaded, loaded_bytes = [], 0
        for turn, index in enumerate(order, start=1):
            loaded.append(file.read(file.segments[index]))
            loaded_bytes += file.segments[index].size
            if loaded_bytes > self._allowance / 2 or turn == len(order):
                frame = join_in_order(loaded, self._key_names, self._row_per_group, 1)
                final = (
                    frame.height if turn == len(order) else self._rows_up_to(frame, first_keys[order[turn]])
                )
                yield frame[:final]
                # The copy lets go of the text buffers of rows that have left.
                loaded, loaded_bytes = [copy_rows(frame, np.arange(final, frame.height))], 0

    def _rows_up_to(self, frame: pl.DataFrame, bound: pl.DataFrame) -> int:
        keys, low, high = self._keys_of(frame), 0, frame.height
        while low < high:
            middle = (low + high) // 2
            if key_order(pl.concat([keys[middle], bound]))[0] == 0:
                low = middle + 1
            else:
                high = middle
        return low


def _size(frame: pl.DataFrame) -> int:
    return int(frame.estimated_size()) + _VIEW_BYTES * frame.height * frame.dtypes.count(pl.String())
