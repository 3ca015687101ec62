"""Cells and numbers that stand for no reading: those that `missing` names, and those that look so."""

from __future__ import annotations

import decimal
import numbers
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ppbatch.arrays import Flags, Floats
from ppbatch.errors import PPBatchError

_NARROW_FLOATS: dict[Any, Any] = {pl.Float32: np.float32, pl.Float16: np.float16}
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 8) for part in range(min(4, 8 - whole))]
_CUSTOMARY = [*_NINES, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 1e20, 1e30, 9.96921e36, 3.4028235e38]
# From each as it may be stored, to how it is written.
_SUSPECTS = {float(stored): value for value in _CUSTOMARY for stored in (np.float32(value), value)}
_VALUES_SAMPLED = 4096
_FEWEST_OTHERS = 5
# A suspect lies this many times the range of the other readings beyond them.
_RANGES_AWAY = 2


@dataclass(frozen=True)
class FillValues:
    """`words` are in lower case."""

    words: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, given: Any) -> FillValues:
        words, values = [], []
        is_several = isinstance(given, Collection) and not isinstance(given, str | bytes)
        for item in given if is_several else [] if given is None else [given]:
            if isinstance(item, bool) or not isinstance(item, str | numbers.Real | decimal.Decimal):
                raise PPBatchError(f"missing takes text and numbers, such as ['MM', -9999], not {item!r}.")
            try:
                values.append(float(item))
            except (ValueError, OverflowError):
                words.append(str(item).strip().lower())
        return cls(tuple(words), tuple(values))

    def blanked(self, text: pl.Series) -> pl.Series:
        if not self.words:
            return text
        return text.set(text.str.strip_chars().str.to_lowercase().is_in(self.words).fill_null(False), None)

    def among(self, values: Floats, stored_as: pl.DataType) -> Flags:
        with np.errstate(over="ignore"):
            fills = np.array(self.numbers).astype(_NARROW_FLOATS.get(stored_as.base_type(), np.float64))
        return np.isin(values, fills.astype(np.float64))


def tell_of_suspected_fill(column: str, values: Floats, tell: Callable[[str], None]) -> None:
    if fill := suspected_fill(values):
        tell(
            f"In column {column!r}, {fill} repeats far outside the other readings. If it means no reading, "
            f"name it in missing (--missing {fill})."
        )


def suspected_fill(values: Floats) -> str | None:
    """Return a customary fill value that repeats far outside the other readings, judged by a sample."""
    # An odd step is less likely to keep meeting the same few of several interleaved series.
    sample = values[:: len(values) // _VALUES_SAMPLED | 1].copy()
    sample = sample[np.isfinite(sample)]
    if len(sample) <= _FEWEST_OTHERS:
        return None
    for end in float(sample.min()), float(sample.max()):
        if not _is_customary(end) or np.count_nonzero(sample == end) < 2:
            continue
        others = np.unique(sample[sample != end]).tolist()
        # A file may have several fill values.
        others = [x for at, x in enumerate(others) if 1 < at < len(others) - 2 or not _is_customary(x)]
        if len(others) >= _FEWEST_OTHERS:
            low, high = others[0], others[-1]
            if max(low - end, end - high) > _RANGES_AWAY * (high - low) or end < 0 <= low:
                return repr(_SUSPECTS[abs(end)] * (-1.0 if end < 0 else 1.0)).removesuffix(".0")
    return None


def _is_customary(value: float) -> bool:
    return abs(value) in _SUSPECTS
