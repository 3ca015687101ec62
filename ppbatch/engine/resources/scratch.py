"""A run's temporary folder, and the files that it keeps there."""

import contextlib
import io
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from ppbatch.claims import claim, is_abandoned
from ppbatch.engine.resources.recent import recent
from ppbatch.errors import PPBatchError, RunError
from ppbatch.options import FilePath

_PREFIX = "ppbatch-run-"
_LOCK_NAME = "owner.lock"


class Scratch:
    """Called to get the folder, which is made on first use and locked while the run lives."""

    def __init__(self, work_dir: FilePath | None) -> None:
        if not isinstance(work_dir, str | os.PathLike | None):
            raise PPBatchError(f"work_dir must be a path, not {type(work_dir).__name__}.")
        self._parent = None if work_dir is None else Path(work_dir).expanduser().absolute()
        if self._parent is not None and not (self._parent.is_dir() and os.access(self._parent, os.W_OK)):
            raise PPBatchError(f"work_dir {work_dir} is not a writable folder. Create it, or name another.")
        self._folder: Path | None = None
        self._owner: IO[bytes] | None = None
        self._making = threading.Lock()

    def __enter__(self) -> "Scratch":
        with contextlib.suppress(OSError):
            if self._parent is None:
                recent(_clear_leftovers, tempfile.gettempdir())
            else:
                _clear_leftovers(self._parent)
        return self

    def __exit__(self, *_: object) -> None:
        if self._owner is not None:
            with contextlib.suppress(OSError):
                self._owner.close()
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def __call__(self) -> Path:
        with self._making, self.failures():
            if self._folder is None:
                self._folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._parent))
                self._owner = claim(self._folder / _LOCK_NAME)
            return self._folder

    @contextlib.contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write temporary files in {self._parent or 'the temp folder'}: "
                f"{error.strerror or error}. Free some space, name another work_dir, or raise memory_limit."
            ) from error


def _clear_leftovers(parent: FilePath) -> None:
    for lock in Path(parent).glob(f"{_PREFIX}*/{_LOCK_NAME}"):
        if not lock.parent.is_symlink() and is_abandoned(lock, lock.parent.rglob("*")):
            shutil.rmtree(lock.parent, ignore_errors=True)


class ScratchFile:
    """Bytes that are appended from any thread. It holds no open file, since a run may have hundreds."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._lock, self._size = scratch, threading.Lock(), 0
        with scratch.failures():
            descriptor, name = tempfile.mkstemp(dir=scratch())
        os.close(descriptor)
        self._path = Path(name)

    def append(self, buffers: Sequence[bytes | memoryview]) -> int:
        """Write the buffers end to end, and return where they start."""
        with self._lock:
            offset = self._size
            self._size += sum(map(len, buffers))
        with self._scratch.failures(), open(self._path, "r+b") as file:
            file.seek(offset)
            file.writelines(buffers)
        return offset

    @contextlib.contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        with open(self._path, "rb") as file:
            if os.fstat(file.fileno()).st_size != self._size:
                raise RunError(
                    f"Something else changed the temporary file {self._path}. Name another work_dir."
                )
            yield file

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


class Segment(NamedTuple):
    offset: int
    size: int


class FrameFile(ScratchFile):
    """Frames that are written by one thread at a time, and read back singly."""

    def __init__(self, scratch: Scratch) -> None:
        super().__init__(scratch)
        self.segments: list[Segment] = []

    def write(self, frame: pl.DataFrame) -> None:
        encoded = encode(frame)
        self.segments.append(Segment(self.append([encoded]), len(encoded)))

    def read(self, segment: Segment) -> pl.DataFrame:
        with self.opened() as file:
            file.seek(segment.offset)
            return decode(file.read(segment.size))


def encode(frame: pl.DataFrame) -> bytes:
    """Serialise a frame. The old layout copies text, where the new one would bring whole shared buffers."""
    stream = io.BytesIO()
    frame.write_ipc_stream(stream, compat_level=pl.CompatLevel.oldest())
    return stream.getvalue()


def decode(encoded: bytes) -> pl.DataFrame:
    return pl.read_ipc_stream(encoded)
