"""Files of any formats as one table, with a column for each level of key=value folders."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import polars as pl

from ppbatch.io.columns import named
from ppbatch.io.convert.spellings.text_keys import KeySurvey
from ppbatch.io.formats.detection import Format
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.raw_rows import ColumnChoice, Context, Section, checked_after
from ppbatch.io.sources.versions import check_versions, for_other_machines, pinned


class FormatReader(Protocol):
    def __init__(self, context: Context, partition_types: pl.Schema) -> None: ...

    def schema(self, file: InputFile) -> pl.Schema: ...

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]: ...


def _reader_of(kind: Format) -> type[FormatReader]:
    # Imported here, so that a run pays at start-up only for the formats that it reads.
    match kind:
        case Format.PARQUET:
            from ppbatch.io.formats.parquet import ParquetReader

            return ParquetReader
        case Format.ARROW:
            from ppbatch.io.formats.arrow_ipc import ArrowReader

            return ArrowReader
        case Format.DELIMITED:
            from ppbatch.io.formats.text.delimited import DelimitedReader

            return DelimitedReader
        case Format.JSON_LINES:
            from ppbatch.io.formats.text.json_lines import JsonLinesReader

            return JsonLinesReader
        case Format.WORKBOOK:
            from ppbatch.io.formats.workbook import WorkbookReader

            return WorkbookReader


class FileTable:
    """`labels` names the columns that come from folders' names."""

    def __init__(self, files: Sequence[InputFile], context: Context) -> None:
        self._partitions = _partition_frame(files)
        if self._partitions.width:
            files = [
                replace(file, partition={name: row[name] for name in file.partition})
                for file, row in zip(files, self._partitions.iter_rows(named=True), strict=True)
            ]
        self._files, self._is_sent = files, context.is_sent
        types = self._partitions.schema
        self._readers = {kind: _reader_of(kind)(context, types) for kind in {file.format for file in files}}
        with checked_after(functools.partial(check_versions, files[:1])):
            stored = self._readers[files[0].format].schema(files[0])
        self.labels = [name for name in types if name not in stored]
        self.schema = pl.Schema({**stored, **{name: types[name] for name in self.labels}})

    def select(self, choice: ColumnChoice) -> list[Section]:
        sections, wanted = list[Section](), self._unpruned(choice.conditions)
        with checked_after(functools.partial(check_versions, wanted)):
            described = for_other_machines(wanted) if self._is_sent else wanted
            for kind, files in itertools.groupby(described, lambda file: file.format):
                found = self._readers[kind].select(list(files), choice)
                # A workbook's pieces carry their rows, so they never open the file again.
                sections += found if kind is Format.WORKBOOK else map(pinned, found)
        return sections

    def _unpruned(self, conditions: Sequence[pl.Expr]) -> Sequence[InputFile]:
        """Leave out the files whose folders fail a condition. One always stays, to give the types."""
        if not self.labels:
            return self._files
        folders = self._partitions.select(map(named, self.labels))
        kept = pl.repeat(True, folders.height, eager=True)
        for condition in conditions:
            # A condition that needs a stored column fails here, and is left to the plan.
            with suppress(pl.exceptions.PolarsError):
                kept &= folders.select(condition).to_series().fill_null(False)
        complete = (len(file.partition) == self._partitions.width for file in self._files)
        files = [
            file for file, keep, known in zip(self._files, kept, complete, strict=True) if keep or not known
        ]
        return files or self._files[:1]


def _partition_frame(files: Sequence[InputFile]) -> pl.DataFrame:
    columns = []
    for name in dict.fromkeys(name for file in files for name in file.partition):
        text = pl.Series(name, [file.partition.get(name) for file in files], pl.String)
        survey = KeySurvey()
        survey.see(text)
        spelling = survey.spelling()
        columns.append(text if spelling is None else spelling.convert(text))
    return pl.DataFrame(columns)
