"""One version of an object, read in ranges like a file."""

from __future__ import annotations

import functools
import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, BinaryIO

from ppbatch.errors import RunError
from ppbatch.io.stores.client import Bucket, Missing

_END_BYTES = 1 << 14
_MOST_ENDS_KEPT = 2048
_BUFFER_BYTES = 1 << 20
_COPY_BYTES = 1 << 24
# What S3, Google and Azure call the mark of one content, and what Azure has if it gives none.
_TAGS = ("etag", "generation", "last-modified")


@dataclass(eq=False)
class StoredObject:
    """A listing gives no `tag`, so the first opening sets it. It is a `Version` of itself."""

    bucket: Bucket
    path: str
    size: int
    tag: tuple[Any, ...] | None = None

    def __str__(self) -> str:
        return f"{self.bucket.scheme}://{self.path}"

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Ranges(self), _BUFFER_BYTES)

    def copy_to(self, target: IO[bytes]) -> None:
        with self.open() as source:
            shutil.copyfileobj(source, target, _COPY_BYTES)
        self.handle()  # It may have been replaced between two ranges.

    @contextmanager
    def for_pyarrow(self) -> Iterator[Any]:
        with self.asking():
            yield self.handle()

    @contextmanager
    def asking(self) -> Iterator[Any]:
        try:
            with self.bucket.asking("read", str(self)) as client:
                yield client
        except Missing:
            raise RunError(f"{self} is gone from the store. Keep it in place until the run ends.") from None

    def handle(self) -> Any:
        """pyarrow's file, which holds no connection. Its reads must be made while `asking`."""
        with self.asking() as client:
            handle = client.open_input_file(self.path)
            described = {name.lower(): text for name, text in handle.metadata().items()}
        tag = tuple(map(described.get, _TAGS))
        self.tag = self.tag or tag
        if (tag, handle.size()) != (self.tag, self.size):
            raise RunError(f"{self} changed during the run. Run again once it is written, or on a copy.")
        return handle

    def is_at(self, path: object) -> bool:
        """Raises if it is not, as any opening does."""
        self.handle()
        return True

    def portable(self, path: object, stride: int) -> StoredObject:
        return self


@functools.lru_cache(maxsize=_MOST_ENDS_KEPT)
def _end(stored: StoredObject, start: int) -> bytes:
    """Readers look at the first and last bytes again and again."""
    with stored.for_pyarrow() as handle:
        return bytes(handle.read_at(min(_END_BYTES, stored.size), start))


class _Ranges(io.RawIOBase):
    def __init__(self, stored: StoredObject) -> None:
        self._stored, self._position = stored, 0
        self._handle: Any = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._stored.size)[whence]) < 0:
            raise OSError("cannot seek before the start")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        block = self._read(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def readall(self) -> bytes:
        return b"".join(iter(functools.partial(self._read, self._stored.size), b""))

    def _read(self, most: int) -> bytes:
        stored, start = self._stored, self._position
        if (length := min(most, stored.size - start)) <= 0:
            return b""
        tail = max(stored.size - _END_BYTES, 0)
        if start >= tail or start < _END_BYTES:
            first = tail if start >= tail else 0
            block = _end(stored, first)[start - first :][:length]
        else:
            if self._handle is None:
                self._handle = stored.handle()
            with stored.asking():
                block = self._handle.read_at(length, start)
        self._position += len(block)
        return block
