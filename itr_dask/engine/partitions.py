"""A sequence of values that may live on a cluster, with lazy maps and sums over it."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Generic, TypeVar

import dask
from dask.delayed import Delayed

from itr_dask.arrays import RowArrays, row_slices
from itr_dask.engine.disk.rows import in_memory, opened, stored
from itr_dask.engine.disk.scratch import Scratch
from itr_dask.engine.runner import Handle, LocalRunner, Runner

T = TypeVar("T")
U = TypeVar("U")
Steps = tuple[Callable[[Any], Any], ...]

# Sums are added in groups of this many, so no process receives one from every partition.
FAN_IN = 8
SLICE_BYTES = 12 * 2**20


@dataclass(frozen=True)
class Partitions(Generic[T]):
    runner: Runner
    handles: Sequence[Handle]
    steps: Steps = ()
    # Where persisted rows are kept, if not in memory.
    scratch: Scratch | None = None

    @staticmethod
    def of(*values: U) -> "Partitions[U]":
        return Partitions(LocalRunner(), values)

    def __len__(self) -> int:
        return len(self.handles)

    def map(self, function: Callable[[T], U]) -> "Partitions[U]":
        """Lazy: the function runs again on each later pass, until `persist`."""
        return Partitions(self.runner, self.handles, (*self.steps, function), self.scratch)

    def map_beside_source(self, function: Callable[[T, Any], U]) -> "Partitions[U]":
        """As `map`, but the function also gets the persisted value that the first came from."""
        return replace(self, steps=()).map(partial(_beside, function, self.steps))

    def in_slices(self, join: Callable[[list[T]], T]) -> "Partitions[T]":
        """The steps so far, which must treat each row by itself, then run on a few rows at a time.
        Their copies stay in the processor's cache, and need no new pages of memory."""
        return replace(self, steps=(partial(_by_slices, self.steps, join),))

    def persist(self) -> "Partitions[T]":
        return self._run(partial(stored, self.scratch)) if self.steps else self

    def _in_memory(self) -> list[Handle]:
        return list((self._run(in_memory) if self.scratch else self.persist()).handles)

    def _run(self, keep: Callable[[T], Any]) -> "Partitions[T]":
        task = partial(_apply, (opened, *self.steps, keep))
        calls = [(task, handle) for handle in self.handles]
        return replace(self, handles=self.runner.run(calls, spread=len(self) > 1), steps=())

    def collect(self) -> list[T]:
        return self.runner.gather(self._in_memory())

    def joined(self, join: Callable[[list[T]], U]) -> "Partitions[U]":
        """All the partitions as one, in the memory of a single process."""
        return Partitions(self.runner, self.runner.run([(join, self._in_memory())]))

    def regrouped(
        self, join: Callable[[list[T]], T], groups: list[list[Handle]]
    ) -> "Partitions[T]":
        """A partition for each group of persisted ones."""
        task = partial(_joined, self.scratch, join)
        handles = self.runner.run([(task, group) for group in groups], spread=len(groups) > 1)
        return replace(self, handles=handles, steps=())

    def total_of(self, function: Callable[[T], U]) -> U:
        return self.map(function).total()

    def total(self) -> T:
        """The sum over partitions, always in the same order. Tuples add element by element."""
        handles = self._in_memory()
        while len(handles) > FAN_IN:
            handles = self.runner.run([(add_all, group) for group in _groups(handles)])
        total: T = add_all(self.runner.gather(handles))
        return total


def total_of_tasks(runner: Runner, tasks: Sequence[Delayed]) -> Any:
    """As `Partitions.total`, but in one graph, so that Dask lets each result go early."""
    sums = list(tasks)
    while len(sums) > FAN_IN:
        sums = list(map(dask.delayed(add_all), _groups(sums)))
    return add_all(runner.gather(runner.start(sums, counted=tasks)))


def _groups(items: list[U]) -> list[list[U]]:
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]


def _apply(steps: Steps, value: Any) -> Any:
    for step in steps:
        value = step(value)
    return value


def _joined(scratch: Scratch | None, join: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    return stored(scratch, join(list(map(opened, parts))))


def _by_slices(steps: Steps, join: Callable[[list[Any]], Any], value: Any) -> Any:
    if not isinstance(value, RowArrays) or sys.getsizeof(value) <= SLICE_BYTES:
        return _apply(steps, value)
    slices = row_slices(len(value), sys.getsizeof(value) // len(value), SLICE_BYTES)
    return join([_apply(steps, value[rows]) for rows in slices])


def _beside(function: Callable[[Any, Any], Any], steps: Steps, source: Any) -> Any:
    return function(_apply(steps, source), source)


def _add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return tuple(map(_add, left, right))
    return left + right


def add_all(values: list[Any]) -> Any:
    return reduce(_add, values)
