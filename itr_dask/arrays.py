"""Names for the array types that the package passes around, and how to cut long arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Hashes = NDArray[np.uint64]
Mask = NDArray[np.bool_]
# A mask with eight columns in each byte.
Packed = NDArray[np.uint8]

# So many values fit the processor's cache. Matrix products are quicker on ten times as many.
CACHED_VALUES, MATRIX_VALUES = 100_000, 1_000_000


def row_slices(rows: int, columns: int, values: int = CACHED_VALUES) -> list[slice]:
    """Runs of rows that hold about this many values each. Even no rows make one run."""
    step = max(1, values // max(columns, 1))
    return [slice(start, start + step) for start in range(0, max(rows, 1), step)]
