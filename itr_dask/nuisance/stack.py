"""One regression in three layers: a smooth model, trees on what it leaves, and trees per arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.cohort.hashing import mix
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.engine.trees import Trees
from itr_dask.linear.basis import Shape
from itr_dask.linear.candidates import Form
from itr_dask.linear.fitting import smooth_of
from itr_dask.linear.smooth import Smooth
from itr_dask.nuisance.screening import promising_columns

LAYERS = 3
# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
# Beyond this many held-out rows, a quarter of them is enough to stop the trees.
WATCHED_ROWS = 25_000
PATIENCE = 10


@dataclass(frozen=True)
class Problem:
    """A regression of Block.outcome, which for `logistic` is 0 or 1."""

    shapes: Sequence[Shape]
    # The multipliers of the smooth model for each arm. One row if arms play no part.
    arm_codes: Floats
    logistic: bool
    # To adjust for a cluster, a model must have seen other rows of it.
    splits_clusters: bool

    def refolded(self, block: Block) -> Block:
        """With the units that this problem's folds go by."""
        if not self.splits_clusters:
            return block
        return block.having(unit=(mix(block.row, 3) >> np.uint64(2)).astype(np.int64))

    def group(self, block: Block) -> Integers:
        return block.arm if len(self.arm_codes) > 1 else np.zeros_like(block.arm)


@dataclass(frozen=True)
class Stack:
    problem: Problem
    smooth: Smooth
    shared: Trees | None = None
    by_arm: tuple[Trees | None, ...] = ()

    def layers(self, x: Floats) -> Floats:
        """Rows by arms by layers, on the scale where they add up."""
        codes = self.problem.arm_codes
        layers = np.zeros((len(x), len(codes), LAYERS))
        layers[:, :, 0] = self.smooth.basis.predict(
            x, self.smooth.weights(codes.shape[1]) @ codes.T
        )
        if self.shared and len(x):
            layers[:, :, 1] = self.shared.predict(x)
        for arm, trees in enumerate(self.by_arm):
            if trees and len(x):
                layers[:, arm, 2] = trees.predict(x)[:, 0]
        return layers

    def examples(self, block: Block) -> Examples:
        """What is left for another layer of trees."""
        start = self.layers(block.x).sum(axis=2)[np.arange(len(block)), self.problem.group(block)]
        if self.problem.logistic:
            return Examples(block.x, block.outcome, block.weight, start)
        # Subtracting here, in float64, keeps an outcome with a large mean precise.
        return Examples(block.x, block.outcome - start, block.weight)


def fit_stack(problem: Problem, cohort: Cohort, fold: Fold) -> Stack:
    """Fitted without the fold, which serves only to stop the trees."""
    codes = problem.arm_codes
    form = Form(problem.shapes, problem.logistic)
    stack = Stack(
        problem, smooth_of(cohort.training(fold), form, lambda b: codes[problem.group(b)])
    )
    stack = replace(stack, shared=_more_trees(stack, cohort, fold))
    if len(codes) == 1:
        return stack
    by_arm = [_more_trees(stack, cohort.in_arm(arm), fold) for arm in range(len(codes))]
    return replace(stack, by_arm=tuple(by_arm))


def _more_trees(stack: Stack, cohort: Cohort, fold: Fold) -> Trees | None:
    rows, watched = cohort.total(lambda block: (len(block), int(fold.holds(block).sum())))
    if rows - watched < ROWS_FOR_TREES or not watched:
        return None
    facts, logistic = cohort.facts, stack.problem.logistic
    recipe = Recipe(
        "binary:logistic" if logistic else "reg:squarederror",
        _tree_params(rows - watched, logistic),
        facts.schema.categorical,
        facts.seed,
        PATIENCE,
    )
    training, held_out = cohort.training(fold), cohort.held_out(fold)
    if stack.shared:
        columns = stack.shared.columns
    else:
        columns = promising_columns(recipe, training, stack.examples, stack.smooth.clear_features())
    if watched > WATCHED_ROWS:
        held_out = held_out.thinned(max(WATCHED_ROWS, watched // 4))
    sides = (side.blocks.map(stack.examples) for side in (training, held_out))
    return boost(replace(recipe, columns=columns), *sides)


def _tree_params(rows: int, logistic: bool) -> dict[str, Any]:
    small, large = rows < 3_000, rows >= 50_000
    return {
        "n_estimators": 500,
        "learning_rate": 0.3 if large else 0.15,
        "max_depth": 3 if small else 4,
        # On many rows, a threshold that both nuisance models miss by half a bin biases an effect.
        "max_bin": 64 if small else 1024 if large else 128,
        "min_child_weight": 2 if logistic else 5,
        "reg_lambda": 5,
    }
