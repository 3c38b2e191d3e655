"""The propensity π(a | x) = P(A = a | X = x) (Rosenbaum and Rubin 1983), cross-fitted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import shapes_for


def fit_propensities(cohort: Cohort) -> list[CrossFit]:
    """One model for each arm against the rest; with two arms, one model serves both."""
    arms = cohort.info.arms
    spec = NuisanceSpec(shapes_for(cohort), np.ones((1, 1)), True, cohort.info.cluster_is_feature)
    return [
        cross_fit(cohort.map(partial(_received_as_outcome, arm)), spec)
        for arm in ([1] if arms == 2 else range(arms))
    ]


def with_propensities(cohort: Cohort, bound: float, fitted: Sequence[CrossFit] = ()) -> Cohort:
    arms, fits = cohort.info.arms, fitted or fit_propensities(cohort)

    def add(block: Block) -> Block:
        propensity = np.hstack([fit.predict(block) for fit in fits])
        if arms == 2:
            propensity = np.hstack([1 - propensity, propensity])
        propensity /= np.maximum(propensity.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return block.having(propensity=np.clip(propensity, bound, 1 - bound))

    swaying = tuple(sorted(set[int]().union(*(fit.swayed_by() for fit in fits))))
    return replace(cohort.map(add), info=replace(cohort.info, swaying=swaying)).persist()


def _received_as_outcome(arm: int, block: Block) -> Block:
    return block.having(outcome=(block.arm == arm).astype(float))
