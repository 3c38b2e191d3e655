"""The propensity π(a | x) = P(A = a | X = x) (Rosenbaum and Rubin 1983), cross-fitted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.intake.propensity import NEVER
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


@dataclass(frozen=True)
class AllocationShares:
    """In a trial, those who may not get an arm can have been randomized among the others. So each
    set of allowed arms has its own shares."""

    # The weight of each arm, by the bytes of the set.
    weights: dict[bytes, Floats]

    @staticmethod
    def fit(cohort: Cohort) -> "AllocationShares":
        weights: dict[bytes, Floats] = {}
        for part in cohort.blocks.map(_weights_by_set).collect():
            weights |= {key: own + weights.get(key, 0) for key, own in part.items()}
        return AllocationShares(weights)

    def apply(self, cohort: Cohort) -> Cohort:
        return cohort.map(self._added).persist()

    def _added(self, block: Block) -> Block:
        propensity = np.empty(block.allowed.shape)
        for key, rows in _sets(block):
            propensity[rows] = (self.weights[key] / self.weights[key].sum()).clip(NEVER, 1 - NEVER)
        return block.with_stage(propensity=propensity)


def _sets(block: Block) -> list[tuple[bytes, Mask]]:
    packed = np.packbits(block.allowed, axis=1)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    return [(key.tobytes(), keys == key) for key in np.unique(keys)]


def _weights_by_set(block: Block) -> dict[bytes, Floats]:
    arms = block.allowed.shape[1]
    return {
        key: np.bincount(block.arm, block.weight * rows, arms) * 1.0 for key, rows in _sets(block)
    }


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
