"""Case-control weights (van der Laan 2008): with them, the rows stand for the population."""

from dataclasses import dataclass

import numpy as np

from itr_dask.cohort import Cohort


@dataclass(frozen=True)
class CaseWeights:
    # For controls, and for cases.
    factors: tuple[float, float]

    @staticmethod
    def fit(cohort: Cohort, prevalence: float) -> "CaseWeights":
        weights = cohort.total(lambda block: np.bincount(block.y != 0, block.weight, 2))
        controls, cases = np.array([1 - prevalence, prevalence]) * weights.sum() / weights
        return CaseWeights((float(controls), float(cases)))

    def apply(self, cohort: Cohort) -> Cohort:
        rows = cohort.reweighted(lambda block: np.take(self.factors, block.y != 0))
        return rows.with_outcome_info(case_weights=self.factors)
