"""The chances of the arms in a trial: their weighted shares, within each allocation cell.

A cell holds the rows of one stratum that may get the same arms, since those who may not get one
can have been randomized among the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes
from itr_dask.cohort import Block, Cohort
from itr_dask.intake.propensity import NEVER
from itr_dask.problems import InputError
from itr_dask.values.hashing import mix

MOST_CELLS = 200_000
# The mean of fewer outcomes would carry one row's noise into the others' residuals.
FEWEST_TO_CENTRE = 10


@dataclass(frozen=True)
class CellSums:
    """They add up over blocks."""

    # In order, and the sums of each.
    cells: Hashes
    table: Floats

    @staticmethod
    def of(columns: Callable[[Block], Floats], block: Block) -> "CellSums":
        return CellSums._added(_cells(block), columns(block))

    def __add__(self, other: "CellSums") -> "CellSums":
        return CellSums._added(np.r_[self.cells, other.cells], np.r_[self.table, other.table])

    @staticmethod
    def _added(cells: Hashes, rows: Floats) -> "CellSums":
        if len(table := pd.DataFrame(rows).groupby(cells).sum()) > MOST_CELLS:
            raise InputError(
                f"--strata makes over {MOST_CELLS:,} groups, which is the limit. Name coarser "
                "columns, or give each row's chance, as in --propensity B=column:NAME."
            )
        return CellSums(table.index.to_numpy(), table.to_numpy())

    def by_row(self, block: Block) -> Floats:
        return np.asarray(self.table[pd.Index(self.cells).get_indexer(pd.Index(_cells(block)))])


def _cells(block: Block) -> Hashes:
    allowed = mix(block.allowed @ (1 << np.arange(block.allowed.shape[1])))
    return allowed if block.stratum is None else allowed + block.stratum


@dataclass(frozen=True)
class AllocationShares:
    weights: CellSums

    @staticmethod
    def fit(cohort: Cohort) -> "AllocationShares":
        arms = np.eye(cohort.info.groups)
        return AllocationShares(
            cohort.total(partial(CellSums.of, lambda b: b.weight[:, None] * arms[b.arm]))
        )

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist()

    def _added(self, block: Block) -> Block:
        weights = self.weights.by_row(block)
        shares = weights / weights.sum(axis=1, keepdims=True)
        return block.with_stage(propensity=shares.clip(NEVER, 1 - NEVER))


@dataclass(frozen=True)
class StratumEffects:
    """Shares that were counted within strata already take the strata's mean outcomes out of an
    estimate. This takes them out of its variance too. Each stratum's expected outcomes move by
    Σ v·r / Σ v, for its residuals r and v = 1/π², which makes the variance of an effect least."""

    # By the name of the outcome, or None for the first.
    sums: dict[str | None, CellSums]

    @staticmethod
    def fit(cohort: Cohort, further: list[str]) -> "StratumEffects":
        outcomes = {None: cohort} | {name: cohort.about(name) for name in further}
        find = partial(CellSums.of, _residual_sums)
        return StratumEffects({name: rows.total(find) for name, rows in outcomes.items()})

    def apply(self, cohort: Cohort) -> Cohort:
        for name, sums in self.sums.items():
            rows = cohort if name is None else cohort.exchanged(name)
            rows = rows.map(partial(_centred, sums))
            count, _, weight, squares = sums.table.T
            large, model = count >= FEWEST_TO_CENTRE, rows.info.outcome.model
            assert model
            # Each mean uses up some of the residuals' freedom.
            left = 1 - (squares[large] / weight[large]).sum() / weight.sum()
            model = replace(model, design_effect=model.design_effect / float(left))
            rows = rows.with_outcome_info(model=model)
            cohort = rows if name is None else rows.exchanged(name)
        return cohort.persist()


def _residual_sums(block: Block) -> Floats:
    error, weight = block.y - block.received(block.outcome_hat), block.ipw**2
    return np.column_stack([block.response > 0, weight * error, weight, weight**2])


def _centred(sums: CellSums, block: Block) -> Block:
    count, errors, weight, _ = sums.by_row(block).T
    shift = np.divide(errors, weight, out=np.zeros(len(block)), where=count >= FEWEST_TO_CENTRE)
    return block.with_outcome(expected=block.outcome_hat + shift[:, None])
