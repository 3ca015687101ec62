"""Paths, URLs, globs, folders and standard input to a list of files."""

from __future__ import annotations

import glob
import itertools
import os
import re
import stat
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import unquote

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.detection import Format, declared_format, sniff
from ppbatch.io.formats.input_file import InputFile, Version
from ppbatch.io.locations import Location, is_file, is_url, open_binary, overlapped
from ppbatch.io.raw_rows import Context, copy_failure, reading
from ppbatch.io.sources.own_results import is_own_result
from ppbatch.io.sources.versions import LocalVersion, Stamp
from ppbatch.options import FilePath

if TYPE_CHECKING:
    from ppbatch.io.stores.addresses import Address

_Answer = TypeVar("_Answer")

_DELTA_LOG = "_delta_log"
_STDIN = "/dev/stdin"
_COPY_BYTES = 1 << 20
_MOST_SKIPPED_LISTED = 5
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_PLAIN_TEXT = re.compile(r"\.(txt|dat)(\.\w+)?$", re.IGNORECASE)
_MARKER = re.compile(r"\..*|~\$.*|_[^.]*|_.*\.crc|Thumbs\.db|desktop\.ini|.*_\$folder\$")


@dataclass(frozen=True, eq=False)
class Listing:
    """The files to read. `passed_over` are the tables in other formats that lie among them."""

    files: Sequence[InputFile] = ()
    passed_over: list[str] = field(default_factory=list)

    @property
    def protected(self) -> list[str]:
        """The user's data, which no output may replace."""
        return [*(original for file in self.files if (original := file.original)), *self.passed_over]


def find_files(given: Sequence[FilePath], context: Context) -> Listing:
    files: dict[str, InputFile] = {}
    passed_over: list[str] = []
    for item in given:
        for file in _expand(os.fsdecode(item), context, passed_over):
            if files.setdefault(str(file.path), file) is not file:
                context.notices.tell("Files that are named more than once are read once.")
    return Listing(list(files.values()), passed_over)


def _expand(given: str, context: Context, passed_over: list[str]) -> list[InputFile]:
    if given == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise PPBatchError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        copy = _copy(nullcontext(sys.stdin.buffer), "standard input", context)
        return [replace(copy, redirected_from=_STDIN if os.path.isfile(_STDIN) else None)]
    if is_url(given):
        return _in_store(context.storage.address(given), context, passed_over)
    name = given if os.path.lexists(given) else os.path.expanduser(given)
    if os.path.isdir(name):
        return _data_files(_without_results(list(_walk(name)), context), name, context, passed_over)
    if os.path.lexists(name):
        return [_file(name, context)]
    if not any(mark in name for mark in "*?["):
        raise PPBatchError(f"The file {given or repr(given)} does not exist. Check its name and folder.")
    names = [found for match in _matches(name) for found in _visit(match)]
    if not names:
        raise PPBatchError(f"No file matches {given}. Check the pattern and the working folder.")
    return _matched_files(list(dict.fromkeys(names)), name, context, passed_over)


def _in_store(address: Address, context: Context, passed_over: list[str]) -> list[InputFile]:
    if not isinstance(found := address.find(), list):
        return [_file(found, context)]
    if not found:
        raise PPBatchError(f"No object is at {address}. Check the name, in which case matters.")
    objects: list[Location] = []
    for names, stored in found:
        if _DELTA_LOG in names:
            raise _delta_table(str(stored).partition(f"/{_DELTA_LOG}")[0])
        if not any(_is_marker(name) and name not in address.parts[:-1] for name in names):
            objects.append(stored)
    if address.is_glob and objects:
        return _matched_files(objects, str(address), context, passed_over)
    return _data_files(_without_results(objects, context), str(address), context, passed_over)


def _matched_files(
    names: Sequence[Location], pattern: str, context: Context, passed_over: list[str]
) -> list[InputFile]:
    names = _without_results(names, context)
    if os.path.splitext(pattern)[1][1:].isalnum():
        return _each(lambda name: _file(name, context), names)
    return _data_files(names, pattern, context, passed_over)


def _each(ask: Callable[[Location], _Answer], names: Sequence[Location]) -> list[_Answer]:
    return list(overlapped(ask, names, bool(names) and not isinstance(names[0], str)))


def _matches(pattern: str) -> list[str]:
    """Match a glob, without entering through a wildcard the folders where writers keep unfinished work."""
    matches = sorted(glob.glob(pattern, recursive=True))
    spelled = _parts(pattern)
    folders = {os.path.dirname(match) for match in matches}
    barred = {path for path in folders if any(_is_marker(n) and n not in spelled for n in _parts(path))}
    return [match for match in matches if os.path.dirname(match) not in barred]


def _parts(path: str) -> list[str]:
    """Windows takes either slash, and its glob returns a mixture."""
    return path.replace(os.altsep or os.sep, os.sep).split(os.sep)


def _is_marker(name: str) -> bool:
    return bool(_MARKER.fullmatch(name)) and "=" not in name


def _delta_table(folder: str) -> PPBatchError:
    return PPBatchError(
        f"{folder} is a Delta table, whose folder keeps deleted rows too. Pass polars.scan_delta of it."
    )


def _visit(path: str, parents: tuple[str, ...] = ()) -> Iterator[str]:
    name = os.path.basename(path)
    if name == _DELTA_LOG:
        raise _delta_table(os.path.dirname(path))
    if not _is_marker(name):
        yield from _walk(path, parents) if os.path.isdir(path) else [path]


def _walk(folder: str, parents: tuple[str, ...] = ()) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in parents:
        return
    with reading(folder):
        entries = sorted((entry.name, entry.path, entry.is_dir()) for entry in os.scandir(folder))
    for name, path, is_folder in entries:
        if is_folder:
            yield from _visit(path, (*parents, real))
        elif not _is_marker(name):
            yield path


def _without_results(names: Sequence[Location], context: Context) -> Sequence[Location]:
    """Leave out the results of earlier runs, unless they are the only tables."""
    results = set(itertools.compress(names, _each(is_own_result, names)))
    others = [name for name in names if name not in results]
    if not results or not any(_likely_format(name) or _PLAIN_TEXT.search(str(name)) for name in others):
        return names
    context.notices.tell(f"Skipped {_listed(results)}: results of ppbatch. Name one to read it.")
    return others


def _listed(locations: Iterable[Location]) -> str:
    names = sorted(map(str, locations))
    more = len(names) - _MOST_SKIPPED_LISTED
    return ", ".join(names[:_MOST_SKIPPED_LISTED]) + f" and {more:,} more" * (more > 0)


def _data_files(
    names: Sequence[Location], where: str, context: Context, passed_over: list[str]
) -> list[InputFile]:
    """Keep the files in the commonest format, and say which are left out."""
    formats = dict(zip(names, _each(_likely_format, names), strict=True))
    tally = Counter(kind for kind in formats.values() if kind)
    if tally:
        chosen = max(Format, key=lambda kind: tally[kind])
        kept = [name for name in names if formats[name] is chosen]
    else:
        kept = [name for name in names if _PLAIN_TEXT.search(str(name))]
    if not kept:
        raise PPBatchError(
            f"{where} holds no Parquet, CSV, JSON Lines, Arrow or xlsx file. Name the files to read."
        )
    if skipped := set(names) - set(kept):
        passed_over += [
            os.path.abspath(name) if isinstance(name, str) else str(name)
            for name in skipped
            if formats[name] and not is_own_result(name)
        ]
        context.notices.tell(f"Skipped {_listed(skipped)}: not in the format of the other files in {where}.")
    return _each(lambda name: _file(name, context), kept)


def _likely_format(name: Location) -> Format | None:
    if declared := declared_format(str(name)):
        return declared
    # Hive and Trino write Parquet files without a suffix.
    if not is_file(name):
        return None
    with reading(name), open_binary(name) as stream:
        return Format.PARQUET if stream.read(4) == b"PAR1" else None


def _file(name: Location, context: Context) -> InputFile:
    if not isinstance(name, str):
        return _described(name, str(name), name.size, _partition(name.path), name)
    with reading(name):
        status = os.stat(name)
        if not stat.S_ISREG(status.st_mode):
            return _copy(open(name, "rb"), name, context)
    path = os.path.realpath(name) if os.pardir in name else os.path.abspath(name)
    return _described(path, name, status.st_size, _partition(path), LocalVersion(Stamp.of(status)))


def _described(
    path: Location, name: str, size: int, partition: dict[str, Any], version: Version | None
) -> InputFile:
    if not size:
        raise PPBatchError(f"{name} is empty. Check the step that wrote it.")
    kind = declared_format(name)
    # Parquet is checked when its footer is read, which spares opening thousands of files twice.
    kind = kind if kind is Format.PARQUET else sniff(path, name)
    return InputFile(path, name, size, kind, partition, is_copy=version is None, version=version)


def _partition(path: str) -> dict[str, str | None]:
    if "=" not in path:
        return {}
    pairs = (folder.partition("=") for folder in _parts(path)[:-1])
    return {
        unquote(key): None if text == _HIVE_NULL else unquote(text)
        for key, sign, text in pairs
        if key and sign
    }


def _copy(opened: Any, name: str, context: Context) -> InputFile:
    """Copy a pipe to the scratch folder, since the input may have to be read twice."""
    folder = context.scratch()
    try:
        with opened as source, tempfile.NamedTemporaryFile(dir=folder, delete=False) as copy:
            while block := source.read(_COPY_BYTES):
                copy.write(block)
    except OSError as error:
        raise copy_failure(name, error) from error
    return _described(copy.name, name, os.path.getsize(copy.name), {}, None)
