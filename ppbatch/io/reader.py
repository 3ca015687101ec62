"""The one way in: any `data`, with the columns that the user named, to a Source."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import common_type, holds_text, named
from ppbatch.io.convert.only import Only, is_among
from ppbatch.io.convert.plan import Plan, PlannedPiece
from ppbatch.io.convert.roles import Roles, assign_roles, check_options, names_given
from ppbatch.io.convert.spellings.text_numbers import Numbers
from ppbatch.io.convert.survey import find_coding, find_dates, find_spellings
from ppbatch.io.formats.detection import Format
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.locations import Storage
from ppbatch.io.raw_rows import ColumnChoice, Context, Notices, Section, Table, Wanted, reading
from ppbatch.io.sources.bare_sample import bare_sample
from ppbatch.io.sources.file_table import FileTable
from ppbatch.io.sources.files import Listing, find_files
from ppbatch.io.sources.frames import FrameTable, open_frame
from ppbatch.io.sources.partitions import PartitionReader, is_dask_frame, open_partitions
from ppbatch.io.sources.sequences import GROUP, sequence_frame
from ppbatch.io.sources.slips import refuse_cells, refuse_columnless
from ppbatch.io.typed_rows import Source, Timing, batches_of
from ppbatch.options import SampleOptions, pick

_FORMATS_WITH_OPTION = {
    "sheet": (Format.WORKBOOK,),
    "separator": (Format.DELIMITED,),
    "encoding": (Format.DELIMITED, Format.JSON_LINES),
}


def open_source(
    data: Any,
    value: Any,
    by: Any,
    options: SampleOptions,
    *,
    batch_rows: int,
    scratch: Callable[[], Path],
    only: pl.DataFrame | None = None,
    client: Any = None,
    notices: Notices | None = None,
    is_sent: bool = False,
    memory_limit: int | None = None,
    storage: Storage | None = None,
) -> Source:
    """Open and check the input.

    `scratch` gives a temporary folder, `only` holds the keys to keep, and `client` computes a dask DataFrame.
    Its partitions share `notices`. `is_sent` says that other machines may read the pieces.
    """
    options = pick(SampleOptions, options)
    notices = notices or Notices()
    is_unnamed = value is None and by is None and only is None
    if is_unnamed and (sample := bare_sample(data, options, batch_rows, notices)):
        return sample
    refuse_cells(value, by, options)
    check_options(options)
    if is_dask_frame(data):
        return open_partitions(data, partition_reader(value, by, options, batch_rows, only), client)
    context = Context(
        options,
        names_given(value, by, options),
        batch_rows,
        scratch,
        notices,
        memory_limit,
        is_sent=is_sent,
        storage=storage or Storage(),
    )
    listing = _files_in(data, context)
    files = listing.files
    _refuse_idle_options(options, files)
    table: Table | None = FileTable(files, context) if files else open_frame(data, context)
    if table is None:
        table = FrameTable(sequence_frame(data, context), batch_rows)
        by = GROUP if by is None and GROUP in table.schema else by
    refuse_columnless(table.schema)
    roles = assign_roles(table.schema, value, by, options, getattr(table, "labels", ()))
    numbers = frozenset(column.root for column in roles.number_columns)
    sections = table.select(ColumnChoice(roles.roots, numbers, _early_conditions(roles, table.schema, only)))
    # A file without rows may have any types.
    sections = [section for section in sections if section.pieces] or sections[:1]
    plans = _plans(sections, roles, context)
    key_types = _key_types(sections, plans)
    key_schema = pl.Schema({**key_types, "variable": pl.String()}) if roles.adds_variable else key_types
    wanted = None if only is None else Only.of(only, key_schema, roles.adds_variable)
    sizes = [section.rows for section in sections]
    pieces = [
        piece
        for plan, found in zip(plans, sections, strict=True)
        for piece in plan.applied_to(found.pieces, key_types, wanted)
    ]
    return Source(
        key_schema,
        tuple(column.name for column in roles.values),
        pieces,
        None if None in sizes else sum(filter(None, sizes)) * len(roles.values),
        tuple(map(Path, listing.protected)),
        any(item.is_copy for item in files) or any(item.is_copy for item in sections),
        functools.partial(_has_rows, sections),
        listing if files else None,
        timing=None if only is not None else _timing(roles, key_types, pieces, table.schema, files),
    )


def _timing(
    roles: Roles,
    key_types: pl.Schema,
    pieces: Sequence[PlannedPiece],
    schema: pl.Schema,
    files: Sequence[InputFile],
) -> Timing | None:
    """By the windows, or else by the last key that holds dates or times."""
    dated = [key for key in roles.key_columns if isinstance(key_types.get(key.name), pl.Date | pl.Datetime)]
    if (column := roles.time or next(reversed(dated), None)) is None:
        return None
    key = column.name if roles.time is None else "time"
    is_text = any(file.format in _FORMATS_WITH_OPTION["encoding"] for file in files)
    counters = [functools.partial(piece.count_times, column, key) for piece in pieces]
    return Timing(key, counters, not (is_text or holds_text(column.dtype(schema))), PlannedPiece.at_time)


def _has_rows(sections: Sequence[Section]) -> bool:
    for section in sections:
        wanted = Wanted(dict.fromkeys(section.schema, pl.String()))
        for raw_batch in batches_of(section.unfiltered or section.pieces):
            with raw_batch.reading():
                if raw_batch.scan(wanted).head(1).collect().height:
                    return True
    return False


def partition_reader(
    value: Any, by: Any, options: SampleOptions, batch_rows: int, only: pl.DataFrame | None
) -> PartitionReader:
    return PartitionReader(
        functools.partial(
            open_source,
            value=value,
            by=by,
            options=options,
            batch_rows=batch_rows,
            scratch=_no_scratch,
            only=only,
            notices=Notices(),
        )
    )


def _no_scratch() -> Path:
    raise AssertionError("A frame in memory needs no temporary files.")


def _files_in(data: Any, context: Context) -> Listing:
    if isinstance(data, Listing):
        return data
    items = data if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return Listing()
    return find_files(items, context)


def _refuse_idle_options(options: SampleOptions, files: Sequence[InputFile]) -> None:
    present = {file.format for file in files}
    for name, formats in _FORMATS_WITH_OPTION.items():
        if options.get(name) is not None and present.isdisjoint(formats):
            kinds = " and ".join(kind.value for kind in formats)
            raise PPBatchError(f"{name} applies only to {kinds} files, and the input has none. Leave it out.")


def _early_conditions(roles: Roles, schema: pl.Schema, only: pl.DataFrame | None) -> tuple[pl.Expr, ...]:
    """Return the conditions that mean the same on the raw columns as on the converted ones."""
    converted = {column.root for column in roles.number_columns if holds_text(schema[column.root])}
    if roles.time is not None and not schema[roles.time.root].is_temporal():
        converted.add(roles.time.root)
    types = {name: column.dtype(schema) for name, column in roles.mentioned.items()}
    conditions = [test for condition in roles.where for test in condition.early_tests(types)]
    plain = {column.name for column in roles.key_columns if not column.fields}
    for column in [] if only is None else only.get_columns():
        if column.name in plain and column.dtype == schema[column.name]:
            conditions.append(is_among(named(column.name), column))
    return tuple(test for test in conditions if converted.isdisjoint(test.meta.root_names()))


def _plans(sections: Sequence[Section], roles: Roles, context: Context) -> list[Plan]:
    spellings = find_spellings(sections, roles, context)
    has_text = any(isinstance(found, Numbers) for mapping in spellings for found in mapping.values())
    if context.options["decimal"] is not None and not (has_text or any(found.untyped for found in sections)):
        raise PPBatchError("decimal describes numbers written as text, and the input has none. Leave it out.")
    dates = find_dates(sections, spellings, roles, context)
    coding = find_coding(sections, roles, context)
    return [
        Plan(roles, context.options, section.schema, mapping, context.notices, dated, coding)
        for section, mapping, dated in zip(sections, spellings, dates, strict=True)
    ]


def _key_types(sections: Sequence[Section], plans: Sequence[Plan]) -> pl.Schema:
    owners: dict[str, dict[pl.DataType, str]] = {}
    for section, plan in zip(sections, plans, strict=True):
        with reading(section.name):
            types = plan.own_key_types()
        for name, dtype in types.items():
            owners.setdefault(name, {}).setdefault(dtype, section.name)
    return pl.Schema({name: common_type(name, found) for name, found in owners.items()})
