"""The type of a key that a format without types stores as text."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from ppbatch.io.convert.cells import PLAINLY_MISSING

_CELLS_SAMPLED = 1000


def _integers(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.Int64, strict=False)


def _floats(text: pl.Expr) -> pl.Expr:
    numbers = text.cast(pl.Float64, strict=False).fill_nan(None)
    # As a key, -0 would join 0.
    return pl.when((numbers != 0) | ~text.str.starts_with("-")).then(numbers)


def _comma_floats(text: pl.Expr) -> pl.Expr:
    return _floats(text.str.replace(",", ".", literal=True))


def _booleans(text: pl.Expr) -> pl.Expr:
    return text.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)


def _dates(text: pl.Expr) -> pl.Expr:
    return text.str.to_date("%Y-%m-%d", strict=False)


def _trimmed(numbers: pl.Expr) -> pl.Expr:
    return numbers.cast(pl.String).str.strip_suffix(".0")


def _is_plain_integer(text: pl.Expr) -> pl.Expr:
    # The character 0 sorts before the other digits, as do + and -.
    unpadded = (text >= "1") | (text == "0") | (text.str.starts_with("-") & (text >= "-1"))
    return _integers(text).is_not_null() & unpadded


@dataclass(frozen=True)
class Keys:
    """A column's spelling. `fits` holds for a cell that is written the one way its value can be."""

    dtype: pl.DataType
    parse: Callable[[pl.Expr], pl.Expr]
    fits: Callable[[pl.Expr], pl.Expr]

    @property
    def parsed_as(self) -> pl.DataType:
        return self.dtype if self.parse is _integers else pl.String()

    def convert(self, text: pl.Series) -> pl.Series:
        return text.to_frame().select(self.parse(pl.first())).to_series()

    def complaint(self, cells: pl.Series) -> None:
        return None


def _is_full_float(text: pl.Expr) -> pl.Expr:
    return _floats(text).cast(pl.String) == text


def _is_trimmed_float(text: pl.Expr) -> pl.Expr:
    return _trimmed(_floats(text)) == text


def _is_full_comma_float(text: pl.Expr) -> pl.Expr:
    return _comma_floats(text).cast(pl.String).str.replace(".", ",", literal=True) == text


def _is_trimmed_comma_float(text: pl.Expr) -> pl.Expr:
    return _trimmed(_comma_floats(text)).str.replace(".", ",", literal=True) == text


def _is_boolean(text: pl.Expr) -> pl.Expr:
    return _booleans(text).is_not_null()


def _is_date(text: pl.Expr) -> pl.Expr:
    return _dates(text).cast(pl.String) == text


_INTEGER = Keys(pl.Int64(), _integers, _is_plain_integer)
_POINT = [Keys(pl.Float64(), _floats, fits) for fits in (_is_full_float, _is_trimmed_float)]
_COMMA = [Keys(pl.Float64(), _comma_floats, fits) for fits in (_is_full_comma_float, _is_trimmed_comma_float)]
_OTHERS = [Keys(pl.Boolean(), _booleans, _is_boolean), Keys(pl.Date(), _dates, _is_date)]


def _nulls(text: pl.Expr) -> pl.Expr:
    return pl.repeat(None, text.len())


NO_CELLS = Keys(pl.Null(), _nulls, pl.Expr.is_null)


class KeySurvey:
    """Finds a type that keeps every key distinct and as it was written: 007 and 1.10 stay text."""

    def __init__(self, decimal: str = ".") -> None:
        self._left = [_INTEGER, *(_POINT if decimal == "." else _COMMA), *_OTHERS]
        self._seen_any = self.has_cells = False

    @property
    def is_settled(self) -> bool:
        return not self._left

    def see(self, text: pl.Series) -> None:
        text = text.drop_nulls()
        self.has_cells = self.has_cells or len(text) > 0
        if _INTEGER in self._left and len(text) and _are_plain_integers(text):
            # Integers rule out the other types, apart from decimals that drop a trailing .0.
            small = text.str.len_bytes().le(15).all()
            trimmed = (_is_trimmed_float, _is_trimmed_comma_float) if small else ()
            self._left = [keys for keys in self._left if keys is _INTEGER or keys.fits in trimmed]
            self._seen_any = True
            return
        for cells in (text.head(_CELLS_SAMPLED), text):
            if self._left:
                cells = cells.unique()
                cells = cells.filter(~cells.str.to_lowercase().is_in(PLAINLY_MISSING))
                self._seen_any = self._seen_any or len(cells) > 0
                self._left = [keys for keys in self._left if _all_fit(cells, keys)]

    def spelling(self) -> Keys | None:
        return self._left[0] if self._left and self._seen_any else None


def _are_plain_integers(text: pl.Series) -> bool:
    """A quicker test than `_all_fit`, for the one kind of key that is surveyed to the last row."""
    if any(cells.cast(pl.Int64, strict=False).has_nulls() for cells in (text.head(_CELLS_SAMPLED), text)):
        return False
    return _all_fit(text.filter(text < "1"), _INTEGER)


def _all_fit(text: pl.Series, keys: Keys) -> bool:
    return bool(text.to_frame().lazy().select(keys.fits(pl.first()).fill_null(False).all()).collect().item())
