"""A cross-fitted regression: each row is predicted by a stack that was fitted without its fold.

Only a few numbers are chosen with all rows in view: the rounds of the trees, and the blend.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold, folds_of
from itr_dask.linear.ridge import UNPENALISED, deviance, fit_ridge, response
from itr_dask.nuisance.stack import LAYERS, Problem, Stack, fit_stack


@dataclass(frozen=True)
class CrossFit:
    problem: Problem
    folds: list[Fold]
    stacks: list[Stack]
    # An intercept for each arm, and a slope for each layer.
    intercepts: Floats
    slopes: Floats

    def layers(self, block: Block) -> Floats:
        block = self.problem.refolded(block)
        layers = np.zeros((len(block), len(self.intercepts), LAYERS))
        for fold, stack in zip(self.folds, self.stacks, strict=True):
            rows = fold.holds(block)
            layers[rows] = stack.layers(block.x[rows])
        return layers

    def predict(self, block: Block) -> Floats:
        """Rows by arms."""
        return response(self.intercepts + self.layers(block) @ self.slopes, self.problem.logistic)


def cross_fit(cohort: Cohort, problem: Problem, fold_count: int) -> CrossFit:
    folds = folds_of(fold_count)
    stacks = cohort.map(problem.refolded).each(partial(fit_stack, problem), folds)
    plain = CrossFit(problem, folds, stacks, np.zeros(len(problem.arm_codes)), np.ones(LAYERS))
    intercepts, slopes = cohort.sample().whole(partial(_blend, plain))
    return replace(plain, intercepts=intercepts, slopes=slopes)


def _blend(fit: CrossFit, block: Block) -> tuple[Floats, Floats]:
    """Regress the target on the out-of-fold layers, with no negative slope. This weighs the smooth
    model against the boosted ones and, for a chance, is Platt's calibration."""
    group, arms, logistic = fit.problem.group(block), len(fit.intercepts), fit.problem.logistic
    layers = fit.layers(block)
    # Centred by arm, so that an arm which the sample lacks keeps its own level.
    centres = np.average(layers, axis=0, weights=block.weight)
    indicators = group[:, None] == np.arange(arms)
    matrix = np.column_stack([indicators, layers[np.arange(len(block)), group] - centres[group]])
    # A layer that is all but constant must not get a huge slope.
    penalties = np.r_[np.full(arms, UNPENALISED), np.ones(LAYERS)]
    best, least = np.zeros(arms + LAYERS), np.inf
    for choice in product([False, True], repeat=LAYERS):
        used, blend = np.r_[np.ones(arms, dtype=bool), choice], np.zeros(arms + LAYERS)
        blend[used] = fit_ridge(
            matrix[:, used], block.outcome, block.weight, penalties[used], logistic
        )
        loss = deviance(matrix @ blend, block.outcome, block.weight, logistic)
        if loss < least and (blend[arms:] >= 0).all():
            best, least = blend, loss
    levels = np.where(indicators.any(axis=0), best[:arms], centres.sum(axis=1))
    return levels - centres @ best[arms:], best[arms:]
