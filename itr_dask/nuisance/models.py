"""Give each row its estimated propensities and its expected outcome under each arm."""

from functools import partial

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.fitting import shapes_for
from itr_dask.nuisance.regression import CrossFit, cross_fit
from itr_dask.nuisance.stack import Problem

FOLDS = 5
# From this size on, half the rows fit a model nearly as well as four fifths.
TWO_FOLD_ROWS = 100_000
TWO_FOLD_CLUSTERS = 200


def with_propensities(cohort: Cohort, bound: float) -> Cohort:
    """One model for each arm against the rest; with two arms, one model serves both."""
    arms, folds = cohort.facts.arms, fold_count(cohort)
    problem = Problem(shapes_for(cohort), np.ones((1, 1)), True, cohort.facts.cluster_is_feature)
    fits = [
        cross_fit(cohort.map(partial(_received_as_outcome, arm)), problem, folds)
        for arm in ([1] if arms == 2 else range(arms))
    ]

    def add(block: Block) -> Block:
        chances = np.hstack([fit.predict(block) for fit in fits])
        if arms == 2:
            chances = np.hstack([1 - chances, chances])
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return block.having(propensity=np.clip(chances, bound, 1 - bound))

    return cohort.map(add).persist()


def with_expected_outcomes(cohort: Cohort, fit: CrossFit | None = None) -> Cohort:
    model = fit or fit_outcome(cohort, fold_count(cohort))
    unit = cohort.facts.outcome_unit if cohort.facts.binary else 1.0
    return cohort.map(lambda block: block.having(expected=model.predict(block) / unit)).persist()


def fit_outcome(cohort: Cohort, folds: int) -> CrossFit:
    if cohort.facts.binary:
        cohort = cohort.map(lambda block: block.having(outcome=(block.outcome != 0).astype(float)))
    return fit_by_arm(cohort, folds, logistic=cohort.facts.binary)


def fit_by_arm(cohort: Cohort, folds: int, logistic: bool) -> CrossFit:
    facts, counts = cohort.facts, cohort.arm_counts()
    # With two arms, one indicator says it all. With more, each arm may stand out on its own.
    indicators = (np.eye(facts.arms) - counts / counts.sum())[:, facts.arms == 2 :]
    codes = np.column_stack([np.ones(facts.arms), indicators])
    return cross_fit(
        cohort, Problem(shapes_for(cohort), codes, logistic, facts.cluster_is_feature), folds
    )


def fold_count(cohort: Cohort) -> int:
    few_clusters = 0 < cohort.facts.clusters < TWO_FOLD_CLUSTERS
    return 2 if cohort.count() >= TWO_FOLD_ROWS and not few_clusters else FOLDS


def _received_as_outcome(arm: int, block: Block) -> Block:
    return block.having(outcome=(block.arm == arm).astype(float))
