"""Where a file lies: on a disk, or in an object store. Readers open both alike."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, BinaryIO, TypeAlias, TypeVar

from ppbatch import progress
from ppbatch.errors import PPBatchError
from ppbatch.options import FilePath

if TYPE_CHECKING:
    from ppbatch.io.stores.addresses import Address
    from ppbatch.io.stores.objects import StoredObject

Location: TypeAlias = "str | StoredObject"
_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

# pathlib leaves a URL one of its two slashes.
_URL = re.compile(r"([a-z][a-z0-9+]+:)[/\\](/?)", re.IGNORECASE)
_REQUESTS_AT_ONCE = 16


def is_url(given: object) -> bool:
    found = _URL.match(os.fsdecode(given)) if isinstance(given, str | os.PathLike) else None
    return found is not None and (bool(found[2]) or not os.path.lexists(found[1]))


def is_file(location: Location) -> bool:
    return not isinstance(location, str) or os.path.isfile(location)


def open_binary(location: Location, buffering: int = -1) -> BinaryIO:
    return open(location, "rb", buffering) if isinstance(location, str) else location.open()


def path_or_stream(location: Location) -> str | BinaryIO:
    """For a library that opens paths itself. The stream of an object needs no closing."""
    return location if isinstance(location, str) else location.open()


def overlapped(ask: Callable[[_Item], _Answer], items: Iterable[_Item], is_remote: bool) -> Iterator[_Answer]:
    """As `map`, but a store is asked several things at once, since each answer is long in coming."""
    return _in_threads(ask, items) if is_remote else map(ask, items)


def _in_threads(ask: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Iterator[_Answer]:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE, "ppbatch_store")
    try:
        for answer in pool.map(ask, items):
            progress.checkpoint()
            yield answer
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Storage:
    """A run's way to object stores. It keeps `storage_options` apart from the options that are recorded.

    An output waits in `work_dir` until it is whole.
    """

    def __init__(self, options: object = None, work_dir: FilePath | None = None) -> None:
        if not isinstance(options, Mapping | None):
            raise PPBatchError(
                f"storage_options takes a dict of names and values, not {type(options).__name__}."
            )
        if is_url(work_dir):
            raise PPBatchError("work_dir must be a local folder, not a URL. Name one, or leave it out.")
        self._options, self.work_dir = dict(options or {}), work_dir
        self._idle = set(self._options)

    def address(self, url: FilePath) -> Address:
        from ppbatch.io.stores.addresses import parse_url

        address, used = parse_url(_URL.sub(r"\1//", os.fsdecode(url), count=1), self._options)
        self._idle -= used
        return address

    def identity(self, path: FilePath) -> str:
        """The same for every spelling of one path or URL."""
        return str(self.address(path)) if is_url(path) else os.path.realpath(os.path.expanduser(path))

    def refuse_idle_options(self) -> None:
        """Called once every path of the run has been seen."""
        if self._idle:
            from ppbatch.io.stores.settings import idle_option

            raise idle_option(min(self._idle, key=str))
