"""Files that appear whole or not at all."""

from __future__ import annotations

import errno
import hashlib
import os
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ppbatch.claims import claim, is_abandoned
from ppbatch.errors import PPBatchError, RunError, reason
from ppbatch.io.locations import Storage, is_url
from ppbatch.options import FilePath

if TYPE_CHECKING:
    from ppbatch.io.stores.uploads import Upload


def check_output(
    path: FilePath,
    inputs: Sequence[Path],
    suffixes: Sequence[str] = (".parquet", ".pq", ".csv"),
    storage: Storage | None = None,
) -> Path | Upload:
    """Return the absolute path, or the place in a store, of an output that can be written and is no input."""
    if not isinstance(path, str | os.PathLike):
        raise PPBatchError(f"output must be a path, not {type(path).__name__}. Name the file to write.")
    if os.fspath(path) in ("-", "/dev/stdout"):
        remedy = "Leave out -o, and a pipe gets the table as CSV" if ".csv" in suffixes else "Name a file"
        raise PPBatchError(
            f"The output must be a file that ends in {' or '.join(suffixes)}, not standard output. {remedy}."
        )
    if is_url(path):
        return _checked_upload(path, inputs, suffixes, storage or Storage())
    target = Path(os.path.expanduser(path)).absolute()
    if os.path.isdir(target):
        raise PPBatchError(
            f"The output {path} is a folder. Name a file, such as {target / 'fits'}{suffixes[0]}."
        )
    _check_suffix(path, target.suffix, suffixes)
    folder = Path(os.path.realpath(target)).parent
    if not os.path.isdir(folder):
        raise PPBatchError(f"The folder {folder} does not exist. Create it, or write the output elsewhere.")
    try:
        if target.exists():
            _check_replaceable(target, inputs)
        # Permission bits do not tell about read-only mounts, quotas or access lists.
        with _temporary_beside(Path(os.path.realpath(target))) as probe:
            probe.touch()
    except OSError as error:
        raise PPBatchError(f"Cannot write {path}: {reason(error)}. Write the output elsewhere.") from error
    return target


def _checked_upload(
    url: FilePath, inputs: Sequence[Path], suffixes: Sequence[str], storage: Storage
) -> Upload:
    from ppbatch.io.stores.uploads import Upload

    upload = Upload(storage.address(url), Path(storage.work_dir or tempfile.gettempdir()).expanduser())
    _check_suffix(upload, upload.suffix, suffixes)
    if Path(str(upload)) in inputs:
        raise _also_an_input(upload)
    upload.try_writing()
    return upload


def _check_suffix(output: object, suffix: str, suffixes: Sequence[str]) -> None:
    if suffix.lower() not in suffixes:
        raise PPBatchError(
            f"Cannot tell the format of the output {output}. End it in {' or '.join(suffixes)}."
        )


def _also_an_input(output: object) -> PPBatchError:
    return PPBatchError(f"The output {output} is also an input. Write it to another name or folder.")


def _check_replaceable(target: Path, inputs: Sequence[Path]) -> None:
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise _also_an_input(target)
    if not target.is_file():
        raise PPBatchError(f"The output {target} is not a regular file. Write it to another name.")
    if not os.access(target, os.W_OK):
        raise PPBatchError(f"The output {target} is read-only. Remove it, or write to another name.")


@contextmanager
def atomic_file(path: FilePath | Upload) -> Iterator[Path]:
    """Yield a hidden path, whose file takes the place of `path` if the block succeeds."""
    try:
        with _moved(path) if isinstance(path, str | os.PathLike) else _uploaded(path) as temporary:
            yield temporary
    except PPBatchError:
        raise
    except Exception as error:
        if (cause := _system_failure(error)) is None:
            raise
        raise RunError(f"Cannot write {path}: {cause}. Free some space, or write elsewhere.") from error


@contextmanager
def _moved(path: FilePath) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    with _temporary_beside(target) as temporary:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        with suppress(FileNotFoundError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)


@contextmanager
def _uploaded(upload: Upload) -> Iterator[Path]:
    with _temporary_beside(upload.folder / "upload") as temporary:
        temporary.touch(0o600, exist_ok=False)  # Other users may share the folder.
        yield temporary
        upload.send(temporary)


def _system_failure(error: Exception) -> str | None:
    """Return the operating system's complaint, which polars may have wrapped in an error of its own."""
    if isinstance(error, OSError) and error.errno in errno.errorcode:
        return os.strerror(error.errno or 0)
    if code := re.search(r"os error (\d+)|\[[Ee]rrno (\d+)\]", str(error)):
        return os.strerror(int(code[1] or code[2]))
    return reason(error) if isinstance(error, OSError) else None


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Yield a path that is removed afterwards, and locked meanwhile so that no other run clears it."""
    # A digest, because the output's own name may already be as long as the file system allows.
    prefix = f".ppbatch-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    for lock in target.parent.glob(f"{prefix}*.lock"):
        if is_abandoned(lock, [lock.with_suffix(".tmp")]):
            _remove(lock.with_suffix(".tmp"), lock)
    lock = target.with_name(f"{prefix}{secrets.token_hex(8)}.lock")
    try:
        with claim(lock):
            yield lock.with_suffix(".tmp")
    finally:
        _remove(lock.with_suffix(".tmp"), lock)


def _remove(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
