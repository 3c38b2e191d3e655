"""Give each row its estimated propensities and its expected outcome under each arm."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.nuisance.regression import CrossFit, cross_fit

# From this size on, half the rows fit a model nearly as well as four fifths.
TWO_FOLD_ROWS = 100_000


def with_propensities(cohort: Cohort, bound: float) -> Cohort:
    """One model for each arm against the rest; with two arms, one model serves both."""
    arms = cohort.facts.arms
    modelled = [1] if arms == 2 else list(range(arms))
    fits = cohort.each(partial(_fit_treatment, _fold_count(cohort)), modelled)

    def add(block: Block) -> Block:
        chances = _predict(fits, block)
        if arms == 2:
            chances = np.column_stack([1 - chances, chances])
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return block.having(propensity=np.clip(chances, bound, 1 - bound))

    return cohort.map(add).persist()


def with_expected_outcomes(cohort: Cohort) -> Cohort:
    facts = cohort.facts
    fits = cohort.each(partial(_fit_outcome, _fold_count(cohort)), range(facts.arms))
    unit = facts.outcome_unit if facts.binary else 1.0
    return cohort.map(lambda block: block.having(expected=_predict(fits, block) / unit)).persist()


def _fold_count(cohort: Cohort) -> int:
    clusters = cohort.facts.clusters
    return 2 if cohort.count() >= TWO_FOLD_ROWS and not 0 < clusters < 200 else 5


def _fit_treatment(folds: int, cohort: Cohort, arm: int) -> CrossFit:
    rows = cohort.map(lambda block: block.having(outcome=(block.arm == arm).astype(float)))
    return cross_fit(rows, folds, logistic=True)


def _fit_outcome(folds: int, cohort: Cohort, arm: int) -> CrossFit:
    rows, facts = cohort.in_arm(arm), cohort.facts
    if facts.binary:
        rows = rows.map(lambda block: block.having(outcome=(block.outcome != 0).astype(float)))
    return cross_fit(rows, folds, logistic=facts.binary)


def _predict(fits: list[CrossFit], block: Block) -> Floats:
    return np.column_stack([fit.predict(block) for fit in fits])
