"""The rows of a study, wherever they live, and the few ways to compute on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from math import ceil
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.caching import cached_property
from itr_dask.cohort.block import Block
from itr_dask.cohort.chunks import merged
from itr_dask.cohort.doses import DoseGrid
from itr_dask.cohort.folds import Fold, shuffled
from itr_dask.cohort.hashing import uniform
from itr_dask.cohort.schema import Schema
from itr_dask.engine import BoostSpec, BuiltInLoss, Loss, Partitions, Runner, SizePlan

if TYPE_CHECKING:
    from itr_dask.regression import SplineSpec

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class CohortInfo:
    """What holds for a cohort and for every subset of it."""

    schema: Schema
    # Block.outcome times this is the outcome as the user gave it. Negative under --minimize.
    outcome_unit: float
    # In the outcome's own units.
    arm_costs: tuple[float, ...]
    binary: bool
    size: SizePlan
    strata: tuple[int, ...]
    seed: int
    # False if only the propensity of the arm received is known, among more than two.
    knows_all_propensities: bool
    estimates_propensities: bool
    cluster_is_feature: bool
    # Whether some rows have no outcome.
    has_gaps: bool = False
    # The pooled categories whose levels were found to sway the arm.
    swaying: tuple[int, ...] = ()
    # The shapes of the outcome model, with the boxes and ramps that all arms share in it.
    outcome_form: "SplineSpec | None" = None
    # By how much the outcome model makes rows depend on each other, as a factor of a variance.
    design_effect: float = 1.0
    # Set where the treatment is an amount. The arms are then its bands.
    doses: DoseGrid | None = None

    @property
    def arms(self) -> int:
        return len(self.schema.arms.labels)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.schema.arms.labels

    @property
    def clusters(self) -> int:
        return self.size.clusters

    def boost_spec(self, loss: Loss | BuiltInLoss, params: Mapping[str, Any]) -> BoostSpec:
        categorical, many = self.schema.categorical, self.size.medium_rows
        return BoostSpec(loss, params, categorical, self.seed, many_rows=many)

    @property
    def costs(self) -> Floats:
        """In the units of Block.outcome."""
        return np.array([cost / abs(self.outcome_unit) for cost in self.arm_costs])


@dataclass(frozen=True)
class Cohort:
    blocks: Partitions[Block]
    info: CohortInfo
    # Whether one thread of a worker may hold all the rows.
    fits_in_task: bool
    # Whether Block.outcome_hat is filled in.
    has_outcome_hat: bool = False

    @staticmethod
    def of(block: Block, info: CohortInfo) -> "Cohort":
        return Cohort(Partitions.of(block), info, True, block.outcome_hat.shape[1] > 0)

    def map(self, function: Callable[[Block], Block]) -> "Cohort":
        return replace(self, blocks=self.blocks.map(function))

    def where(self, keep: Callable[[Block], Mask]) -> "Cohort":
        return self.map(lambda block: block[keep(block)])

    def observed(self, weighted: bool = False) -> "Cohort":
        """The rows that have an outcome. If `weighted`, they stand for the others too."""
        if not self.info.has_gaps:
            return self
        rows = self.map(partial(_observed, weighted))
        return replace(rows, info=replace(self.info, has_gaps=False))

    def in_arm(self, arm: int) -> "Cohort":
        return self.where(lambda block: block.arm == arm)

    def training(self, fold: Fold) -> "Cohort":
        return self.map(fold.training)

    def held_out(self, fold: Fold) -> "Cohort":
        return self.map(fold.held_out)

    def shuffled(self, seed: int) -> "Cohort":
        """The whole cohort with new folds."""
        strata = self.info.strata
        return self.map(lambda block: block.having(unit=shuffled(block.unit, strata, seed)))

    def net_of_costs(self) -> "Cohort":
        """With each arm's cost taken off the outcomes and their expectations."""
        costs, free = self.info.costs, (0.0,) * self.info.arms
        if not costs.any():
            return self
        info = replace(self.info, arm_costs=free, binary=False)
        return replace(self.map(partial(_less_costs, costs)), info=info)

    def standardised(self) -> "Cohort":
        """After the outcome was replaced: in standard deviations again."""
        rows, total = self.total(lambda block: (len(block), float(block.outcome.sum())))
        squares = self.total(lambda block: float(((block.outcome - total / rows) ** 2).sum()))
        sd = float(np.sqrt(squares / rows)) or 1.0
        info = replace(self.info, outcome_unit=self.info.outcome_unit * sd)
        return replace(self.map(lambda b: b.having(outcome=b.outcome / sd)), info=info).persist()

    def persist(self) -> "Cohort":
        return replace(self, blocks=self.blocks.persist())

    def total(self, sums: Callable[[Block], T]) -> T:
        return self.blocks.map(sums).total()

    def count(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        return self.total(len)

    def arm_counts(self) -> Integers:
        arms = self.info.arms
        return self.total(lambda block: np.bincount(block.arm, minlength=arms))

    def rows_for_every_cell(self) -> int:
        """Of a sample that has enough rows of each arm or, for a yes/no outcome, of each arm and
        answer. It may be more than there are."""
        counts = self.observed().total(partial(_cell_counts, self.info.arms, self.info.binary))
        return int(self.info.size.cell_rows / max(counts.min(), 1) * self.count())

    def spread(self) -> "Cohort":
        """If the rows are in several blocks, every fit on them is shared by the workers."""
        return replace(self, fits_in_task=self.fits_in_task and len(self.blocks) == 1)

    def joined(self) -> "Cohort":
        """The rows as one block on one worker. Only for a cohort that fits in a task."""
        if len(self.blocks) == 1:
            return self.persist()
        return replace(self, blocks=self.blocks.joined(Block.join))

    def sample(self, rows: int | None = None) -> "Cohort":
        """About this many rows, or all if there are fewer, as one block."""
        size = self.info.size
        chosen = self.share_of(size.bounded_sample(rows or size.sample_rows))
        return replace(chosen, fits_in_task=True).joined()

    def thinned(self, rows: int) -> "Cohort":
        """About this many rows, or all if there are fewer, kept on the workers that have them."""
        small = self.fits_in_task or self.info.size.fits_in_task(rows)
        blocks = merged(self.share_of(rows).blocks, self.info.size.chunks(rows))
        return replace(self, blocks=blocks, fits_in_task=small)

    def for_trials(self) -> "Cohort":
        """Enough rows to see whether a model is worth fitting to all. The cohort itself, unless
        that at least halves the work."""
        rows = self.info.size.ample(self.info.size.rows)
        if self.count() < 2 * rows:
            return self
        fewer = self.thinned(rows)
        return fewer.joined() if fewer.fits_in_task else fewer

    def share_of(self, rows: int) -> "Cohort":
        """About this many rows, or all if there are fewer. They are picked anew in each pass."""
        count = self.count()
        if count <= rows:
            return self
        # With one seed for all, a sample of a sample would keep every row.
        share, seed = rows / count, self.info.seed + count
        return self.where(lambda block: uniform(block.row, seed) < share)

    def whole(self, function: Callable[[Block], T]) -> T:
        """Apply a function to all the rows at once, on a worker. They must fit in a task."""
        return self.joined().blocks.map(function).collect()[0]

    def each(self, job: Callable[["Cohort", T], U], items: Sequence[T]) -> list[U]:
        """Run `job(cohort, item)` for every item: as parallel tasks if the rows fit in one, or
        else from here, each spread over the workers."""
        if not self.fits_in_task:
            return self.blocks.runner.overlap([partial(job, self, item) for item in items])
        rows = self.joined().blocks
        calls = [(partial(_run_job, job, self.info, item), rows.handles[0]) for item in items]
        return rows.runner.gather(rows.runner.run(calls))

    def in_batches(
        self, job: Callable[["Cohort", list[T]], list[U]], items: Sequence[T], rows: int
    ) -> list[U]:
        """A result for each item. The items are dealt into as many batches as can run at once:
        as tasks if the cohort's `rows` fit in one, or else each on its own group of workers."""
        runner, size = self.blocks.runner, self.info.size
        in_tasks = self.fits_in_task or size.fits_in_task(rows)
        places = runner.threads if in_tasks else size.worker_groups(rows, runner.memory_limits)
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

    def _run_on(self, group: Runner, rows: int, job: Callable[["Cohort", T], U], item: T) -> U:
        chunks = replace(self.info.size, workers=group.workers).chunks(rows)
        return job(replace(self, blocks=merged(replace(self.blocks, runner=group), chunks)), item)


def _cell_counts(arms: int, binary: bool, block: Block) -> Integers:
    cells = block.arm + arms * ((block.outcome != 0) if binary else 0)
    return np.bincount(cells, minlength=arms * (1 + binary))


def _observed(weighted: bool, block: Block) -> Block:
    rows = block[block.response > 0]
    weight = rows.weight * rows.response if weighted else rows.weight
    return rows.having(weight=weight, response=np.ones_like(rows.response))


def _less_costs(costs: Floats, block: Block) -> Block:
    net = block.outcome_hat - costs if block.outcome_hat.shape[1] else block.outcome_hat
    return block.having(outcome=block.outcome - costs[block.arm], outcome_hat=net)


def _run_job(job: Callable[[Cohort, T], U], info: CohortInfo, item: T, block: Block) -> U:
    return job(Cohort.of(block, info), item)
