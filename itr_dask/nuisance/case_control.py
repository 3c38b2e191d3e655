"""Case-control weights (van der Laan 2008): with them, the rows stand for the population."""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort


@dataclass(frozen=True)
class CaseWeights:
    # For controls, and for cases.
    factors: Floats

    @staticmethod
    def fit(cohort: Cohort, prevalence: float) -> "CaseWeights":
        weights = cohort.total(lambda block: np.bincount(_kind(block), block.weight, 2))
        return CaseWeights(np.array([1 - prevalence, prevalence]) / weights)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.reweighted(lambda block: self.factors[_kind(block)])


def _kind(block: Block) -> Integers:
    assert block.is_case is not None
    return block.is_case.astype(np.int8)
