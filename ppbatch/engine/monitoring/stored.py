"""The results of `monitor` as a stored format, and the reading of earlier ones as `past`."""

import contextlib
import functools
import io
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import polars as pl

from ppbatch import progress
from ppbatch.analysis.rows.columns import result_names
from ppbatch.analysis.rows.profile import PERCENTILE_NAMES
from ppbatch.engine.monitoring.past_files import files_of
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.errors import PPBatchError
from ppbatch.io.columns import holds_text, named
from ppbatch.io.formats.detection import Format
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.locations import overlapped
from ppbatch.io.raw_rows import copy_failure, reading
from ppbatch.io.sources.frames import is_instance
from ppbatch.io.typed_rows import Source

if TYPE_CHECKING:
    from ppbatch.io.stores.objects import StoredObject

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
_REMEDY = "Use the same settings, or start a new past from the raw rows."


@dataclass(frozen=True, eq=False)
class StoredRows:
    """One file or frame of earlier results. `scan` gives them with today's types, keys first.

    `may_meet` is false if a condition can be ruled out without `scan`, which may have to fetch the rows.
    """

    name: str
    scan: Callable[[], pl.LazyFrame]
    identity: str | None = None
    has_settings: bool = False
    is_unchanged: Callable[[], bool] = lambda: True
    may_meet: Callable[[pl.Expr], bool] = lambda _: True

    @functools.cached_property
    def rows(self) -> pl.LazyFrame:
        return self.scan()

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        with reading(self.name):
            yield
            if not self.is_unchanged():
                raise PPBatchError(f"{self.name} changed while it was read. Run again once it is complete.")


def open_past(
    monitoring: Monitoring, source: Source, scratch: Callable[[], Path], *, quiet: bool = False
) -> list[StoredRows]:
    """Refuse results that were made with other keys, or with other settings where they record them."""
    if (past := monitoring.past) is None:
        return []
    if is_instance(past, "pandas", "DataFrame") or is_instance(past, "pyarrow", "Table"):
        with reading("past"):
            past = pl.DataFrame(past)
    if isinstance(past, pl.DataFrame | pl.LazyFrame):
        with reading("past"):
            rows = _typed(past.lazy(), source.key_schema, "past")
        return [StoredRows("past", lambda: rows)]
    files, settings = files_of(past, monitoring.storage), monitoring.describe(source)

    def open_file(identity: str) -> StoredRows:
        with reading(file := files[identity]):
            if isinstance(file, Path):
                return _on_disk(file, identity, source.key_schema, settings)
            return _in_store(file, source.key_schema, settings, scratch)

    if not files and not quiet:
        progress.notify("past holds no results yet, so this run starts the history.")
    return list(overlapped(open_file, files, not all(isinstance(file, Path) for file in files.values())))


def _on_disk(path: Path, identity: str, key_schema: pl.Schema, settings: Mapping[str, Any]) -> StoredRows:
    version = _version_of(path)
    with open(path, "rb") as file:
        has_settings = _has_settings(file, settings, str(path))
    rows = _typed(pl.scan_parquet(path, glob=False, hive_partitioning=False), key_schema, str(path))
    return StoredRows(str(path), lambda: rows, identity, has_settings, lambda: _version_of(path) == version)


def _in_store(
    stored: "StoredObject", key_schema: pl.Schema, settings: Mapping[str, Any], scratch: Callable[[], Path]
) -> StoredRows:
    """Its footer is checked at once. A run reads the rows several times, so they are copied, if needed."""
    from ppbatch.io.formats.parquet_footer import read_footer
    from ppbatch.io.formats.parquet_ranges import may_meet, ranges_of
    from ppbatch.io.formats.parquet_stream import read_metadata

    name = str(stored)
    footer = b"PAR1" + read_footer(InputFile(stored, name, stored.size, Format.PARQUET))
    has_settings = _has_settings(io.BytesIO(footer), settings, name)
    outline = pl.scan_parquet(footer)
    _typed(outline, key_schema, name)
    types = outline.collect_schema()
    times = ranges_of(read_metadata(footer), "time", types["time"])

    def scan() -> pl.LazyFrame:
        try:
            with tempfile.NamedTemporaryFile(dir=scratch(), delete=False) as copy:
                stored.copy_to(copy)
        except OSError as error:
            raise copy_failure(name, error) from error
        return _typed(pl.scan_parquet(copy.name, glob=False, hive_partitioning=False), key_schema, name)

    def has_room_for(test: pl.Expr) -> bool:
        return any(may_meet([test], {"time": times}, types, len(times)))

    return StoredRows(name, scan, name, has_settings, may_meet=has_room_for)


def _has_settings(file: BinaryIO, settings: Mapping[str, Any], name: str) -> bool:
    if (record := pl.read_parquet_metadata(file).get("ppbatch")) is not None:
        _check_record(json.loads(record), settings, name)
    return record is not None


def _version_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _check_record(record: Mapping[str, Any], settings: Mapping[str, Any], path: str) -> None:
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
