"""The array types that the package passes around, and how to cut them by rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Self, cast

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


@singledispatch
def by_column(matrix: Any, columns: Sequence[int], dtype: Any = None) -> NDArray[Any]:
    """These columns, which are in order, by rows."""
    table = np.empty((len(columns), len(matrix)), dtype or matrix.dtype)
    for rows in row_slices(*matrix.shape):
        table[:, rows] = matrix[rows].T[columns if len(table) < matrix.shape[1] else ...]
    return table


def expit(log_odds: Floats) -> Floats:
    """As SciPy's, which a fitted rule does without."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-log_odds)))


@dataclass(frozen=True)
class RowArrays:
    """Arrays with one entry for each row. A field may also hold more such arrays and, unless it
    is the first, a dict of those or None."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Mask | Integers | slice) -> Self:
        if isinstance(rows, slice):
            return self.mapped(lambda array: array[rows])
        # Several times quicker than a mask on each array.
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self.mapped(lambda array: array.take(positions, axis=0))

    def having(self, **fields: Any) -> Self:
        return type(self)(**vars(self) | fields)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cast(Self, _combined(_concatenated, *parts))

    def copy(self) -> Self:
        return self.mapped(lambda array: array.copy())

    def compacted(self) -> Self:
        """An array that repeats one row, as the weights mostly do, then takes no memory."""
        return self.mapped(_compacted)

    def mapped(self, function: Callable[[Any], Any]) -> Self:
        return cast(Self, _combined(function, self))

    def __sizeof__(self) -> int:
        """Dask spills by this."""
        sizes = []
        self.mapped(lambda array: sizes.append(_shortened(array).nbytes))
        return sum(sizes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Stays compact when Dask moves or spills it."""
        fields = {name: _shortened(value) for name, value in vars(self).items()}
        return _expanded, (type(self), len(self), fields)


def _combined(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to the arrays that stand in the same place in each value."""
    if isinstance(first, RowArrays):
        return type(first)(**_combined(function, vars(first), *map(vars, others)))
    if isinstance(first, dict):
        return {k: _combined(function, v, *[each[k] for each in others]) for k, v in first.items()}
    return None if first is None else function(first, *others)


def _concatenated(*arrays: Any) -> Any:
    return np.concatenate(arrays)


def _compacted(array: Any) -> Any:
    # The ends nearly always settle this without a pass over the rest.
    repeats = (array[:1] == array[-1:]).all() and (array == array[:1]).all()
    return np.broadcast_to(array[:1].copy(), array.shape) if repeats else array


def _shortened(value: Any) -> Any:
    return value[:1].copy() if isinstance(value, np.ndarray) and not value.strides[0] else value


def _expanded(kind: type[RowArrays], rows: int, fields: dict[str, Any]) -> RowArrays:
    short = {k: v for k, v in fields.items() if isinstance(v, np.ndarray) and len(v) != rows}
    return kind(**fields | {k: np.broadcast_to(v, (rows, *v.shape[1:])) for k, v in short.items()})


@dataclass(frozen=True)
class Rows(RowArrays):
    """What every row has, whatever is computed on it."""

    row: Integers  # position in the cohort
    unit: Integers  # decides the folds; shared by the rows of a cluster
    weight: Floats
