"""A cross-fitted regression: a ridge model, trees boosted on from it, and a blend of the two.

Each row is predicted by models that were fitted without its fold. Only a few numbers are chosen
with all rows in view: the penalty, the rounds, and the three coefficients of the blend.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold, folds_of
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.engine.trees import Trees
from itr_dask.linear.design import Design
from itr_dask.linear.ridge import deviance, fit_ridge, response
from itr_dask.nuisance.linear import fit_linear

# So that one wild value cannot throw a linear prediction far off.
LIMIT_IN_SD = 5.0
# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
PATIENCE = 10


@dataclass(frozen=True)
class CrossFit:
    design: Design
    folds: list[Fold]
    linear: list[Floats]
    trees: list[Trees | None]
    logistic: bool
    # Of an intercept, the linear part and the trees.
    blend: Floats

    def parts(self, block: Block) -> Floats:
        parts = np.zeros((len(block), 3))
        parts[:, 0] = 1
        for fold, linear, trees in zip(self.folds, self.linear, self.trees, strict=True):
            rows = fold.holds(block)
            x = block.x[rows]
            parts[rows, 1] = self.design.predict(x, linear)
            if trees and len(x):
                parts[rows, 2] = trees.predict(x)[:, 0]
        return parts

    def predict(self, block: Block) -> Floats:
        return response(self.parts(block) @ self.blend, self.logistic)


def cross_fit(cohort: Cohort, fold_count: int, logistic: bool) -> CrossFit:
    """Regress Block.outcome on the features. For `logistic`, it must be 0 or 1."""
    design = Design.of(cohort.facts.schema.features, LIMIT_IN_SD)
    folds = folds_of(fold_count)
    linear = fit_linear(cohort, design, folds, logistic)
    trees = [
        _fit_trees(cohort, fold, partial(_examples, design, coefficients, logistic), logistic)
        for fold, coefficients in zip(folds, linear, strict=True)
    ]
    unblended = CrossFit(design, folds, linear, trees, logistic, np.array([0.0, 1.0, 1.0]))
    return replace(unblended, blend=cohort.sample().whole(partial(_blend, unblended)))


def _examples(design: Design, coefficients: Floats, logistic: bool, block: Block) -> Examples:
    start = design.predict(block.x, coefficients)
    if logistic:
        return Examples(block.x, block.outcome, block.weight, start)
    # Subtracting here, in float64, keeps an outcome with a large mean precise.
    return Examples(block.x, block.outcome - start, block.weight)


def _fit_trees(
    cohort: Cohort, fold: Fold, examples: Callable[[Block], Examples], logistic: bool
) -> Trees | None:
    rows, watched = cohort.total(lambda block: (len(block), int(fold.holds(block).sum())))
    if rows - watched < ROWS_FOR_TREES or not watched:
        return None
    facts = cohort.facts
    recipe = Recipe(
        "binary:logistic" if logistic else "reg:squarederror",
        _tree_params(rows - watched, logistic),
        facts.schema.categorical,
        facts.seed,
        PATIENCE,
    )
    sides = cohort.training(fold), cohort.held_out(fold)
    return boost(recipe, *(side.blocks.map(examples) for side in sides))


def _tree_params(rows: int, logistic: bool) -> dict[str, Any]:
    small, large = rows < 5_000, rows >= 50_000
    return {
        "n_estimators": 500,
        "learning_rate": 0.3 if large else 0.15,
        "max_depth": 3 if small else 6 if large else 4,
        "max_bin": 64 if small else 128,
        "min_child_weight": 2 if logistic else 5,
        "reg_lambda": 5,
    }


def _blend(fit: CrossFit, block: Block) -> Floats:
    """Regress the target on the out-of-fold parts, with no negative slope. This weighs the linear
    model against the boosted one and, for a chance, is Platt's calibration."""
    parts, target, weight = fit.parts(block), block.outcome, block.weight
    centre = np.r_[0.0, np.average(parts[:, 1:], axis=0, weights=weight)]
    best, least = np.zeros(3), np.inf
    for used in ([0], [0, 1], [0, 2], [0, 1, 2]):
        blend = np.zeros(3)
        # The penalty keeps a part that is all but constant from getting a huge slope.
        blend[used] = fit_ridge((parts - centre)[:, used], target, weight, 1.0, fit.logistic)
        blend[0] -= centre @ blend
        loss = deviance(parts @ blend, target, weight, fit.logistic)
        if loss < least and (blend[1:] >= 0).all():
            best, least = blend, loss
    return best
