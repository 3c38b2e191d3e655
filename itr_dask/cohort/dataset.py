"""Rows, wherever they live, and the few ways to compute on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from math import ceil
from typing import Any, Generic, Self, TypeVar, cast

from itr_dask.arrays import Mask, Rows
from itr_dask.cohort.chunks import joined_rows, merged
from itr_dask.cohort.folds import Fold
from itr_dask.cohort.info import Setting
from itr_dask.engine import Examples, Partitions, Runner
from itr_dask.engine.partitions import add_all
from itr_dask.values.hashing import uniform

T = TypeVar("T")
U = TypeVar("U")
R = TypeVar("R", bound=Rows)
S = TypeVar("S", bound=Setting)


@dataclass(frozen=True)
class Dataset(Generic[R, S]):
    blocks: Partitions[R]
    info: S
    # Whether one thread of a worker may hold all the rows.
    fits_in_task: bool
    # Their number, once it is known. All that have the same rows share this list.
    counted: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, block: R, info: S) -> Self:
        return cls(Partitions.of(block), info, True, [len(block)])

    def map(self, function: Callable[[R], R]) -> Self:
        """The same rows with other columns."""
        return replace(self, blocks=self.blocks.map(partial(same_rows, function)))

    def select(self, function: Callable[[R], R]) -> Self:
        """Other rows."""
        return replace(self, blocks=self.blocks.map(function), counted=[])

    def where(self, keep: Callable[[R], Mask]) -> Self:
        return self.select(lambda block: block[keep(block)])

    def training(self, fold: Fold) -> Self:
        return self.select(fold.training)

    def held_out(self, fold: Fold) -> Self:
        return self.select(fold.held_out)

    def persist(self) -> Self:
        return replace(self, blocks=self.blocks.persist())

    def beside(self, others: Sequence[Partitions[Any]], join: Callable[..., R]) -> Self:
        """The same rows, from each block and what each of the `others` made of that block."""
        blocks = self.blocks.persist()
        handles = zip(blocks.handles, *(each.persist().handles for each in others), strict=True)
        groups = list(map(list, handles))
        return replace(self, blocks=blocks.regrouped(lambda parts: join(*parts), groups))

    def total(self, sums: Callable[[R], T]) -> T:
        if not self.blocks.steps:
            return self.blocks.total_of(sums)
        return self.blocks.map(sums).in_slices(add_all).total()

    def count(self) -> int:
        if not self.counted:
            self.counted.append(self.total(len))
        return self.counted[0]

    def spread(self) -> Self:
        """If the rows are in several blocks, every fit on them is shared by the workers."""
        return replace(self, fits_in_task=self.fits_in_task and len(self.blocks) == 1)

    def joined(self) -> Self:
        """The rows as one block on one worker. Only for rows that fit in a task."""
        if len(self.blocks) == 1 and not self.blocks.scratch:
            return self.persist()
        return replace(self, blocks=self.blocks.joined(joined_rows))

    def sample(self, rows: int | None = None) -> Self:
        """About this many rows, or all if there are fewer, as one block."""
        effort = self.info.effort
        chosen = self.share_of(effort.bounded_sample(rows or effort.sample_rows))
        return replace(chosen, fits_in_task=True).joined()

    def thinned(self, rows: int) -> Self:
        """About this many rows, or all if there are fewer, kept on the workers that have them."""
        placement, chosen = self.info.placement, self.share_of(rows)
        small = self.fits_in_task or placement.fits_in_task(rows)
        return replace(
            chosen, blocks=merged(chosen.blocks, placement.chunks(rows)), fits_in_task=small
        )

    def for_trials(self) -> Self:
        """Enough rows to see whether a model is worth fitting to all. These very rows, unless
        that at least halves the work."""
        rows = self.info.effort.ample(self.info.effort.rows)
        if self.count() < 2 * rows:
            return self
        fewer = self.thinned(rows)
        return fewer.joined() if fewer.fits_in_task else fewer

    def share_of(self, rows: int) -> Self:
        """About this many rows, or all if there are fewer. They are picked anew in each pass."""
        count = self.count()
        if count <= rows:
            return self
        # With one seed for all, a sample of a sample would keep every row.
        share, seed = rows / count, self.info.seed + count
        chosen = self.where(lambda block: uniform(block.row, seed) < share)
        return replace(chosen, blocks=chosen.blocks.in_slices(joined_rows))

    def whole(self, function: Callable[[R], T]) -> T:
        """Apply a function to all the rows at once, on a worker. They must fit in a task."""
        return self.joined().blocks.map(function).collect()[0]

    def each(self, job: Callable[[Self, T], U], items: Sequence[T]) -> list[U]:
        """Run `job(rows, item)` for every item: as parallel tasks if the rows fit in one, or
        else from here, each spread over the workers."""
        if not self.fits_in_task:
            return self.blocks.runner.overlap([partial(job, self, item) for item in items])
        rows, run = self.joined().blocks, partial(_run_job, type(self), self.info, job)
        calls = [(partial(run, item), rows.handles[0]) for item in items]
        return rows.runner.gather(rows.runner.run(calls))

    def in_batches(
        self, job: Callable[[Self, list[T]], list[U]], items: Sequence[T], rows: int
    ) -> list[U]:
        """A result for each item. The items are dealt into as many batches as can run at once:
        as tasks if so many `rows` fit in one, or else each on its own group of workers."""
        runner, placement = self.blocks.runner, self.info.placement
        in_tasks = self.fits_in_task or placement.fits_in_task(rows)
        places = runner.threads if in_tasks else placement.worker_groups(rows)
        # No more batches than it takes to keep the longest as short as it can be.
        count = ceil(len(items) / ceil(len(items) / places))
        batches = [list(items[first::count]) for first in range(count)]
        if in_tasks:
            results = replace(self, fits_in_task=True).each(job, batches)
        elif count == 1:
            results = [job(self, batches[0])]
        else:
            groups, source = runner.groups(count), self.persist()
            jobs = [
                partial(source._run_on, group, rows, job, batch)
                for group, batch in zip(cycle(groups), batches)
            ]
            results = runner.overlap(jobs, at_once=len(groups))
        return [results[index % count][index // count] for index in range(len(items))]

    def _run_on(self, group: Runner, rows: int, job: Callable[[Self, T], U], item: T) -> U:
        chunks = replace(self.info.placement, workers=group.workers).chunks(rows)
        return job(replace(self, blocks=merged(replace(self.blocks, runner=group), chunks)), item)


ExampleSet = Dataset[Examples, Setting]


def same_rows(function: Callable[[R], T], block: R) -> T:
    mapped = function(block)
    assert len(cast(Rows, mapped)) == len(block)
    return mapped


def _run_job(
    kind: type[Dataset[R, S]], info: S, job: Callable[[Any, T], U], item: T, block: R
) -> U:
    with info.placement.turn(len(block)):
        return job(kind.of(block, info), item)
