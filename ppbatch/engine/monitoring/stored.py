"""The results of `monitor` as a stored format, and the reading of earlier ones as `past`."""

import contextlib
import glob
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch import progress
from ppbatch.analysis.rows.columns import result_names
from ppbatch.analysis.rows.profile import PERCENTILE_NAMES
from ppbatch.errors import PPBatchError
from ppbatch.io.columns import holds_text, named
from ppbatch.io.raw_rows import reading
from ppbatch.io.sources.frames import is_instance

# It covers the columns, the profile and the score's definition, since scores are pooled across runs.
MONITOR_FORMAT_VERSION = 1
COLUMNS: dict[str, Any] = {
    "status": pl.String,
    "n": pl.Int64,
    "n_dropped": pl.Int64,
    "n_reference": pl.Int64,
    "score": pl.Float64,
    "p_value": pl.Float64,
    "flagged": pl.Boolean,
    "change": pl.String,
    "resolution": pl.Float64,
    **dict.fromkeys(PERCENTILE_NAMES, pl.Float64),
}
_SUFFIXES = (".parquet", ".pq")
_REMEDY = "Use the same settings, or start a new past from the raw rows."


@dataclass(frozen=True, eq=False)
class StoredRows:
    """One file or frame of earlier results. `rows` has them with today's types, keys first."""

    name: str
    rows: pl.LazyFrame
    path: Path | None
    version: tuple[int, ...] | None
    has_settings: bool = False

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        with reading(self.name):
            yield
            if self.path is not None and _version_of(self.path) != self.version:
                raise PPBatchError(f"{self.name} changed while it was read. Run again once it is complete.")


def open_past(past: Any, key_schema: pl.Schema, settings: Mapping[str, Any]) -> list[StoredRows]:
    """Refuse results that were made with other keys, or with other `settings` where they record them."""
    if past is None:
        return []
    if is_instance(past, "pandas", "DataFrame") or is_instance(past, "pyarrow", "Table"):
        with reading("past"):
            past = pl.DataFrame(past)
    if isinstance(past, pl.DataFrame | pl.LazyFrame):
        with reading("past"):
            return [StoredRows("past", _typed(past.lazy(), key_schema, "past"), None, None)]
    opened = []
    for path in files_of(past):
        with reading(path):
            version = _version_of(path)
            with open(path, "rb") as file:
                record = pl.read_parquet_metadata(file).get("ppbatch")
            if record is not None:
                _check_record(json.loads(record), settings, path)
            rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            opened.append(
                StoredRows(str(path), _typed(rows, key_schema, str(path)), path, version, record is not None)
            )
    if not opened:
        progress.notify("past holds no results yet, so this run starts the history.")
    return opened


def make_room(past: Any, output: Any) -> None:
    """On the first night, the folder that is both the past and the output's home is yet to be made."""
    if isinstance(output, str | os.PathLike) and isinstance(past, str | os.PathLike | list | tuple):
        home = Path(output).expanduser().absolute().parent
        if any(
            home.is_relative_to(path.parent if glob.has_magic(path.name) else path)
            for path in map(Path.absolute, _paths(past))
        ):
            with contextlib.suppress(OSError):  # The check of the output then says what is wrong.
                home.mkdir(parents=True, exist_ok=True)


def _paths(past: Any) -> list[Path]:
    items = past if isinstance(past, list | tuple) else [past]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise PPBatchError(
            "past takes paths, or one frame of earlier results. Join several frames with concat."
        )
    for item in items:
        # Either would pass for a folder, and an empty one starts the history anew each night.
        if item == "":
            raise PPBatchError("past='' names no file or folder. Give the folder of results.")
        if "://" in str(item):
            raise PPBatchError("past takes local paths, not URLs. Copy the results here, or give a frame.")
    return [Path(item).expanduser() for item in items]


def files_of(past: Any) -> list[Path]:
    found: list[Path] = []
    for path in _paths(past):
        if path.is_file():
            if path.suffix.lower() not in _SUFFIXES:
                raise _not_parquet(path)
            found.append(path)
        elif path.is_dir():
            found += _results_among(
                [file for file in path.rglob("*") if not _is_hidden(file.relative_to(path))]
            )
        elif glob.has_magic(str(path)):
            matches = [*map(Path, glob.glob(str(path), recursive=True))]
            found += _results_among(matches) + files_of(
                [match for match in sorted(matches) if match.is_dir()]
            )
        elif path.suffix.lower() in _SUFFIXES:
            raise PPBatchError(
                f"The past {path} does not exist. Check its name, or name the folder of results."
            )
    return list({os.path.realpath(path): path for path in found}.values())


def _results_among(paths: Sequence[Path]) -> list[Path]:
    files = sorted(path for path in paths if path.suffix.lower() in _SUFFIXES and path.is_file())
    if not files and (table := next((path for path in paths if path.suffix.lower() == ".csv"), None)):
        raise _not_parquet(table)
    return files


def _not_parquet(path: Path) -> PPBatchError:
    return PPBatchError(
        f"past takes Parquet results, which keep their types, unlike {path}. Write those with -o."
    )


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _version_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _check_record(record: Mapping[str, Any], settings: Mapping[str, Any], path: Path) -> None:
    if record.get("format") != "monitor":
        function = record.get("options", {}).get("function")
        raise PPBatchError(f"{path} holds results of {function}, not of monitor. Move it out of past.")
    if record["format_version"] > MONITOR_FORMAT_VERSION:
        raise PPBatchError(
            f"{path} is in format {record['format_version']} of monitor, from ppbatch {record['version']}, "
            f"and this one knows format {MONITOR_FORMAT_VERSION}. Upgrade ppbatch."
        )
    stored = record["options"]
    if differing := [name for name in settings if not _agree(stored.get(name), settings[name])]:
        was, now = (
            ", ".join(f"{name}={each.get(name)!r}" for name in differing) for each in (stored, settings)
        )
        raise PPBatchError(f"{path} was made with {was}, but this run has {now}. {_REMEDY}")


def _agree(one: Any, other: Any) -> bool:
    return sorted(one) == sorted(other) if isinstance(one, list) and isinstance(other, list) else one == other


def _typed(rows: pl.LazyFrame, key_schema: pl.Schema, name: str) -> pl.LazyFrame:
    schema, names = rows.collect_schema(), result_names(key_schema, COLUMNS)
    # A user's own columns may follow ours, but those before the status are keys.
    keys = schema.names()[: schema.names().index(names["status"])] if names["status"] in schema else None
    if keys is not None and set(keys) != set(key_schema):
        raise PPBatchError(f"{name} has the keys {keys}, but this run has {key_schema.names()}. {_REMEDY}")
    if lacking := [column for column in names.values() if column not in schema]:
        raise PPBatchError(f"{name} lacks the column {lacking[0]!r}. Give whole results of monitor as past.")
    for key, dtype in key_schema.items():
        if not _alike(schema[key], dtype):
            raise PPBatchError(
                f"The key {key!r} is {schema[key]} in {name}, but {dtype} in this run. {_REMEDY}"
            )
    types = {**key_schema, **{names[column]: dtype for column, dtype in COLUMNS.items()}}
    return rows.select(named(column).cast(dtype) for column, dtype in types.items())


def _alike(stored: pl.DataType, today: pl.DataType) -> bool:
    if isinstance(stored, pl.Datetime) and isinstance(today, pl.Datetime):
        return stored.time_zone == today.time_zone
    kinds = holds_text, lambda dtype: dtype.is_integer()
    return stored in (today, pl.Null) or any(kind(stored) and kind(today) for kind in kinds)
