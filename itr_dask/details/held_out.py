"""What the rows that tested a rule say about the errors of its scores.

A row's AIPW effect less its score has the score's error as its mean. Rows get overlap weights (Li,
Morgan and Zaslavsky 2018), so that a few small propensities do not decide everything.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.evaluation import aipw_effects, means
from itr_dask.intake.propensity import NEVER
from itr_dask.policy.terms.levels import Levels
from itr_dask.regression import pooled_features
from itr_dask.search.validation import Validation


@dataclass(frozen=True)
class HeldOut:
    """For one score, in the outcome's units."""

    # Of the mean error, had all rows been tested, and the quantile for its 95% interval.
    effect_variance: float
    quantile: float
    # The slope of the error on the outcome model's estimate less the score.
    pull: float
    pull_variance: float
    # The variance of the error between the levels of categories that have many.
    between_levels: float


def examine(
    cohort: Cohort, validation: Validation, tested: Cohort, arm: int, is_calibrated: bool
) -> HeldOut:
    """`arm` counts from the first that has a score."""
    info, rows = cohort.info, tested.net_of_costs()
    found = means(rows, partial(_error_and_products, arm), partial(_weight, info, arm))
    (_, product, square), squared_unit = found.mean, info.outcome.unit**2
    pull = pull_variance = 0.0
    # A calibrated rule has weighed such a model on held-out rows already.
    if not is_calibrated and square > 1e-12:
        slope = found.linearised(product / square, np.array([0, 1, -product / square]) / square)
        pull, pull_variance = float(np.clip(slope.estimate, 0, 1)), min(slope.se**2, 0.25)
    variance = found.covariance[0, 0] * rows.count() / cohort.count()
    levels = _between_levels(cohort, validation, arm, found.mean[0])
    return HeldOut(
        variance * squared_unit, found.quantile(0.975), pull, pull_variance, levels * squared_unit
    )


def _weight(info: CohortInfo, arm: int, block: Block) -> Floats:
    weight = block.weight * np.where(block.may_get[:, [0, arm + 1]].all(axis=1), 1, NEVER)
    if not info.knows_all_propensities:
        return weight
    return np.asarray(weight / (1 / block.propensity[:, [0, arm + 1]]).sum(axis=1))


def _error(arm: int, block: Block) -> Floats:
    return np.asarray(aipw_effects(block)[:, arm] - block.cate[:, arm])


def _error_and_products(arm: int, block: Block) -> Floats:
    error = _error(arm, block)
    apart = block.outcome_hat[:, arm + 1] - block.outcome_hat[:, 0] - block.cate[:, arm]
    return np.column_stack([error, error * apart, apart**2])


def _between_levels(cohort: Cohort, validation: Validation, arm: int, mean: float) -> float:
    """The mean product of the errors of two rows in one level and fold, less its standard error.
    Rows of different folds helped to fit each other's scores."""
    levels = [Levels(*each) for each in pooled_features(cohort.info).items()]
    if not levels:
        return 0.0
    rows = validation.scored(cohort).net_of_costs()
    sums = rows.total(
        partial(_level_sums, cohort.info, arm, mean, validation.folds[0].count, levels)
    )
    counts, _, errors, squares = sums[:, sums[0] > 1]
    if not len(counts):
        return 0.0
    # The rows tested, times their squared mean weight. The sums hold each row once for a column.
    scale = sums[1].sum() ** 2 / sums[0].sum() / len(levels)
    between = ((errors**2 - squares) / (counts - 1)).sum() / scale
    se = np.sqrt(2 * (counts / (counts - 1)).sum()) * squares.sum() / counts.sum() / scale
    return max(float(between - se), 0.0)


def _level_sums(
    info: CohortInfo, arm: int, mean: float, folds: int, levels: list[Levels], block: Block
) -> Floats:
    weight = _weight(info, arm, block)
    error, parts = weight * (_error(arm, block) - mean), []
    for each in levels:
        cell = each.codes(block.x) * folds + block.unit % folds
        parts.append(
            [
                np.bincount(cell, v, (each.count + 1) * folds)
                for v in (None, weight, error, error**2)
            ]
        )
    return np.hstack(parts, dtype=float)
