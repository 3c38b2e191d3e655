"""Where work runs. See docs/cluster.md.

XGBoost places its bins by how the rows are dealt, so a fit in one task differs from one that
workers share. That choice thus goes by the size of the rows alone. Memory only decides how many
tasks run at once.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from math import ceil, inf

from itr_dask.engine.allocator import release_freed_memory
from itr_dask.engine.runner import Runner

# For each row of a block with two arms: the bytes that it holds besides its features.
OTHER_BYTES_PER_ROW = 100
# A task makes a few copies of its rows, so those of all running tasks may take only this share of
# a worker's memory.
TASK_SHARE = 0.05
# With room for fewer tasks than this, memory is dearer than the time that it takes to get it anew.
FEW_AT_ONCE = 3
_thread = threading.local()


@cache
def _places(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


@dataclass(frozen=True)
class Placement:
    # All that are loaded, with or without an outcome.
    rows: int
    features: int
    workers: int
    # Of the smallest worker.
    memory: float

    # A block is at most this large, so that the temporary arrays of a pass stay small.
    chunk_rows: int = 250_000
    chunk_bytes: int = 96 * 2**20
    task_bytes: int = 64 * 2**20
    # From here on, memory is dearer than time: a validation fit makes no copy of its rows.
    uncopied_rows: int = 4_000_000

    @staticmethod
    def of(rows: int, features: int, runner: Runner) -> "Placement":
        return Placement(rows, features, runner.workers, min(runner.memory_limits, default=inf))

    @property
    def row_bytes(self) -> int:
        return 4 * self.features + OTHER_BYTES_PER_ROW

    def fits_in_task(self, rows: int) -> bool:
        return rows * self.row_bytes <= self.task_bytes

    @contextmanager
    def turn(self, rows: int) -> Iterator[None]:
        """For a task on so many rows. Where a worker's threads are short of memory, they queue."""
        if getattr(_thread, "has_turn", False) or self.memory == inf:
            yield
            return
        at_once = int(TASK_SHARE * self.memory / (max(rows, 1) * self.row_bytes))
        with _places(max(at_once, 1)):
            if at_once < FEW_AT_ONCE:
                release_freed_memory()
            _thread.has_turn = True
            try:
                yield
            finally:
                _thread.has_turn = False

    def chunks(self, rows: int) -> int:
        """The same number for each worker, and at least two, which makes a fit collective."""
        needed = max(rows / self.chunk_rows, rows * self.row_bytes / self.chunk_bytes)
        return min(rows, max(2, self.workers * ceil(needed / self.workers)))

    def worker_groups(self, rows: int) -> int:
        """How many groups of workers can each boost on their own copy of so many rows. A worker
        takes on at most a chunk's bytes, which the check of memory allows for. A group has at
        least two, since no process holds more rows than fit in a task."""
        return max(self.workers // max(ceil(rows * self.row_bytes / self.chunk_bytes), 2), 1)

    @property
    def folds_are_weights(self) -> bool:
        """XGBoost spends as long on a row of zero weight as on any other, and longer than it takes
        to copy and bin the rest. So weights stand for a fold only where they save much memory."""
        return self.rows >= self.uncopied_rows
