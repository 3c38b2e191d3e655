"""Cross-fitting (Chernozhukov et al. 2018): each row is predicted by a stack of models that was
fitted without its fold.

Only a few numbers are chosen with all rows in view: the rounds of the trees, and the blend.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, Fold, folds_of
from itr_dask.nuisance.stack import LAYERS, NuisanceSpec, Stack, fit_stack
from itr_dask.regression import fit_ridge, response
from itr_dask.regression.ridge import UNPENALISED, deviance


@dataclass(frozen=True)
class CrossFit:
    spec: NuisanceSpec
    folds: list[Fold]
    stacks: list[Stack]
    # An intercept for each arm, and a slope for each layer.
    intercepts: Floats
    slopes: Floats

    def layers(self, block: Block) -> Floats:
        block = self.spec.refolded(block)
        layers = np.zeros((len(block), len(self.intercepts), LAYERS))
        for fold, stack in zip(self.folds, self.stacks, strict=True):
            rows = fold.holds(block)
            layers[rows] = stack.layers(block.x[rows])
        return layers

    def predict(self, block: Block) -> Floats:
        """Rows by arms."""
        return response(self.intercepts + self.layers(block) @ self.slopes, self.spec.logistic)


def cross_fit(cohort: Cohort, spec: NuisanceSpec) -> CrossFit:
    folds = folds_of(cohort.info.size.nuisance_folds)
    stacks = cohort.map(spec.refolded).each(partial(fit_stack, spec), folds)
    plain = CrossFit(spec, folds, stacks, np.zeros(len(spec.arm_codes)), np.ones(LAYERS))
    intercepts, slopes = cohort.sample().whole(partial(_blend, plain))
    return replace(plain, intercepts=intercepts, slopes=slopes)


def _blend(fit: CrossFit, block: Block) -> tuple[Floats, Floats]:
    """Stacked regression (Breiman 1996): regress the target on the out-of-fold layers, with no
    negative slope. For a probability, this is also Platt's calibration."""
    group, arms, logistic = fit.spec.group(block), len(fit.intercepts), fit.spec.logistic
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
