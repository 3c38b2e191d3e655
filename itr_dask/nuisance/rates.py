"""Pseudo-outcomes for a count Y over an exposure T.

  Y* = λ(A, X) + (Y - λ(A, X) · T) / t(A, X),   λ = E(Y | A, X) / t,   t = E(T | A, X)

The mean of Y* is that of the rate λ if either model is right. So each patient's rate counts alike,
however long they were followed. All later steps treat Y* as a plain outcome.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.block import RECORDED
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.outcome import fit_by_group

# As a share of the arm's mean exposure. A linear model of a skewed time can fall below zero.
LEAST_EXPOSURE = 0.1


@dataclass(frozen=True)
class Rates:
    # By arm. The models count time in the mean of these.
    mean_exposures: Floats
    rate: CrossFit
    exposure: CrossFit

    @staticmethod
    def fit(cohort: Cohort) -> "Rates":
        rows, info = cohort.observed(), cohort.info
        means = (
            rows.total(lambda b: np.bincount(b.arm, _time(b), info.groups)) / rows.group_counts()
        )
        rate, exposure = (
            fit_by_group(rows.examples(partial(make, means.mean())), info, logistic=False)
            for make in (_rate_examples, _exposure_examples)
        )
        return Rates(means, rate, exposure)

    def apply(self, cohort: Cohort) -> Cohort:
        counts = cohort.info.outcome
        rows = cohort.map(self._replaced).persist()
        rows = rows.with_info(
            outcome=replace(counts, binary=False), further={**rows.info.further, RECORDED: counts}
        )
        return rows.standardised(counts.unit / float(self.mean_exposures.mean()))

    def _replaced(self, block: Block) -> Block:
        unit, examples = self.mean_exposures.mean(), block.outcome_examples()
        rate, usual = (examples.own(each.predict(examples)) for each in (self.rate, self.exposure))
        usual = np.maximum(usual, LEAST_EXPOSURE * self.mean_exposures[block.arm] / unit)
        value = (rate + (block.y - rate * _time(block) / unit) / usual) * (block.response > 0)
        return block.having(further=block.further | {RECORDED: block.outcome}).with_outcome(
            value=value
        )


def _time(block: Block) -> Floats:
    assert block.exposure is not None
    return block.exposure


def _rate_examples(unit: float, block: Block) -> Examples:
    time = _time(block) / unit
    return block.examples(block.y / time, block.weight * time)


def _exposure_examples(unit: float, block: Block) -> Examples:
    return block.examples(_time(block) / unit)
