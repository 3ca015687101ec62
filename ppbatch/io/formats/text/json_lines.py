"""JSON Lines, or an array of objects, parsed by polars a block at a time."""

from __future__ import annotations

import functools
import io
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.columns import inner_type
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.projection import Projection
from ppbatch.io.formats.resizing import OpenedFile, join_files
from ppbatch.io.formats.text.json_arrays import JsonArray
from ppbatch.io.formats.text.text_file import Records, Span, Stream, TextFile, held
from ppbatch.io.raw_rows import ColumnChoice, Context, RawBatch, Section, Wanted, reading

Result = TypeVar("Result")
_Stretch = Span | Stream | JsonArray

_ONE_KIND = "Give each field the same kind of content in every row."


@dataclass(frozen=True, eq=False)
class _Lines:
    text: _Stretch
    projection: Projection
    types: pl.Schema

    @property
    def files(self) -> Sequence[InputFile]:
        return [self.text.file]

    def batches(self) -> Iterator[RawBatch]:
        name = self.text.file.name
        for block in self.text.blocks():
            yield RawBatch(functools.partial(self._scan, block), name, functools.partial(_place, block, name))

    def _scan(self, block: Records, _: Wanted) -> pl.LazyFrame:
        frame = _parse(block, self.text.file.name, functools.partial(_read, types=self.types))
        return self.projection.apply(frame.lazy(), self.text.file.partition)


def _read(content: bytes, types: Mapping[str, pl.DataType]) -> pl.DataFrame:
    return pl.read_ndjson(content, schema=dict(types)) if content.strip() else pl.DataFrame(schema=types)


def _infer(content: bytes) -> pl.Schema:
    if not content.strip():
        return pl.Schema()
    with suppress(pl.exceptions.PolarsError):
        return pl.read_ndjson(content, infer_schema_length=None).schema
    # polars gives up if any field mixes kinds, such as lists and numbers, even one that is not used.
    kinds = {
        repr(kind): kind
        for kind in (_kind(json.loads(line)) for line in content.splitlines() if line.strip())
    }
    merged = functools.reduce(_wider, (pl.Series([kind], strict=False).dtype for kind in kinds.values()))
    if not isinstance(merged, pl.Struct):
        raise ValueError("a line is not an object")
    return pl.Schema(merged.to_schema())


def _kind(item: Any) -> Any:
    """Replace each number and text by a stand-in of its type."""
    if isinstance(item, dict):
        return {name: _kind(field) for name, field in item.items()}
    if isinstance(item, list):
        return list({repr(kind): kind for kind in map(_kind, item)}.values())
    return type(item)()


def _parse(block: Records, name: str, parse: Callable[[bytes], Result]) -> Result:
    with suppress(pl.exceptions.PolarsError, ValueError, RecursionError):
        return parse(block.read())
    with reading(name, _ONE_KIND):
        return parse(b"\n".join(_standard_lines(block, name)))


def _standard_lines(block: Records, name: str) -> Iterator[bytes]:
    """Name the line that polars cannot parse, or mend it if it only has Python's NaN and Infinity."""
    for number, line in _filled_lines(block):
        try:
            record = json.loads(line, parse_constant=lambda _: None)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise PPBatchError(
                f"{name}, row {block.first_line() + number:,} is not one whole JSON object. Write one object "
                "on each line, as jq -c does, and check that the file is not cut short."
            )
        yield json.dumps(record).encode()


def _filled_lines(block: Records) -> Iterator[tuple[int, bytes]]:
    return ((number, line) for number, line in enumerate(io.BytesIO(block.read())) if line.strip())


def _place(block: Records, name: str, row: int) -> str:
    number, _ = next(itertools.islice(_filled_lines(block), row, None))
    return f"{name}, row {block.first_line() + number:,}"


def _wider(one: pl.DataType, other: pl.DataType) -> pl.DataType:
    """Return a type that holds both. Text holds anything."""
    if one == other or pl.Null in (one, other):
        return other if one == pl.Null else one
    if one.is_numeric() and other.is_numeric():
        return pl.Int128() if one.is_integer() and other.is_integer() else pl.Float64()
    if isinstance(one, pl.List) and isinstance(other, pl.List):
        return pl.List(_wider(inner_type(one), inner_type(other)))
    if isinstance(one, pl.Struct) and isinstance(other, pl.Struct):
        return pl.Struct(_widened(pl.Schema(one.to_schema()), pl.Schema(other.to_schema())))
    return pl.String()


def _widened(one: pl.Schema, other: pl.Schema) -> pl.Schema:
    return pl.Schema(
        {name: _wider(one.get(name, pl.Null()), other.get(name, pl.Null())) for name in {**one, **other}}
    )


class JsonLinesReader:
    def __init__(self, context: Context, partition_types: pl.Schema) -> None:
        self._context, self._partition_types = context, partition_types

    def schema(self, file: InputFile) -> pl.Schema:
        return self._impression(TextFile(file, self._context))

    def _impression(self, text: TextFile) -> pl.Schema:
        top: Records | None
        if not _is_array(text):
            top = held(text.head, 1, is_last=False)
        elif not (top := next(JsonArray(text.stream()).blocks(), None)):
            raise PPBatchError(f"{text.file.name} holds an empty array. Check the step that wrote it.")
        return _parse(top, text.file.name, _infer)

    def select(self, files: Sequence[InputFile], choice: ColumnChoice) -> list[Section]:
        texts = (TextFile(file, self._context) for file in files)
        opened = [(text.file, self._impression(text), _stretches(text)) for text in texts]
        projections = [
            Projection.of(file, schema, choice.columns, self._partition_types) for file, schema, _ in opened
        ]
        # One set of types serves all files: a file of whole numbers may lie beside one of decimals.
        types = pl.Schema()
        for (_, schema, stretches), projection in zip(opened, projections, strict=True):
            types = _widened(types, pl.Schema({name: schema[own] for name, own in projection.stored.items()}))
            for stretch, _ in stretches:
                types = _fitted(types, stretch, projection)
        members = []
        for (file, _, stretches), projection in zip(opened, projections, strict=True):
            stored = pl.Schema({own: types[name] for name, own in projection.stored.items()})
            pieces = [(_Lines(stretch, projection, stored), rows) for stretch, rows in stretches]
            members.append(OpenedFile(Section(file.name, projection.schema(stored), (), None), pieces))
        return join_files(members, self._context.batch_rows)


def _is_array(text: TextFile) -> bool:
    return bool(re.match(rb"\s*\[\s*[{\]]", text.head))


def _stretches(text: TextFile) -> Sequence[tuple[_Stretch, int | None]]:
    return [(JsonArray(text.stream()), None)] if _is_array(text) else text.divide(0, quoted=False)


def _fitted(types: pl.Schema, stretch: _Stretch, projection: Projection) -> pl.Schema:
    """Widen the types until they hold every row of a stretch."""
    for block in stretch.blocks():
        try:
            _read(block.read(), {own: types[name] for name, own in projection.stored.items()})
        except pl.exceptions.PolarsError:
            found = _parse(block, stretch.file.name, _infer)
            types = _widened(
                types,
                pl.Schema({name: found[own] for name, own in projection.stored.items() if own in found}),
            )
    return types
