"""The propensity π(a | x) = P(A = a | X = x) (Rosenbaum and Rubin 1983), cross-fitted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import shapes_for


@dataclass(frozen=True)
class PropensityModel:
    fits: list[CrossFit]
    # Where it is clipped.
    bound: float

    @staticmethod
    def fit(cohort: Cohort, bound: float) -> "PropensityModel":
        return PropensityModel(fit_propensities(cohort.all_informative()), bound)

    def apply(self, cohort: Cohort) -> Cohort:
        swaying = tuple(sorted(set[int]().union(*(fit.swayed_by() for fit in self.fits))))
        return cohort.map(self._added).with_info(swaying=swaying).persist()

    def _added(self, block: Block) -> Block:
        propensity = np.hstack([fit.predict(block.outcome_examples()) for fit in self.fits])
        if len(self.fits) == 1:
            propensity = np.hstack([1 - propensity, propensity])
        propensity /= np.maximum(propensity.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return block.with_stage(propensity=np.clip(propensity, self.bound, 1 - self.bound))


def fit_propensities(cohort: Cohort) -> list[CrossFit]:
    """One model for each arm against the rest; with two arms, one model serves both."""
    arms, shapes = cohort.info.groups, shapes_for(cohort.examples())
    spec = NuisanceSpec(shapes, np.ones((1, 1)), True, cohort.info.cluster_is_feature)
    return [
        cross_fit(cohort.examples(partial(_received, arm)), spec)
        for arm in ([1] if arms == 2 else range(arms))
    ]


def _received(arm: int, block: Block) -> Examples:
    return block.examples((block.arm == arm).astype(float))
