"""A run reads one version of each file, although it opens the file many times and on many machines."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from polars.exceptions import PanicException

from ppbatch.errors import RunError, reason
from ppbatch.io.formats.detection import Format
from ppbatch.io.formats.input_file import FilePiece, InputFile
from ppbatch.io.locations import overlapped
from ppbatch.io.raw_rows import RawBatch, RawPiece, Section, reading

# Only workers read Parquet and Arrow in full, so this process must not. Text it reads in any case.
_SAMPLED_FORMATS = (Format.PARQUET, Format.ARROW)
_MOST_BYTES_DIGESTED = 1 << 28
_BLOCK_BYTES = 1 << 16


class Stamp(NamedTuple):
    """The device is left out, as each machine numbers a shared file system in its own way."""

    size: int
    inode: int
    modified: int
    changed: int

    @classmethod
    def of(cls, status: os.stat_result) -> Stamp:
        return cls(status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


class LocalVersion(NamedTuple):
    """`digest` covers every `stride`-th block of the content, and lets a copy with another stamp pass."""

    stamp: Stamp
    digest: bytes | None = None
    stride: int = 1

    def is_at(self, path: str) -> bool:
        found = Stamp.of(os.stat(path))
        if found == self.stamp:
            return True
        if self.digest is None or found.size != self.stamp.size:
            return False
        return _digest_of_copy(path, found, self.stride) == self.digest

    def portable(self, path: str, stride: int) -> LocalVersion:
        return LocalVersion(self.stamp, _digest(path, self.stamp, stride), stride)


def _digest(path: str, stamp: Stamp, stride: int) -> bytes:
    digest = hashlib.sha256()
    with open(path, "rb") as stream:
        starts = range(0, stamp.size, _BLOCK_BYTES * stride)
        # The end of a Parquet file has the sizes and ranges of its columns.
        for start in starts if stride == 1 else [*starts, max(stamp.size - _BLOCK_BYTES, 0)]:
            stream.seek(start)
            digest.update(stream.read(_BLOCK_BYTES))
    return digest.digest()


_digest_of_copy = functools.lru_cache(maxsize=1 << 14)(_digest)


def for_other_machines(files: Sequence[InputFile]) -> list[InputFile]:
    """Give the files versions that a faithful copy has too."""
    sampled = (file for file in files if file.format in _SAMPLED_FORMATS and not file.is_remote)
    stride = sum(file.size for file in sampled) // _MOST_BYTES_DIGESTED + 1

    def portable(file: InputFile) -> InputFile:
        if file.version is None:
            return file
        with reading(file.name):
            version = file.version.portable(file.path, stride if file.format in _SAMPLED_FORMATS else 1)
        return replace(file, version=version)

    return [portable(file) for file in files]


def check_versions(files: Sequence[InputFile]) -> None:
    for _ in overlapped(_check_version, files, len(files) > 1 and any(file.is_remote for file in files)):
        pass


def _check_version(file: InputFile) -> None:
    try:
        if file.version is not None and not file.version.is_at(file.path):
            raise _changed(file)
    except OSError as error:
        raise _lost(file, error) from error


def _changed(file: InputFile) -> RunError:
    if worker := _worker():
        return RunError(
            f"{file.name} on the dask worker {worker} is not the version that this run opened. "
            "Give every worker the same file, and keep it unchanged during the run."
        )
    return RunError(f"{file.name} changed during the run. Run again once it is written, or on a copy.")


def _lost(file: InputFile, error: OSError) -> RunError:
    if worker := _worker():
        return RunError(
            f"Cannot read {file.name} on the dask worker {worker}: {reason(error)}. "
            f"Every worker needs it at {file.path} until the run ends."
        )
    return RunError(
        f"Cannot read {file.name} any more: {reason(error)}. Keep it in place until the run ends."
    )


def _worker() -> str | None:
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):
            return str(distributed.get_worker().address)
    return None


@dataclass(frozen=True, eq=False)
class _Pinned:
    """A piece whose rows count only if its files are still the same once they have been read."""

    piece: RawPiece
    files: Sequence[InputFile]

    def batches(self) -> Iterator[RawBatch]:
        check = functools.partial(check_versions, self.files)
        # Each check of an object costs a request. Opening it is one, and it cannot end early unnoticed.
        check_disks = functools.partial(check_versions, [file for file in self.files if not file.is_remote])
        check_disks()
        try:
            for raw_batch in self.piece.batches():
                yield replace(raw_batch, check=check)
        except (Exception, PanicException):
            check()
            raise
        # A stream is read as it is iterated, and one that was cut short may just end.
        check_disks()


def pinned(section: Section) -> Section:
    def pin(pieces: Sequence[RawPiece]) -> list[RawPiece]:
        return [_Pinned(piece, cast(FilePiece, piece).files) for piece in pieces]

    return replace(section, pieces=pin(section.pieces), unfiltered=pin(section.unfiltered))
