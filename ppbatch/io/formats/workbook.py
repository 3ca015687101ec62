"""A sheet of an xlsx workbook, read whole by fastexcel."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError, unknown
from ppbatch.io.columns import match_name
from ppbatch.io.formats.detection import DAMAGED
from ppbatch.io.formats.header import ROWS_SAMPLED, Header, find_header
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import OpenedFile, frame_batch, join_files
from ppbatch.io.formats.table_ends import Layout, TableEnds
from ppbatch.io.formats.unit_rows import COMMENT_MARK, COMMENTS_NOTICE
from ppbatch.io.formats.workbook_limits import WorkbookLimits
from ppbatch.io.locations import Location, open_binary
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, Section, reading

_ERRORS = {
    "Div0": "#DIV/0!",
    "NA": "#N/A",
    "Name": "#NAME?",
    "Null": "#NULL!",
    "Num": "#NUM!",
    "Ref": "#REF!",
}
_ROWS_JUDGED = 1000
_MIDNIGHT = r"^(\d{4}-\d\d-\d\d) 00:00:00$"
# A length of time shows as a date just after the workbook's epoch.
_DURATION = r"^(1899-12-3[01]|190\d-\d\d-\d\d) \d\d:\d\d:\d\d"


@dataclass(frozen=True, eq=False)
class _Rows:
    frame: pl.DataFrame
    row_numbers: pl.Series
    name: str
    files: Sequence[InputFile]

    def batches(self) -> Iterator[RawBatch]:
        yield frame_batch(
            self.frame, self.name, lambda row: f"{self.name}, row {self.row_numbers[row] + 1:,}", 0
        )


class _Sheet:
    """`text` holds every cell as text, from the sheet's first row on."""

    def __init__(self, book: Any, title: str, file: InputFile, names: Sequence[str]) -> None:
        self._book, self.title, self.name = book, title, f"{file.name}, sheet {title!r}"
        with reading(self.name, DAMAGED):
            self.text = self._text()
        top = [[cell or "" for cell in row] for row in self.text.head(ROWS_SAMPLED).rows()]
        self.header: Header | None = find_header(top, names) if any(map(any, top)) else None

    def _load(self, dtype: str, positions: Sequence[int] | None = None) -> Any:
        chosen = None if positions is None else lambda column: column.index in positions
        return self._book.load_sheet(
            self.title, header_row=None, skip_rows=0, dtypes=dtype, use_columns=chosen
        )

    def _text(self) -> pl.DataFrame:
        sheet = self._load("string")
        if not sheet.width:
            return pl.DataFrame()
        cells, failures = sheet.to_arrow_with_errors()
        columns = pl.DataFrame(cells).get_columns()
        # fastexcel gives null for a formula's error, which would pass for an empty cell.
        errors: dict[int, dict[int, str]] = {}
        for failure in failures.errors if failures else []:
            row, position = failure.offset_position
            label = next((text for kind, text in _ERRORS.items() if f"({kind})" in failure.detail), "#VALUE!")
            errors.setdefault(position, {})[row] = label
        for position, labels in errors.items():
            columns[position] = columns[position].scatter(list(labels), list(labels.values()))
        frame = pl.DataFrame(columns).select(pl.all().str.strip_chars().replace("", None))
        self.first_column = next((at for at, column in enumerate(frame) if column.count()), 0)
        return frame[:, self.first_column :]

    def columns(self, positions: Sequence[int], numbers: set[int], rows: pl.Series) -> dict[int, pl.Series]:
        """Return some rows of some columns, with every digit of their numbers."""
        positions = sorted(set(positions))
        with reading(self.name, DAMAGED):
            load = functools.cache(
                lambda dtype: pl.DataFrame(self._load(dtype, [at + self.first_column for at in positions]))[
                    rows
                ]
            )
            columns = {}
            for turn, position in enumerate(positions):
                text = self.text[:, position].gather(rows)
                if position in numbers and text.count() and text.str.contains(_DURATION).all():
                    columns[position] = load("duration")[:, turn]
                elif text.cast(pl.Float64, strict=False).count():
                    columns[position] = _exact(
                        text, load("float")[:, turn], load("boolean")[:, turn], position in numbers
                    )
                else:
                    columns[position] = text.str.replace(_MIDNIGHT, "$1")
        return columns


def _exact(text: pl.Series, floats: pl.Series, truths: pl.Series, as_numbers: bool) -> pl.Series:
    """Restore the digits that fastexcel rounds away in text. Only numbers and flags convert to `truths`."""
    shown = text.cast(pl.Float64, strict=False)
    is_number = truths.is_not_null() & shown.is_not_null()
    if not as_numbers:
        return floats.cast(pl.String).zip_with(is_number & (shown != floats), text)
    if is_number.sum() == text.count():
        return floats.zip_with(is_number, shown)
    return _as_text(floats).zip_with(is_number, text)


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return cells
    if cells.dtype == pl.Duration:
        cells = cells.dt.total_microseconds() / 1e6
    # With an exponent, 1.234 cannot be taken for thousands among text cells that have decimal commas.
    return cells.cast(pl.String).str.replace(r"^([^e]*)$", "${1}e0")


def _stacked(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if any(table.schema != tables[0].schema for table in tables):
        tables = [pl.DataFrame([_as_text(column) for column in table]) for table in tables]
    return pl.concat(tables)


class WorkbookReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._context, self._partition_types = context, partition_types
        self._first: dict[Location, tuple[_Sheet, Header]] = {}

    def schema(self, file: InputFile) -> pl.Schema:
        _, header = self._first[file.path] = self._choose(file)
        return header.schema

    def _choose(self, file: InputFile) -> tuple[_Sheet, Header]:
        import fastexcel

        limits = WorkbookLimits(file, self._context.memory_limit)
        with reading(file.name, DAMAGED), open_binary(file.path) as stream:
            # As bytes, because fastexcel would go by the suffix of a path.
            book = fastexcel.read_excel(stream.read())
        titles, given = book.sheet_names, self._context.options["sheet"]
        if given is not None:
            if (title := match_name(given, titles, "sheet")) is None:
                raise unknown(f"sheet of {file.name}:", given, titles)
            titles = [title]
        limits.check_sheets(titles)
        sheets = [_Sheet(book, title, file, self._context.names) for title in titles]
        tables = [(sheet, sheet.header) for sheet in sheets if sheet.header is not None]
        if not tables:
            raise PPBatchError(
                f"{sheets[0].name if sheets else file.name} is empty. Check the file and sheet (--sheet)."
            )
        best = max(_merit(header) for _, header in tables)
        chosen = [(sheet, header) for sheet, header in tables if _merit(header) == best]
        if len(chosen) > 1:
            listed = ", ".join(repr(sheet.title) for sheet, _ in chosen)
            raise PPBatchError(
                f"{file.name} has several sheets that may be meant: {listed}. "
                "Choose one with sheet (--sheet)."
            )
        if len(tables) > 1:
            self._context.notices.tell(f"Reading {chosen[0][0].name}. Choose another with sheet (--sheet).")
        sheet, header = chosen[0]
        for notice in header.notices:
            self._context.notices.tell(f"{sheet.name} {notice}")
        return sheet, header

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]:
        return join_files((self._open(file, choice) for file in files), self._context.batch_rows)

    def _open(self, file: InputFile, choice: ColumnChoice) -> OpenedFile:
        sheet, header = self._first.pop(file.path) if file.path in self._first else self._choose(file)
        projection = Projection.of(file, dict.fromkeys(header.names), choice.columns, self._partition_types)
        ends = TableEnds(header, projection.stored, choice.numbers, sheet.name, self._context.notices)
        positions, parts = ends.first.positions, []
        for _, alike in itertools.groupby(_tables(sheet, ends), lambda table: table[0].positions):
            tables = list(alike)
            own, rows = tables[0][0].positions, pl.concat([rows for _, rows in tables])
            columns = sheet.columns(
                list(own.values()), {own[name] for name in own if name in choice.numbers}, rows
            )
            parts.append((pl.DataFrame([columns[at].alias(name) for name, at in own.items()]), rows))
        stored = _stacked([part for part, _ in parts])
        rows = pl.concat([rows for _, rows in parts])
        frame = projection.with_constants(stored.lazy(), file.partition).collect()
        step = self._context.batch_rows
        pieces = [
            _Rows(frame[at : at + step], rows[at : at + step], sheet.name, [file])
            for at in range(0, len(rows), step)
        ]
        outline = Section(sheet.name, frame.schema, (), None, frozenset(positions))
        return OpenedFile(outline, [(piece, piece.frame.height) for piece in pieces])


def _tables(sheet: _Sheet, ends: TableEnds) -> Iterator[tuple[Layout, pl.Series]]:
    """Yield each table's layout and the numbers of its rows of data."""
    text, width = sheet.text, len(ends.header.names)

    def cells(row: Sequence[str | None], least: int) -> list[str]:
        last = max((at + 1 for at, cell in enumerate(row) if cell), default=0)
        return [cell or "" for cell in row[: max(last, least)]]

    def data(layout: Layout, start: int, stop: int) -> pl.Series:
        table = text[start:stop, : len(layout.names)]
        above = table[: max(table.height - _ROWS_JUDGED, 0)]
        last = [cells(row, table.width) for row in table[above.height :].rows()]
        recurs = (lambda label: any((column == label).any() for column in above)) if above.height else None
        count = ends.data_rows(
            last, recurs, is_first=start == ends.header.first_row, before_header=stop < text.height
        )
        table = table[: above.height + count]
        filled = table.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
        is_comment = (filled == 1) & table.to_series().str.contains(f"^{COMMENT_MARK}").fill_null(False)
        if is_comment.any():
            ends.notices.tell(f"{sheet.name} {COMMENTS_NOTICE}")
        return ((filled > 0) & ~is_comment).arg_true() + start

    is_filled = pl.any_horizontal(pl.all().is_not_null())
    is_number = pl.all().cast(pl.Float64, strict=False).is_not_null() & ~pl.all().is_in(ends.header.names)
    marks = text.select(
        words=is_filled & ~pl.any_horizontal(is_number), after_gap=~is_filled.shift(fill_value=True)
    )
    layout: Layout | None = ends.first
    start = ends.header.first_row
    for at in marks["words"].arg_true():
        if at >= start and ends.is_header(
            row := cells(text.row(at), width), after_gap=marks["after_gap"][at]
        ):
            if layout is not None:
                yield layout, data(layout, start, at)
            layout, start = (
                ends.layout(row, functools.partial("{}, row {:,}".format, sheet.name, at + 1)),
                at + 1,
            )
            while (
                layout
                and start < text.height
                and ends.is_units(cells(text.row(start), len(layout.names)), layout)
            ):
                start += 1
    if layout is not None:
        yield layout, data(layout, start, text.height)


def _merit(header: Header) -> tuple[int, bool]:
    return header.names_found, any(header.numeric)
