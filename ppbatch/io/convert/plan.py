"""The plan that turns a batch of raw rows into batches: convert text, filter, compute keys."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ppbatch.arrays import Ints
from ppbatch.errors import PPBatchError, reason
from ppbatch.io.columns import Column, named
from ppbatch.io.convert.cells import BadCell, is_missing, loses_digits, shown
from ppbatch.io.convert.conditions import MET, Condition
from ppbatch.io.convert.fill_values import FillValues, tell_of_suspected_fill
from ppbatch.io.convert.flags import Coding
from ppbatch.io.convert.only import Only
from ppbatch.io.convert.role_types import check_types
from ppbatch.io.convert.roles import Roles
from ppbatch.io.convert.spellings.counted_times import CountedTimes
from ppbatch.io.convert.spellings.limits import SIDES, looks_censored
from ppbatch.io.convert.spellings.text_numbers import Numbers, units_in
from ppbatch.io.convert.spellings.text_times import Times
from ppbatch.io.convert.survey import Spelling
from ppbatch.io.convert.unfolding import Cells, make_batch
from ppbatch.io.convert.windows import Windows, one_time, window_start
from ppbatch.io.raw_rows import Notices, RawBatch, RawPiece, Wanted
from ppbatch.io.typed_rows import Batch, LazyBatch, LimitFound, Limits
from ppbatch.options import SampleOptions

_ROW, _CELLS, _DATES = "__ppbatch_row", "__ppbatch_cells_", "__ppbatch_dates_"
_SIDES = "__ppbatch_sides_"


@dataclass(frozen=True, eq=False)
class Plan:
    """`schema` has the types of the raw rows. `key_types` are those that the keys of all files share.

    `dates` spells the text that only conditions see as dates. `limits` is as in a Source.
    """

    roles: Roles
    options: SampleOptions
    schema: pl.Schema
    spellings: Mapping[Column, Spelling]
    notices: Notices
    dates: Mapping[Column, Times]
    coding: Coding
    key_types: Mapping[str, pl.DataType] | None = None
    only: Only | None = None
    limits: Limits = Limits.NONE

    def _dtype(self, column: Column) -> pl.DataType:
        return self.spellings[column].dtype if column in self.spellings else column.dtype(self.schema)

    @functools.cached_property
    def _keys(self) -> dict[str, pl.Expr]:
        roles = self.roles
        pairs = [
            (key.name, named(key.name)) if isinstance(key, Column) else (key.meta.output_name(), key)
            for key in roles.keys
        ]
        if roles.time is not None:
            pairs.append(
                (
                    "time",
                    window_start(named(roles.time.name), self._dtype(roles.time), self.options["every"]),
                )
            )
        names = [name for name, _ in pairs] + ["variable"] * roles.adds_variable
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise PPBatchError(
                f"Two keys are named {twice!r}. Leave one out, or rename it with a polars alias."
            )
        types = self.key_types or {}
        return {name: key.cast(types[name]) if name in types else key for name, key in pairs}

    @functools.cached_property
    def _fills(self) -> FillValues:
        return FillValues.of(self.options["missing"])

    @functools.cached_property
    def _cells(self) -> list[Column]:
        roles = self.roles
        return list(dict.fromkeys(column for column in (*roles.number_columns, roles.flag) if column))

    @functools.cached_property
    def _conditions(self) -> list[tuple[Condition, dict[str, pl.DataType], dict[str, Column]]]:
        """Each condition, the types that it sees, and the text that it sees as dates."""
        found, mentioned = [], self.roles.mentioned
        for condition in self.roles.conditions:
            types = {name: self._dtype(mentioned[name]) for name in condition.names}
            dated = {name: mentioned[name] for name in condition.dated if mentioned[name] in self.dates}
            as_dates = types | {name: self.dates[column].dtype for name, column in dated.items()}
            # Dates that start with the year and the month sort as text too, for a condition that wants text.
            sorts = all(self.dates[column].patterns[0].startswith("%Y-%m") for column in dated.values())
            as_text = dated and sorts and not condition.applies_to(as_dates) and condition.applies_to(types)
            found.append((condition, types, {}) if as_text else (condition, as_dates, dated))
        return found

    @functools.cached_property
    def _dates(self) -> dict[Column, Times]:
        return {column: self.dates[column] for _, _, dated in self._conditions for column in dated.values()}

    def own_key_types(self) -> pl.Schema:
        """Check the columns' types and the expressions, on no rows at all."""
        check_types(self.roles, self._dtype)
        plain = [key.name for key in self.roles.key_columns if not key.fields]
        if not (self.spellings or self._conditions) and plain == list(self._keys):
            return pl.Schema({name: self.schema[name] for name in plain})
        for condition, seen, _ in self._conditions:
            condition.check(seen)
        empty = self._flattened(pl.LazyFrame(schema=self.schema))
        empty = empty.with_columns(
            pl.lit(None, found.dtype).alias(column.name) for column, found in self.spellings.items()
        )
        empty = empty.with_columns(
            pl.lit(None, found.dtype).alias(_DATES + column.name) for column, found in self._dates.items()
        )
        try:
            schema = self._query(empty).collect(engine="in-memory").schema
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            given = " and ".join(dict.fromkeys(item.option for item in self.roles.conditions)) or "where"
            types = ", ".join(
                f"{column.name!r} is {self._dtype(column)}" for column in self.roles.mentioned.values()
            )
            raise PPBatchError(
                f"Cannot apply by and {given}: {reason(error)}. {types and f'Note that {types}.'}".strip()
            ) from error
        if schema.get(MET, pl.Boolean) not in (pl.Boolean, pl.Null):
            raise PPBatchError(
                f"{self.roles.flag_condition} gives {schema[MET]}, not true or false. "
                "Compare it with something, or give a column's name as text."
            )
        return pl.Schema({name: schema[name] for name in self._keys})

    def _flattened(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """Give each struct field in use a column under its dotted name."""
        fields = {
            column.name: column.expression(self.schema) for column in self.roles.columns if column.fields
        }
        return rows.with_columns(**fields) if fields else rows

    def _filtered(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """Keep the rows that meet `where`, and add the column MET if the flag is a condition."""
        mentioned = self.roles.mentioned
        if aliases := {name: named(column.name) for name, column in mentioned.items() if name != column.name}:
            rows = rows.with_columns(**aliases)
        for condition, types, dated in self._conditions:
            dates = {name: named(_DATES + column.name) for name, column in dated.items()}
            apply = condition.mark if condition is self.roles.flag_condition else condition.keep
            rows = apply(rows, types, dates)
        return rows

    def _query(
        self, rows: pl.LazyFrame, *extra: str, in_place_of_keys: Mapping[str, pl.Expr | None] = {}
    ) -> pl.LazyFrame:
        rows = self._filtered(rows)
        if self.only is not None:
            rows = self.only.narrow(rows, self._keys)
        cells = {_CELLS + column.name: named(column.name) for column in self._cells}
        if self.roles.flag_condition is not None:
            cells[MET] = pl.col(MET)
        chosen = {**self._keys, **in_place_of_keys, **cells}
        rows = rows.select(*extra, *(cell.alias(name) for name, cell in chosen.items() if cell is not None))
        return rows if self.only is None else self.only.match(rows)

    def _scanned(self, raw_batch: RawBatch) -> pl.LazyFrame:
        parsed = {column.root: found.parsed_as for column, found in self.spellings.items()}
        return self._flattened(
            raw_batch.scan(Wanted({root: parsed.get(root, pl.String()) for root in self.schema}))
        )

    def _typed(self, raw_batch: RawBatch) -> tuple[pl.LazyFrame, list[str]]:
        """Return the rows, and the names of the columns that were added for the sides of limits."""
        rows = self._scanned(raw_batch)
        if not (self.spellings or self._dates):
            return rows, []
        raw = rows.collect(engine="in-memory")
        texts = {
            column: self._text(column, raw) for column in self.spellings if not self._is_parsed(column, raw)
        }
        frame = raw.with_columns(
            self.spellings[column].convert(text).alias(column.name) for column, text in texts.items()
        )
        limited = {
            column: found
            for column, text in texts.items()
            if isinstance(how := self.spellings[column], Numbers)
            and (found := how.with_limits(frame[column.name], text))
        }
        for column, (numbers, sides) in limited.items():
            frame = frame.with_columns(numbers, sides.alias(_SIDES + column.name))
        converted = [(column, frame[column.name], text) for column, text in texts.items()]
        for column, spelling in self._dates.items():
            dates = spelling.convert(text := raw[column.name].cast(pl.String))
            frame = frame.with_columns(dates.alias(_DATES + column.name))
            converted.append((column, dates, text))
        for column, cells, text in converted:
            if cells.null_count() > text.null_count():
                self._check_unconverted(raw_batch, frame, column, cells, text)
        for column in limited:
            self._check_sides(raw_batch, frame, column, texts[column])
        return self._without_invalid_ends(frame, texts).lazy(), [_SIDES + column.name for column in limited]

    def _text(self, column: Column, raw: pl.DataFrame) -> pl.Series:
        spelling, cells = self.spellings[column], raw[column.name]
        if isinstance(spelling, CountedTimes) and cells.dtype.is_numeric():
            return cells
        text = cells.cast(pl.String)
        return self._fills.blanked(text) if isinstance(spelling, Numbers) else text

    def _check_sides(self, raw_batch: RawBatch, frame: pl.DataFrame, column: Column, text: pl.Series) -> None:
        for side, sign in SIDES.items():
            if side not in self.limits:
                for row in self._kept(frame, (frame[_SIDES + column.name] == sign).arg_true()).head(1):
                    raise LimitFound(_quoted(raw_batch, row, text[row], column.name), side)

    def _kept(self, frame: pl.DataFrame, rows: pl.Series) -> pl.Series:
        """Return those of the numbered rows that meet `where`."""
        if not (len(rows) and self.roles.where):
            return rows
        kept = self._filtered(frame[rows].with_columns(rows.alias(_ROW)).lazy())
        return kept.select(_ROW).collect().to_series()

    def _without_invalid_ends(self, frame: pl.DataFrame, texts: Mapping[Column, pl.Series]) -> pl.DataFrame:
        """An end that is no number must not pass as open. With both ends missing, its row is dropped."""
        if self.roles.upper is None or not self.options["drop_invalid"]:
            return frame
        ends = {*self.roles.values, self.roles.upper}
        invalid = [frame[end.name].is_null() & ~is_missing(texts[end]) for end in ends if end in texts]
        valid = ~pl.any_horizontal(False, *map(pl.lit, invalid))
        return frame.with_columns(pl.when(valid).then(named(end.name)) for end in ends)

    def _is_parsed(self, column: Column, raw: pl.DataFrame) -> bool:
        dtype = raw[column.name].dtype
        return dtype == self.spellings[column].dtype and column != self.roles.time

    def _check_unconverted(
        self, raw_batch: RawBatch, frame: pl.DataFrame, column: Column, cells: pl.Series, text: pl.Series
    ) -> None:
        """Refuse a cell that is neither convertible nor missing, unless `where` leaves its row out anyway."""
        rows = (cells.is_null() & text.is_not_null()).arg_true()
        rows = rows.filter(~is_missing(text.gather(rows).cast(pl.String)))
        if column not in self.roles.mentioned.values():
            rows = self._kept(frame, rows)
        if not len(rows):
            return
        spelling = self.spellings[column] if column in self.spellings else self.dates[column]
        strangers = text.gather(rows).cast(pl.String)
        if complaint := spelling.complaint(strangers):
            raise PPBatchError(f"{_quoted(raw_batch, rows[0], strangers[0], column.name)} {complaint}")
        if isinstance(spelling, Numbers) and looks_censored(strangers).any():
            self.notices.tell(
                f"drop_invalid drops the censored readings in column {column.name!r}, which biases the "
                "results. Without it, a fit takes cells such as <0.5 and >100 as limits; name any other "
                "text in missing (--missing)."
            )
        if isinstance(spelling, Numbers) and units_in(strangers):
            self.notices.tell(f"drop_invalid drops the readings in column {column.name!r} that carry a unit.")

    def _collected(self, rows: pl.LazyFrame, sides: Sequence[str], known: Mapping[str, int]) -> pl.DataFrame:
        """Windows are added afterwards: a query that computes anything cuts all its columns into chunks."""
        if known:
            frame = self._query(rows, *sides, in_place_of_keys=dict.fromkeys(known)).collect()
            types = self.key_types or {}
            return frame.hstack(
                [one_time(ticks, types[key], frame.height).alias(key) for key, ticks in known.items()]
            )
        if (time := self.roles.time) is None or self.only is not None:
            return self._query(rows, *sides).collect()
        frame = self._query(rows, *sides, in_place_of_keys={"time": named(time.name)}).collect()
        return frame.drop("time").hstack([self._windows(time, "time").of(frame["time"]).alias("time")])

    def load(self, raw_batch: RawBatch, known: Mapping[str, int]) -> list[Batch]:
        """`known` has the keys whose time is the same in all rows, and so need not be read."""
        with raw_batch.reading():
            rows, sides = self._typed(raw_batch)
            frame = self._collected(rows, sides, known)
            keys = pl.DataFrame([frame[name] for name in self._keys])
            numbers = range(len(self.roles.values))
            try:
                return [self._batch(frame, keys, number) for number in numbers]
            except BadCell as bad:
                row = self._query(rows.with_row_index(_ROW), _ROW).collect()[_ROW][bad.index]
                cell = bad.cell.to_list() if isinstance(bad.cell, pl.Series) else bad.cell
                raise PPBatchError(f"{_quoted(raw_batch, row, cell, bad.column)} {bad.complaint}") from None

    def _batch(self, frame: pl.DataFrame, keys: pl.DataFrame, number: int) -> Batch:
        roles, name = self.roles, self.roles.values[number].name
        if self.only is not None and (kept := self.only.rows_of(name, frame)) is not None:
            frame, keys = frame.filter(kept), keys.filter(kept) if keys.width else keys
        values = frame[_CELLS + name].alias(name)
        if loses_digits(values):
            self.notices.tell(
                f"Column {name!r} has integers above 2**53, which are rounded to about 16 digits."
            )
        if roles.adds_variable:
            keys = pl.DataFrame([*keys, pl.repeat(name, frame.height, eager=True).alias("variable")])
        flags, counts, uppers = (
            None if column is None else frame[_CELLS + column.name].alias(column.name)
            for column in (roles.flag, roles.count, roles.upper)
        )
        if roles.flag_condition is not None:
            flags = frame[MET].cast(pl.Boolean).fill_null(False)
        batch = make_batch(
            keys,
            Cells(values, flags, counts, uppers, frame.get_column(_SIDES + name, default=None)),
            coding=self.coding,
            fills=self._fills,
            limits=self.limits,
            variable=number,
            tell=self.notices.tell,
        )
        # An empty list says that there are none.
        if self.options["missing"] is None or self._fills != FillValues():
            tell_of_suspected_fill(name, batch.values, self.notices.tell)
        return batch

    def _windows(self, column: Column, key: str) -> Windows:
        return Windows(column.name, self._keys[key], self.options["every"])

    def count_times(self, raw_batch: RawBatch, column: Column, key: str) -> tuple[pl.Series, Ints]:
        """Count rows by a key that comes from this column alone. No row is filtered out or refused."""
        with raw_batch.reading():
            rows = self._scanned(raw_batch).select(named(column.name))
            if column in self.spellings and not self._is_parsed(column, raw := rows.collect()):
                rows = self.spellings[column].convert(self._text(column, raw)).to_frame().lazy()
            return self._windows(column, key).count(rows)

    def applied_to(
        self, pieces: Sequence[RawPiece], key_types: pl.Schema, only: Only | None
    ) -> list[PlannedPiece]:
        plan = replace(self, key_types=key_types, only=only)
        return [PlannedPiece(plan, piece) for piece in pieces]


def _quoted(raw_batch: RawBatch, row: int, cell: object, column: str) -> str:
    return f"{raw_batch.place(row)}: {shown(cell)} in column {column!r}"


@dataclass(frozen=True)
class PlannedPiece:
    plan: Plan
    piece: RawPiece
    known: Mapping[str, int] = field(default_factory=dict)

    def batches(self) -> Iterator[LazyBatch]:
        for raw_batch in self.piece.batches():
            yield functools.partial(self.plan.load, raw_batch, self.known)

    def count_times(self, column: Column, key: str) -> Iterator[tuple[pl.Series, Ints]]:
        return (self.plan.count_times(raw_batch, column, key) for raw_batch in self.piece.batches())

    def at_time(self, key: str, ticks: int) -> PlannedPiece:
        return replace(self, known={key: ticks})

    def with_limits(self, limits: Limits) -> PlannedPiece:
        return replace(self, plan=replace(self.plan, limits=limits))
