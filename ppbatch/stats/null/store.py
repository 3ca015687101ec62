"""Where simulated tables come from: the package, the user's cache, or a fresh simulation."""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import platformdirs

from ppbatch import progress
from ppbatch.arrays import Floats, Ints
from ppbatch.stats.families import FAMILIES, Paper, Standard
from ppbatch.stats.null.simulation import SHAPE_PLACES, TABLE_VERSION, grid_sizes, level_logits, simulate_size
from ppbatch.stats.positions import POSITIONS, Positions

SHIPPED_FILE = Path(__file__).with_name("tables.npz")
SHIPPED_POSITIONS = POSITIONS["benard"]
# The first family with a standard names it: weibull's table is gumbel_min's.
SHIPPED_NAMES = {family.tested: family.name for family in reversed(FAMILIES.values())} | {
    replace(family, fixed_shape=1).tested: f"{family.name}:1"
    for family in FAMILIES.values()
    if family.paper is Paper.LOG
}
_DIGEST_BYTES = 32
_SIZES_REMEMBERED = 1 << 12


class SimulatedTable:
    """A row for each of `sizes`, read from the cache or simulated when a group first needs it."""

    def __init__(
        self, subject: str, sizes: Sequence[int], row_shape: tuple[int, ...], dtype: type = np.float64
    ) -> None:
        self.sizes = np.array(sizes)
        self.rows: Floats = np.zeros((len(sizes), *row_shape), dtype)
        self._filled = np.zeros(len(sizes), bool)
        self._locks = [threading.Lock() for _ in sizes]
        self._subject, self._announced = subject, False

    def simulate(self, n: int) -> Floats:
        raise NotImplementedError

    def describe(self) -> list[str]:
        """All that the rows depend on besides their size. It names their files."""
        raise NotImplementedError

    def fill(self, rows: list[int]) -> None:
        # The first pass skips rows that another thread is simulating, so that threads share the work.
        for wait in (False, True):
            for row in rows:
                if not self._filled[row] and self._locks[row].acquire(blocking=wait):
                    try:
                        if not self._filled[row]:
                            self.rows[row] = self._load_or_simulate(row, rows)
                            self._filled[row] = True
                    finally:
                        self._locks[row].release()

    def _load_or_simulate(self, row: int, wanted: list[int]) -> Floats:
        n = int(self.sizes[row])
        path = cache_folder() / f"{self._fingerprint}-{n}"
        if (stored := _read(path, self.rows[row].size)) is not None:
            return stored.reshape(self.rows[row].shape)
        if self._subject and not self._announced:
            self._announced = True
            progress.notify(
                f"ppbatch is simulating {self._subject}; later runs reuse them from {path.parent}."
            )
        progress.advance("Simulating", int(self._filled[wanted].sum()), len(wanted))
        # Rounded as the cache rounds it, so that first and later runs agree.
        fresh = self.simulate(n).astype(np.float32).astype(np.float64)
        _write(path, fresh)
        progress.advance("Simulating", int(self._filled[wanted].sum()) + 1, len(wanted))
        return fresh

    @functools.cached_property
    def _fingerprint(self) -> str:
        return hashlib.sha256(" ".join(self.describe()).encode()).hexdigest()[:32]


def describe_standard(standard: Standard) -> list[str]:
    """Identify a family by its quantiles: a name could be reused for another function."""
    shapes = standard.search and standard.search.shape_at(SHAPE_PLACES)
    q = standard(np.linspace(0.001, 0.999, 23)[:, None], shapes)
    return [f"{number:.9g}" for number in q.ravel()] + ([f"held {standard.held}"] if standard.held else [])


class NullTable(SimulatedTable):
    """Misfits by [size, shape, level]."""

    def __init__(self, standard: Standard, positions: Positions, seed: int) -> None:
        self.standard, self.positions, self.seed = standard, positions, seed
        self.logits = level_logits(standard)
        shapes = 1 if standard.search is None else len(SHAPE_PLACES)
        super().__init__("p-value tables", grid_sizes(standard), (shapes, len(self.logits)))
        self.misfits, self._places = self.rows, np.full(_SIZES_REMEMBERED, np.nan)
        if positions == SHIPPED_POSITIONS and standard in SHIPPED_NAMES:
            with np.load(SHIPPED_FILE) as shipped:
                self.misfits[:] = shipped[SHIPPED_NAMES[standard]]
            self._filled[:] = True

    def size_places(self, n: Ints) -> Floats:
        """Return each size's fractional row in `misfits`, having filled the rows around it."""
        if n.max() >= len(self._places):
            return self._place(n.astype(np.float64))
        places: Floats = self._places.take(n)
        if (unplaced := np.isnan(places)).any():
            sizes = np.flatnonzero(np.bincount(n[unplaced]))
            self._places[sizes] = self._place(sizes.astype(np.float64))
            return self._places.take(n)
        return places

    def _place(self, n: Floats) -> Floats:
        logs = np.log(self.sizes)
        beyond = np.maximum(np.log(n) - logs[-1], 0) / (logs[-1] - logs[-2])
        places = np.interp(np.log(n), logs, np.arange(len(logs))) + beyond
        if not self._filled.all():
            around = [np.minimum(np.floor(places), len(logs) - 2), np.minimum(np.ceil(places), len(logs) - 1)]
            self.fill(np.unique(around).astype(np.int64).tolist())
        return places

    def simulate(self, n: int) -> Floats:
        return simulate_size([self.standard], self.positions, n, self.seed)[0]

    def describe(self) -> list[str]:
        return [self.positions.name, str(self.seed), *describe_standard(self.standard)]


_tables_lock = threading.Lock()
_cached_table = functools.lru_cache(maxsize=128)(NullTable)


def null_table(standard: Standard, positions: Positions, seed: int) -> NullTable:
    with _tables_lock:
        return _cached_table(standard, positions, seed)


def cache_folder() -> Path:
    root = os.environ.get("PPBATCH_CACHE_DIR") or platformdirs.user_cache_dir("ppbatch")
    return Path(root) / f"null-tables-{TABLE_VERSION}"


def _read(path: Path, numbers: int) -> Floats | None:
    """Return a cached row, or None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    if len(payload) != 4 * numbers or hashlib.sha256(path.name.encode() + payload).digest() != digest:
        return None
    return np.frombuffer(payload, "<f4")


def _write(path: Path, row: Floats) -> None:
    payload = row.astype("<f4").tobytes()
    with contextlib.suppress(OSError):  # Without a writable cache, the next run simulates again.
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
            draft.replace(path)
