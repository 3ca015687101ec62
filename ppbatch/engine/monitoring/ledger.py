"""Profiles in any order, dealt into parts that each hold whole series, and all the peers of each."""

import contextlib
import threading
from collections.abc import Mapping

import numpy as np
import polars as pl

from ppbatch.arrays import Floats, Ints
from ppbatch.engine.grouping.hash_split import Split
from ppbatch.engine.grouping.key_index import KeyIndex
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch, ScratchFile
from ppbatch.errors import PPBatchError
from ppbatch.kernels.monitoring.history import ROW_WIDTH, SERIES, WINDOW
from ppbatch.kernels.monitoring.placing import place_rows

ROW_BYTES = 8 * ROW_WIDTH
# The rows as read and in order, the new ones among them, and some columns of numbers.
BYTES_TO_JUDGE = 5 * ROW_BYTES
# Larger parts leave the cache, and more of them cost more reads.
_ROWS_PER_PART, _MOST_PARTS = 1 << 17, 1 << 14
_LEAST_ROWS_PER_PART = 10_000


class Ledger:
    """Takes about `rows` rows from any thread. They go to a temporary file unless they fit in memory."""

    def __init__(
        self,
        series_schema: pl.Schema,
        peer_keys: list[str] | None,
        rows: int,
        budget: Budget,
        scratch: Scratch,
    ) -> None:
        self.series, self._peer_keys, self._budget = KeyIndex(series_schema), peer_keys, budget
        self._cohorts = KeyIndex(pl.Schema({name: series_schema[name] for name in peer_keys or ()}))
        per_thread = max(rows // (2 * budget.threads), _LEAST_ROWS_PER_PART)
        wanted = min(_ROWS_PER_PART, budget.portion_bytes // BYTES_TO_JUDGE, per_thread)
        self.parts = min(1 << (rows // max(wanted, 1)).bit_length(), _MOST_PARTS)
        self._file = ScratchFile(scratch) if rows * ROW_BYTES > budget.held_bytes // 2 else None
        self._entries: list[tuple[Floats | int, Ints]] = []
        self._lock = threading.Lock()

    def add(self, keys: pl.DataFrame, columns: Mapping[int, np.ndarray]) -> None:
        """`columns` has those of the rows by their number, except for the series, which are numbered here."""
        count = len(columns[WINDOW])
        owners = self.series.ids(keys, count)
        columns = {**columns, SERIES: owners}
        if self.series.nbytes > self._budget.held_bytes:
            raise PPBatchError(
                f"The keys of over {self.series.size:,} series do not fit in memory. "
                "Raise memory_limit, or monitor a part of the fleet at a time with where."
            )
        if self._peer_keys is not None:
            owners = self._cohorts.ids(self._shared(keys), count)
        split = Split.of(owners.astype(np.uint64), self.parts, salt=0)
        rows = np.empty((count, ROW_WIDTH))
        place_rows(
            tuple(_read_only_floats(columns[number]) for number in range(ROW_WIDTH)), split.places, rows
        )
        kept = rows if self._file is None else self._file.append([rows.view(np.uint8).ravel().data])
        with self._lock:
            self._entries.append((kept, split.bounds))

    def cohorts(self, series_keys: pl.DataFrame) -> Ints | None:
        if self._peer_keys is None:
            return None
        return self._cohorts.ids(self._shared(series_keys), self.series.size).astype(np.int64)

    def _shared(self, keys: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([keys.get_column(name) for name in self._peer_keys or ()])

    def sizes(self) -> Ints:
        return np.diff(sum(bounds for _, bounds in self._entries))

    def read(self, part: int, *entries: tuple[Floats | int, Ints]) -> Floats:
        spans = [(kept, bounds[part], bounds[part + 1]) for kept, bounds in entries or self._entries]
        rows, filled = np.empty((sum(stop - start for _, start, stop in spans), ROW_WIDTH)), 0
        with contextlib.nullcontext() if self._file is None else self._file.opened() as file:
            for kept, start, stop in spans:
                room, filled = rows[filled : filled + stop - start], filled + stop - start
                if isinstance(kept, np.ndarray):
                    room[:] = kept[start:stop]
                elif file is not None and len(room):
                    file.seek(kept + start * ROW_BYTES)
                    file.readinto(room.view(np.uint8).ravel().data)
        return rows

    def commonest_series(self, part: int, cohorts: Ints | None) -> int:
        """A series of the largest cohort, judged by one entry's rows, since the whole part may not fit."""
        series = self.read(part, max(self._entries, key=lambda entry: np.diff(entry[1])[part]))[
            :, SERIES
        ].astype(np.int64)
        owners = series if cohorts is None else cohorts[series]
        return int(series[np.argmax(owners == np.bincount(owners).argmax())])

    def clear(self) -> None:
        self._entries.clear()
        if self._file is not None:
            self._file.remove()


def _read_only_floats(column: np.ndarray) -> Floats:
    view = np.ascontiguousarray(column, np.float64).view()
    view.flags.writeable = False
    return view
