"""A partition whose arrays are in files, and how Dask moves and spills one.

Each array has its own file, and opening maps it, so a pass reads only the arrays that it touches.
Storing writes only what is new: an array that came from a file still stands for that file.
"""

import mmap
import sys
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import distributed
import numpy as np
from dask.typing import Key
from distributed.protocol import dask_deserialize, dask_serialize, pickle

from itr_dask.arrays import Integers, RowArrays
from itr_dask.engine.disk.columns import ColumnFile, StoredColumns
from itr_dask.engine.disk.scratch import WORKERS, DiskFullError, File, Scratch

# Of a stored matrix, so large a share of the rows is kept as their positions, and not as a copy.
UNCOPIED_SHARE = 0.2


@dataclass(frozen=True)
class _Array:
    file: File
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def opened(self) -> Any:
        with open(self.file.path, "rb") as file:
            mapped = _Mapped(file.fileno(), 0, access=mmap.ACCESS_READ)
        mapped.stored = self
        return np.ndarray(self.shape, self.dtype, mapped)


class _Mapped(mmap.mmap):
    stored: _Array


@dataclass(frozen=True)
class _Matrix:
    file: ColumnFile
    # An empty array of positions has no file.
    rows: range | Integers | _Array

    def opened(self) -> StoredColumns:
        rows = self.rows.opened() if isinstance(self.rows, _Array) else self.rows
        return StoredColumns(self.file, rows)


@dataclass(frozen=True)
class StoredRows:
    scratch: Scratch
    # With what stands for a file in the place of each large array.
    rows: RowArrays
    bytes_in_memory: int
    # Of the task that made it.
    key: Key | None

    def __sizeof__(self) -> int:
        """By this, Dask decides how many to send at once, and whether moving a task pays."""
        return self.bytes_in_memory

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.scratch, in_memory(self), self.key)


def stored(scratch: Scratch | None, value: Any, key: Key | None = None) -> Any:
    """Only rows go to disk, and only if there is a `scratch`."""
    if not (scratch and isinstance(value, RowArrays)):
        return value
    if (size := sys.getsizeof(value)) < scratch.least_bytes:
        return in_memory(value)
    with suppress(ValueError):
        key = key or distributed.get_worker().get_current_task()
    return StoredRows(scratch, value.mapped(lambda array: _stored(scratch, array)), size, key)


def weightless(value: Any) -> Any:
    """For a task that stays on this worker and streams through many partitions. Dask refuses a
    task whose inputs add up to more than a worker's memory."""
    if not isinstance(value, StoredRows):
        return value
    return replace(value, bytes_in_memory=0, key=distributed.get_worker().get_current_task())


def opened(value: Any) -> Any:
    if not isinstance(value, StoredRows):
        return value
    return value.rows.mapped(lambda a: a.opened() if isinstance(a, _Array | _Matrix) else a)


def in_memory(value: Any) -> Any:
    """Rows that depend on no file."""
    if not isinstance(value := opened(value), RowArrays):
        return value
    return value.mapped(lambda a: np.array(a) if _source(a) or type(a) is StoredColumns else a)


def _source(array: Any) -> _Array | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array.stored if isinstance(array, _Mapped) else None


def _stored(scratch: Scratch, array: Any) -> Any:
    if isinstance(array, StoredColumns):
        if len(array) >= UNCOPIED_SHARE * array.file.shape[0]:
            rows = array.rows
            return _Matrix(array.file, rows if isinstance(rows, range) else _stored(scratch, rows))
    elif not (array.size and array.strides[0]):
        return array
    # The features, and the hashes. A narrower array is always read whole.
    if array.ndim == 2 and array.shape[1] > 2 and array.dtype in (np.float32, np.uint64):
        return _Matrix(ColumnFile(scratch, array), range(len(array)))
    source = _source(array)
    is_whole = source and (source.shape, source.dtype) == (array.shape, array.dtype)
    if is_whole and array.flags.c_contiguous:
        return source
    return _Array(File(scratch, [np.ascontiguousarray(array)]), array.shape, array.dtype)


def _received(scratch: Scratch, rows: RowArrays, key: Key | None) -> Any:
    """Dask would take an error here for a fault of the network, and try for ever. If the disk is
    full, the next task says so."""
    try:
        return stored(scratch, rows, key)
    except (DiskFullError, distributed.CancelledError):
        return rows


# Spilling rows that are on disk already writes only a ticket, by which they wait here.
_spilled: dict[Key | None, dict[str, StoredRows]] = {}


@dask_serialize.register(StoredRows)  # type: ignore[untyped-decorator]
def _serialize(rows: StoredRows, context: Any = None) -> tuple[dict[str, Any], list[Any]]:
    if context:  # Only a message has one.
        buffers: list[Any] = []
        first = pickle.dumps(rows, buffer_callback=buffers.append)
        return {}, [first, *(each.raw() for each in buffers)]
    ticket = uuid.uuid4().hex
    _spilled.setdefault(rows.key, {})[ticket] = rows
    return {"ticket": ticket}, [pickle.dumps(rows.key)]


@dask_deserialize.register(StoredRows)  # type: ignore[untyped-decorator]
def _deserialize(header: dict[str, Any], frames: list[Any]) -> Any:
    found = pickle.loads(frames[0], buffers=frames[1:])
    return _spilled[found][header["ticket"]] if header else found


class KeepsRowsOnDisk(distributed.WorkerPlugin):
    """Tells this process of its worker, and lets go of spilled rows when the worker does."""

    name, idempotent = "itr-rows-on-disk", True

    def setup(self, worker: distributed.Worker) -> None:
        WORKERS.add(worker)

    def transition(self, key: Key, start: str, finish: str, **_: Any) -> None:
        if key in _spilled and not any(key in worker.data for worker in WORKERS):
            del _spilled[key]
