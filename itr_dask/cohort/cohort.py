"""The rows of a study, with their treatments and outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import Block, PerRow
from itr_dask.cohort.dataset import Dataset, ExampleSet, same_rows
from itr_dask.cohort.folds import Fold, shuffled
from itr_dask.cohort.info import CohortInfo
from itr_dask.engine import Examples
from itr_dask.values.hashing import uniform


@dataclass(frozen=True)
class Cohort(Dataset[Block, CohortInfo]):
    def examples(self, make: Callable[[Block], Examples] = Block.outcome_examples) -> ExampleSet:
        """One for each row."""
        blocks = self.blocks.map(partial(same_rows, make))
        return Dataset(blocks, self.info.setting, self.fits_in_task, self.counted)

    def with_info(self, **fields: Any) -> "Cohort":
        return replace(self, info=replace(self.info, **fields))

    def with_outcome_info(self, **fields: Any) -> "Cohort":
        return self.with_info(outcome=replace(self.info.outcome, **fields))

    def exchanged(self, name: str) -> "Cohort":
        """With a further outcome and the first in each other's place."""
        further = {**self.info.further, name: self.info.outcome}
        rows = self.map(partial(_exchanged, name))
        return rows.with_info(outcome=self.info.further[name], further=further)

    def about(self, name: str) -> "Cohort":
        """With a further outcome as the one that is estimated. It has no costs."""
        return self.exchanged(name).with_info(group_costs=(0.0,) * self.info.groups)

    def for_fitting(self, name: str) -> "Cohort":
        """The whole cohort, `about` a further outcome and with the effort that suits that."""
        rows = self.about(name)
        return rows.with_info(effort=replace(self.info.effort, rows=rows.observed().count()))

    def unaware_of(self, fold: Fold) -> "Cohort":
        """For a fit without this validation fold, which must not learn of it from later rules."""
        return self.map(lambda block: block.unaware_of(fold.index)) if self.info.course else self

    def narrowed(self) -> "Cohort":
        """With only the features that a rule may use."""
        if not self.info.hides:
            return self
        return replace(self.map(partial(_narrowed, self.info.visible)), info=self.info.narrowed)

    def observed(self, weighted: bool = False) -> "Cohort":
        """The rows that have an outcome. If `weighted`, they stand for the others too."""
        if not self.info.outcome.has_gaps:
            return self
        return self.select(partial(_observed, weighted)).with_outcome_info(has_gaps=False)

    def all_informative(self) -> "Cohort":
        """For a model of something that every row has, such as its treatment."""
        clusters = self.info.clusters
        return self.with_info(
            effort=replace(self.info.effort, rows=self.count(), clusters=clusters)
        )

    def with_outcomes(self, rows: int) -> "Cohort":
        """About so many rows with an outcome and at most so many without, weighted to stand for
        all. They are picked anew in each pass."""
        if not self.info.outcome.has_gaps:
            return self.share_of(rows)
        observed = self.info.effort.rows
        shares = np.minimum(rows / np.maximum([self.count() - observed, observed], 1), 1)
        return self.select(partial(_sampled, shares, self.info.seed + self.count()))

    def shuffled(self, seed: int) -> "Cohort":
        """The whole cohort with new folds."""
        strata = self.info.strata
        return self.map(lambda block: block.having(unit=shuffled(block.unit, strata, seed)))

    def net_of_costs(self) -> "Cohort":
        """With each arm's cost taken off the outcomes and their expectations."""
        costs = self.info.costs
        if not costs.any():
            return self
        net = self.map(partial(_less_costs, costs)).with_outcome_info(binary=False)
        return net.with_info(group_costs=(0.0,) * self.info.groups)

    def reweighted(self, factor: PerRow) -> "Cohort":
        """The weights keep their mean of 1."""
        rows = self.map(lambda block: block.having(weight=block.weight * factor(block))).persist()
        mean = rows.total(lambda block: float(block.weight.sum())) / rows.count()
        return rows.map(lambda block: block.having(weight=block.weight / mean)).persist()

    def standardised(self, unit: float) -> "Cohort":
        """For outcomes that were replaced, and now have this unit: in standard deviations again."""
        mean = self.total(lambda block: float(block.y.sum())) / self.count()
        squares = self.total(lambda block: float(((block.y - mean) ** 2).sum()))
        sd = float(np.sqrt(squares / self.count())) or 1.0
        rows = self.map(lambda block: block.with_outcome(value=block.y / sd)).persist()
        return rows.with_outcome_info(unit=unit * sd)

    def group_counts(self) -> Integers:
        groups = self.info.groups
        return self.total(lambda block: np.bincount(block.group, minlength=groups))

    def rows_for_every_cell(self) -> int:
        """Of a sample that has enough rows of each group or, for a yes/no outcome, of each group
        and answer. It may be more than there are."""
        info = self.info
        counts = self.observed().total(partial(_cell_counts, info.groups, info.outcome.binary))
        return int(info.effort.cell_rows / max(counts.min(), 1) * self.count())


def _cell_counts(groups: int, binary: bool, block: Block) -> Integers:
    cells = block.group + groups * ((block.y != 0) if binary else 0)
    return np.bincount(cells, minlength=groups * (1 + binary))


def _exchanged(name: str, block: Block) -> Block:
    return block.having(outcome=block.further[name], further=block.further | {name: block.outcome})


def _narrowed(features: int, block: Block) -> Block:
    return block.with_stage(x=np.ascontiguousarray(block.x[:, :features]))


def _sampled(shares: Floats, seed: int, block: Block) -> Block:
    share = shares[(block.response > 0).astype(int)]
    weighted = block.having(weight=block.weight * shares[1] / share)
    return weighted[uniform(block.row, seed) < share]


def _observed(weighted: bool, block: Block) -> Block:
    rows = block[block.response > 0]
    weight = rows.weight * rows.response if weighted else rows.weight
    return rows.having(weight=weight).with_outcome(response=np.ones_like(rows.response))


def _less_costs(costs: Floats, block: Block) -> Block:
    net = block.outcome_hat - costs if block.outcome_hat.shape[1] else block.outcome_hat
    return block.with_outcome(value=block.y - costs[block.arm], expected=net)
