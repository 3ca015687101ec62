"""Turn columns into rows, in another order."""

from numpy import uint64

from ppbatch.arrays import Floats, Ids
from ppbatch.kernels.machine.compile import kernel

# Columns of a power-of-two length share cache sets, so they are read a few rows at a time.
_ROWS_AT_ONCE = 64


@kernel
def place_rows(columns: Floats, places: Ids, out_rows: Floats) -> None:
    for first in range(0, len(places), _ROWS_AT_ONCE):
        for column in range(uint64(len(columns))):
            for row in range(uint64(first), uint64(min(first + _ROWS_AT_ONCE, len(places)))):
                out_rows[places[row], column] = columns[column, row]
