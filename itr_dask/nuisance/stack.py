"""One regression in three layers: a spline model, trees on what it leaves, and trees per arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, Fold, mix
from itr_dask.engine import Examples, Trees, boost
from itr_dask.nuisance.screening import promising_columns
from itr_dask.regression import Shape, SplineFit, SplineSpec, spline_regression

LAYERS = 3
# With fewer rows than this, trees have nothing to add.
ROWS_FOR_TREES = 50
TREES = {"n_estimators": 500, "reg_lambda": 5}
PATIENCE = 10


@dataclass(frozen=True)
class NuisanceSpec:
    """A regression of Block.outcome, which for `logistic` is 0 or 1."""

    shapes: Sequence[Shape]
    # The multipliers of the spline model for each arm. One row if arms play no part.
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
    spec: NuisanceSpec
    smooth: SplineFit
    shared: Trees | None = None
    by_arm: tuple[Trees | None, ...] = ()

    def layers(self, x: Floats) -> Floats:
        """Rows by arms by layers, on the scale where they add up."""
        codes = self.spec.arm_codes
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
        start = self.layers(block.x).sum(axis=2)[np.arange(len(block)), self.spec.group(block)]
        if self.spec.logistic:
            return Examples(block.x, block.outcome, block.weight, start)
        # Subtracting here, in float64, keeps an outcome with a large mean precise.
        return Examples(block.x, block.outcome - start, block.weight)


def fit_stack(spec: NuisanceSpec, cohort: Cohort, fold: Fold) -> Stack:
    """Fitted without the fold, which serves only to stop the trees."""
    codes = spec.arm_codes
    form = SplineSpec(spec.shapes, spec.logistic)
    stack = Stack(
        spec, spline_regression(cohort.training(fold), form, lambda b: codes[spec.group(b)])
    )
    stack = replace(stack, shared=_more_trees(stack, cohort, fold))
    if len(codes) == 1:
        return stack
    by_arm = [_more_trees(stack, cohort.in_arm(arm), fold) for arm in range(len(codes))]
    return replace(stack, by_arm=tuple(by_arm))


def _more_trees(stack: Stack, cohort: Cohort, fold: Fold) -> Trees | None:
    rows, held = cohort.total(lambda block: (len(block), int(fold.holds(block).sum())))
    if rows - held < ROWS_FOR_TREES or not held:
        return None
    size, logistic = cohort.info.size, stack.spec.logistic
    params = TREES | size.nuisance_trees(rows - held) | {"min_child_weight": 2 if logistic else 5}
    trees_spec = cohort.info.boost_spec(
        "binary:logistic" if logistic else "reg:squarederror", params
    )
    training, held_out = cohort.training(fold), cohort.held_out(fold)
    if stack.shared:
        columns = stack.shared.columns
    else:
        columns = promising_columns(
            trees_spec, training, stack.examples, stack.smooth.clear_features()
        )
    if held > size.pilot_rows:
        held_out = held_out.thinned(max(size.pilot_rows, held // 4))
    sides = (side.blocks.map(stack.examples) for side in (training, held_out))
    return boost(replace(trees_spec, columns=columns, patience=PATIENCE), *sides)
