"""Names for the array types that the package passes around, and how to cut long arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Hashes = NDArray[np.uint64]
Mask = NDArray[np.bool_]

CACHED_VALUES = 100_000


def cached_slices(rows: int, columns: int) -> list[slice]:
    """Runs of rows that fit the processor's cache, so that several steps cost little over one."""
    step = max(1, CACHED_VALUES // max(columns, 1))
    return [slice(start, start + step) for start in range(0, rows, step)]
