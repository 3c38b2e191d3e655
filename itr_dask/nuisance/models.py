"""Give each row its estimated propensities and its expected outcome under each arm."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.linear.fitting import shapes_for
from itr_dask.nuisance.regression import CrossFit, cross_fit
from itr_dask.nuisance.stack import Problem

FOLDS = 5
# From these sizes on, a smaller part of the rows fits a model nearly as well as four fifths.
THREE_FOLD_ROWS, TWO_FOLD_ROWS = 30_000, 100_000
FEW_CLUSTERS = 200
# The outcome model's sample: at least this many rows, this share of all rows, and this many of each
# arm or, for a yes/no outcome, of each arm and answer.
OUTCOME_ROWS, OUTCOME_SHARE, OUTCOME_CELL = 200_000, 0.05, 2_000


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
    """Its errors bias an estimate only in proportion to those of the propensities. So where these
    are known, a sample of a large cohort is enough."""
    binary = cohort.facts.binary
    cohort = cohort.map(as_zero_or_one) if binary else cohort
    counts = cohort.total(partial(_cell_counts, cohort.facts.arms, binary))
    share = max(OUTCOME_ROWS / counts.sum(), OUTCOME_SHARE, OUTCOME_CELL / max(counts.min(), 1))
    if share < 1 and not cohort.facts.estimates_chances:
        cohort = cohort.thinned(int(share * counts.sum()))
    return fit_by_arm(cohort, folds, logistic=binary)


def as_zero_or_one(block: Block) -> Block:
    return block.having(outcome=(block.outcome != 0).astype(float))


def _cell_counts(arms: int, binary: bool, block: Block) -> Integers:
    cells = block.arm + arms * (block.outcome.astype(int) if binary else 0)
    return np.bincount(cells, minlength=arms * (1 + binary))


def fit_by_arm(cohort: Cohort, folds: int, logistic: bool) -> CrossFit:
    codes = arm_codes(cohort.arm_counts())
    problem = Problem(shapes_for(cohort), codes, logistic, cohort.facts.cluster_is_feature)
    return cross_fit(cohort, problem, folds)


def arm_codes(sizes: Integers | Floats) -> Floats:
    """Arms by the multipliers of a smooth model: 1, then indicators that are centred by `sizes`."""
    # With two arms, one indicator says it all. With more, each arm may stand out on its own.
    indicators = (np.eye(len(sizes)) - sizes / sizes.sum())[:, len(sizes) == 2 :]
    return np.column_stack([np.ones(len(sizes)), indicators])


def fold_count(cohort: Cohort) -> int:
    few_clusters = 0 < cohort.facts.clusters < FEW_CLUSTERS
    rows = 0 if few_clusters else cohort.facts.rows
    return 2 if rows >= TWO_FOLD_ROWS else 3 if rows >= THREE_FOLD_ROWS else FOLDS


def _received_as_outcome(arm: int, block: Block) -> Block:
    return block.having(outcome=(block.arm == arm).astype(float))
