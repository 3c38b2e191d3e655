"""The rows of a study, wherever they live, and the few ways to compute on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.cohort.block import Block
from itr_dask.cohort.chunks import bytes_per_row, chunk_count, fits_in_task, merged
from itr_dask.cohort.folds import Fold, shuffled
from itr_dask.cohort.hashing import uniform
from itr_dask.cohort.schema import Schema
from itr_dask.engine.partitions import Partitions

T = TypeVar("T")
U = TypeVar("U")

# The most rows, and the most feature values, that a sample brings into one process.
SAMPLE_ROWS = 100_000
SAMPLE_VALUES = 10_000_000


@dataclass(frozen=True)
class Facts:
    """What holds for a cohort and for every subset of it."""

    schema: Schema
    # Block.outcome times this is the outcome as the user gave it. Negative under --minimize.
    outcome_unit: float
    # In the outcome's own units.
    arm_costs: tuple[float, ...]
    binary: bool
    # Of the whole cohort.
    rows: int
    # Zero if the rows are independent.
    clusters: int
    strata: tuple[int, ...]
    seed: int
    # False if only the chance of the arm received is known, among more than two.
    knows_every_chance: bool
    estimates_chances: bool
    cluster_is_feature: bool

    @property
    def arms(self) -> int:
        return len(self.schema.arms.labels)

    @property
    def costs(self) -> Floats:
        """In the units of Block.outcome."""
        return np.array([cost / abs(self.outcome_unit) for cost in self.arm_costs])


@dataclass(frozen=True)
class Cohort:
    blocks: Partitions[Block]
    facts: Facts
    # Whether one thread of a worker may hold all the rows.
    fits_in_task: bool

    @staticmethod
    def of(block: Block, facts: Facts) -> "Cohort":
        return Cohort(Partitions.of(block), facts, fits_in_task=True)

    def map(self, function: Callable[[Block], Block]) -> "Cohort":
        return replace(self, blocks=self.blocks.map(function))

    def where(self, keep: Callable[[Block], Mask]) -> "Cohort":
        return self.map(lambda block: block[keep(block)])

    def in_arm(self, arm: int) -> "Cohort":
        return self.where(lambda block: block.arm == arm)

    def training(self, fold: Fold) -> "Cohort":
        return self.map(fold.training)

    def held_out(self, fold: Fold) -> "Cohort":
        return self.map(fold.held_out)

    def shuffled(self, seed: int) -> "Cohort":
        """The whole cohort with new folds."""
        strata = self.facts.strata
        return self.map(lambda block: block.having(unit=shuffled(block.unit, strata, seed)))

    def net_of_costs(self) -> "Cohort":
        """With each arm's cost taken off the outcomes and their expectations."""
        costs, free = self.facts.costs, (0.0,) * self.facts.arms
        if not costs.any():
            return self
        facts = replace(self.facts, arm_costs=free, binary=False)
        return replace(self.map(partial(_less_costs, costs)), facts=facts)

    def standardised(self) -> "Cohort":
        """After the outcome was replaced: in standard deviations again."""
        rows, total = self.total(lambda block: (len(block), float(block.outcome.sum())))
        squares = self.total(lambda block: float(((block.outcome - total / rows) ** 2).sum()))
        sd = float(np.sqrt(squares / rows)) or 1.0
        facts = replace(self.facts, outcome_unit=self.facts.outcome_unit * sd)
        return replace(self.map(lambda b: b.having(outcome=b.outcome / sd)), facts=facts).persist()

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
        arms = self.facts.arms
        return self.total(lambda block: np.bincount(block.arm, minlength=arms))

    def spread(self) -> "Cohort":
        """If the rows are in several blocks, every fit on them is shared by the workers."""
        return replace(self, fits_in_task=self.fits_in_task and len(self.blocks) == 1)

    def joined(self) -> "Cohort":
        """The rows as one block on one worker. Only for a cohort that fits in a task."""
        if len(self.blocks) == 1:
            return self.persist()
        return replace(self, blocks=self.blocks.joined(Block.join))

    def sample(self, rows: int = SAMPLE_ROWS) -> "Cohort":
        """About this many rows, or all if there are fewer, as one block."""
        chosen = self._thinned(min(rows, SAMPLE_VALUES // len(self.facts.schema.features)))
        return replace(chosen, fits_in_task=True).joined()

    def thinned(self, rows: int) -> "Cohort":
        """About this many rows, or all if there are fewer, kept on the workers that have them."""
        runner, size = self.blocks.runner, rows * bytes_per_row(len(self.facts.schema.features))
        small = self.fits_in_task or fits_in_task(size, runner.memory_per_thread)
        blocks = merged(self._thinned(rows).blocks, chunk_count(rows, size, runner.workers, False))
        return Cohort(blocks, self.facts, small)

    def _thinned(self, rows: int) -> "Cohort":
        count = self.count()
        if count <= rows:
            return self
        # With one seed for all, a sample of a sample would keep every row.
        share, seed = rows / count, self.facts.seed + count
        return self.where(lambda block: uniform(block.row, seed) < share)

    def whole(self, function: Callable[[Block], T]) -> T:
        """Apply a function to all the rows at once, on a worker. They must fit in a task."""
        return self.joined().blocks.map(function).collect()[0]

    def each(self, job: Callable[["Cohort", T], U], items: Sequence[T]) -> list[U]:
        """Run `job(cohort, item)` for every item: as parallel tasks if the rows fit in one, or
        else in turn, each spread over the workers."""
        if not self.fits_in_task:
            return [job(self, item) for item in items]
        rows = self.joined().blocks
        calls = [(partial(_run_job, job, self.facts, item), rows.handles[0]) for item in items]
        return rows.runner.gather(rows.runner.run(calls))


def _less_costs(costs: Floats, block: Block) -> Block:
    expected = block.expected - costs if block.expected.shape[1] else block.expected
    return block.having(outcome=block.outcome - costs[block.arm], expected=expected)


def _run_job(job: Callable[[Cohort, T], U], facts: Facts, item: T, block: Block) -> U:
    return job(Cohort.of(block, facts), item)
