"""A matrix in a file, column by column, that reads a column only when its values are needed.

It stands in for a NumPy array. Choosing rows or columns is its own work; for anything else it
becomes the very array that was stored.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from itr_dask.arrays import Integers, by_column, row_slices
from itr_dask.engine.disk.scratch import File, Scratch
from itr_dask.runtime.caching import cached_property

# Flags, counts and the codes of a category take one byte, whose last value stands for a gap.
BYTE_VALUES = np.r_[np.arange(255), np.nan].astype(np.float32)


class ColumnFile:
    def __init__(self, scratch: Scratch, matrix: Any) -> None:
        self.shape, self.dtype = matrix.shape, matrix.dtype
        # Each column's first byte, and its type in the file.
        self.layout: list[tuple[int, np.dtype[Any]]] = []
        self.file = File(scratch, self._encoded(by_column(matrix, range(self.shape[1]))))

    def _encoded(self, columns: NDArray[Any]) -> Iterator[NDArray[Any]]:
        start = 0
        for column in map(_compact, columns):
            self.layout.append((start, column.dtype))
            start += column.nbytes
            yield column

    def read(self, index: int) -> NDArray[Any]:
        start, dtype = self.layout[index]
        values = np.asarray(np.fromfile(self.file.path, dtype, self.shape[0], offset=start))
        if len(values) < self.shape[0]:
            raise OSError(f"'{self.file.path}', which held rows of this job, was cut short.")
        return values


def _compact(column: NDArray[Any]) -> NDArray[Any]:
    if column.dtype != np.float32:
        return column
    # The first few values nearly always settle it.
    for values in (column[:64], column):
        with np.errstate(invalid="ignore"):
            codes = np.fmin(values, 255).astype(np.uint8)
        if not np.array_equal(BYTE_VALUES.take(codes), values, equal_nan=True):
            return column
    return np.asarray(codes)


class StoredColumns(NDArrayOperatorsMixin):
    ndim = 2

    def __init__(
        self,
        file: ColumnFile,
        rows: range | Integers | None = None,
        read: dict[int, NDArray[Any]] | None = None,
    ) -> None:
        """`rows` are those of the file that it holds, if not all. All that were chosen from one
        matrix share the columns that any of them has `read`."""
        self.file, self._read = file, {} if read is None else read
        self.rows = range(file.shape[0]) if rows is None else rows
        self.shape, self.dtype = (len(self.rows), file.shape[1]), file.dtype
        self.nbytes = len(self.rows) * file.shape[1] * file.dtype.itemsize

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) and (key.step or 1) > 0:
            return StoredColumns(self.file, self.rows[key], self._read)
        if isinstance(key, np.ndarray) and key.ndim == 1:
            rows = self.rows
            rows = np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows
            return StoredColumns(self.file, rows[key], self._read)
        if isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], slice):
            columns = np.arange(self.shape[1])[key[1]]
            if not columns.ndim:
                return self.columns([int(columns)])[0, key[0]]
            return self.take(columns, axis=1)[key[0]]
        return self._whole[key]

    def take(self, indices: Any, axis: int | None = None) -> Any:
        if axis is None:
            return self._whole.take(indices)
        if axis == 0:
            return self[np.asarray(indices)]
        columns = self.columns(indices)
        matrix = np.empty(columns.shape[::-1], self.dtype)
        for rows in row_slices(*matrix.shape):
            matrix[rows] = columns[:, rows].T
        return matrix

    def columns(self, indices: Sequence[int], dtype: Any = None) -> NDArray[Any]:
        """Columns by rows."""
        table, rows = np.empty((len(indices), len(self)), dtype or self.dtype), self.rows
        for place, index in enumerate(indices if len(self) else ()):
            if index not in self._read:
                self._read[index] = self.file.read(index)
            if isinstance(rows, range):
                values = self._read[index][rows.start : rows.stop : rows.step]
            else:
                values = self._read[index].take(rows)
            table[place] = values if values.dtype == self.dtype else BYTE_VALUES.take(values)
        return table

    @cached_property
    def _whole(self) -> NDArray[Any]:
        return np.asarray(self.take(range(self.shape[1]), axis=1))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._whole, dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = (each._whole if isinstance(each, StoredColumns) else each for each in inputs)
        return getattr(ufunc, method)(*plain, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._whole, name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._whole)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._whole,)


by_column.register(StoredColumns, StoredColumns.columns)
