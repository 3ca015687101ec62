"""Names for the array types that pass between layers."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Ids = NDArray[np.uint32]
Codes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

# A row's marks under `upper`. As one array, they travel wherever ordinary marks do.
INTERVAL_MARKS = np.dtype([("count", np.int64), ("upper", np.float64)], align=True)
