"""The files and objects that `past` names."""

from __future__ import annotations

import contextlib
import glob
import os
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, TypeVar

from ppbatch.errors import PPBatchError
from ppbatch.io.locations import Storage, is_url
from ppbatch.options import FilePath

if TYPE_CHECKING:
    from ppbatch.io.stores.addresses import Address
    from ppbatch.io.stores.objects import StoredObject

_File = TypeVar("_File")
_SUFFIXES = (".parquet", ".pq")


def make_room(past: Any, output: Any) -> None:
    """On the first night, the folder that is both the past and the output's home is yet to be made."""
    is_local = isinstance(output, str | os.PathLike) and not is_url(output)
    if is_local and isinstance(past, str | os.PathLike | list | tuple):
        home = Path(output).expanduser().absolute().parent
        paths = (Path(item).expanduser().absolute() for item in _items(past) if not is_url(item))
        if any(home.is_relative_to(path.parent if glob.has_magic(path.name) else path) for path in paths):
            with contextlib.suppress(OSError):  # The check of the output then says what is wrong.
                home.mkdir(parents=True, exist_ok=True)


def _items(past: Any) -> Sequence[FilePath]:
    items = past if isinstance(past, list | tuple) else [past]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise PPBatchError(
            "past takes paths, or one frame of earlier results. Join several frames with concat."
        )
    # It would pass for a folder, and an empty one starts the history anew each night.
    if "" in items:
        raise PPBatchError("past='' names no file or folder. Give the folder of results.")
    return items


def files_of(past: Any, storage: Storage) -> dict[str, Path | StoredObject]:
    """Each under the name that `Storage.identity` gives it."""
    found: dict[str, Path | StoredObject] = {}
    for item in _items(past):
        if is_url(item):
            found |= {str(stored): stored for stored in _in_store(storage.address(item))}
        else:
            found |= {os.path.realpath(path): path for path in _on_disk(Path(item).expanduser())}
    return found


def _on_disk(path: Path) -> list[Path]:
    if path.is_file():
        return _named_alone(path)
    if path.is_dir():
        files = (file for file in path.rglob("*") if not _is_hidden(file.relative_to(path).parts))
        return _results_among(sorted(filter(Path.is_file, files)))
    if glob.has_magic(str(path)):
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)))
        below = [file for match in matches if match.is_dir() for file in _on_disk(match)]
        return _results_among([match for match in matches if match.is_file()]) + below
    return _nothing_at(path)


def _in_store(address: Address) -> list[StoredObject]:
    if not isinstance(found := address.find(), list):
        return _named_alone(found)
    if found or address.is_glob:
        return _results_among([stored for names, stored in found if not _is_hidden(names)])
    return _nothing_at(address)


def _suffix(file: object) -> str:
    return PurePath(str(file)).suffix.lower()


def _named_alone(file: _File) -> list[_File]:
    if _suffix(file) not in _SUFFIXES:
        raise _not_parquet(file)
    return [file]


def _nothing_at(place: object) -> list[Any]:
    if _suffix(place) in _SUFFIXES:
        raise PPBatchError(f"The past {place} does not exist. Check its name, or name the folder of results.")
    return []


def _results_among(files: Sequence[_File]) -> list[_File]:
    results = [file for file in files if _suffix(file) in _SUFFIXES]
    if not results and (table := next((file for file in files if _suffix(file) == ".csv"), None)):
        raise _not_parquet(table)
    return results


def _not_parquet(file: object) -> PPBatchError:
    return PPBatchError(
        f"past takes Parquet results, which keep their types, unlike {file}. Write those with -o."
    )


def _is_hidden(names: Sequence[str]) -> bool:
    return any(name.startswith(".") for name in names)
