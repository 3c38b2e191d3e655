"""The linear part of a nuisance model: a ridge regression for each fold."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.linear.design import Design
from itr_dask.linear.ridge import deviance, fit_ridge, newton_step, newton_sums

# The penalty and a first fit come from this many rows; Newton steps on all rows refine the fit.
STARTING_ROWS = 20_000
PENALTIES = np.geomspace(30_000, 0.3, 11).tolist()


def fit_linear(cohort: Cohort, design: Design, folds: list[Fold], logistic: bool) -> list[Floats]:
    """Coefficients for Block.outcome, each fitted without one fold."""
    sample = cohort.sample(STARTING_ROWS)
    penalty, fits = sample.whole(partial(_best_penalty, design, folds, logistic))
    if sample.count() < cohort.count():
        for _ in range(2 if logistic else 1):
            sums = cohort.total(partial(_sums_by_fold, design, folds, fits, logistic))
            fits = [fit + newton_step(s, fit, penalty) for fit, s in zip(fits, sums, strict=True)]
    return fits


def _best_penalty(
    design: Design, folds: list[Fold], logistic: bool, block: Block
) -> tuple[float, list[Floats]]:
    matrix, target, weight = design.matrix(block.x), block.outcome, block.weight
    held_out = [fold.holds(block) for fold in folds]
    fits: list[Floats] = [np.zeros(design.width)] * len(folds)
    path, losses = [], []
    for penalty in PENALTIES:
        fits = [
            fit_ridge(matrix[~out], target[~out], weight[~out], penalty, logistic, start)
            for out, start in zip(held_out, fits, strict=True)
        ]
        margin = np.empty(len(block))
        for out, fit in zip(held_out, fits, strict=True):
            margin[out] = matrix[out] @ fit
        path.append(fits)
        losses.append(deviance(margin, target, weight, logistic))
        if len(losses) - np.argmin(losses) > 3:
            break
    best = int(np.argmin(losses))
    return PENALTIES[best], path[best]


def _sums_by_fold(
    design: Design, folds: list[Fold], fits: list[Floats], logistic: bool, block: Block
) -> Floats:
    sums = np.zeros((len(folds), design.width, design.width + 1))
    for total, fold, fit in zip(sums, folds, fits, strict=True):
        rows = fold.training(block)
        for part, matrix in design.slices(rows.x):
            total += newton_sums(matrix, rows.outcome[part], rows.weight[part], fit, logistic)
    return sums
