"""Turn columns into rows, and rows into columns, in another order."""

from numpy import uint64

from ppbatch.arrays import Floats, Ids, Ints
from ppbatch.kernels.machine.compile import kernel

# Long columns tend to share cache sets, so they are taken a few rows at a time.
_ROWS_AT_ONCE = 64


@kernel
def place_rows(columns: tuple[Floats, ...], places: Ids, out_rows: Floats) -> None:
    """The columns must be contiguous and read-only, which makes them all of one type."""
    for first in range(0, len(places), _ROWS_AT_ONCE):
        for number in range(len(columns)):
            column = columns[number]
            for row in range(uint64(first), uint64(min(first + _ROWS_AT_ONCE, len(places)))):
                out_rows[places[row], uint64(number)] = column[row]


@kernel
def pick_rows(rows: Floats, picks: Ints, out_columns: Floats) -> None:
    """The columns may be longer than the picks."""
    for first in range(0, len(picks), _ROWS_AT_ONCE):
        for column in range(uint64(len(out_columns))):
            for row in range(uint64(first), uint64(min(first + _ROWS_AT_ONCE, len(picks)))):
                out_columns[column, row] = rows[uint64(picks[row]), column]
