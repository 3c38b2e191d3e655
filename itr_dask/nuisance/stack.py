"""One regression in four layers: a spline model with boxes, the effects of levels, trees on what
those leave, and trees for each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, Fold, mix
from itr_dask.engine import Examples, Trees
from itr_dask.nuisance.tree_layer import TreeLayer
from itr_dask.regression import AdditiveFit, Shape, SplineSpec, additive_regression, centred

SPLINE, LEVELS, SHARED_TREES, ARM_TREES = range(LAYERS := 4)
FEW_FEATURES = 6


@dataclass(frozen=True)
class NuisanceSpec:
    """A regression of Block.outcome, which for `logistic` is 0 or 1."""

    shapes: Sequence[Shape]
    # The multipliers of the additive model for each arm. One row if arms play no part.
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
    additive: AdditiveFit
    shared: Trees | None = None
    by_arm: tuple[Trees | None, ...] = ()

    def layers(self, x: Floats) -> Floats:
        """Rows by arms by layers, on the scale where they add up."""
        layers = np.zeros((len(x), len(self.spec.arm_codes), LAYERS))
        for index, (columns, weights) in enumerate(self.additive.terms(self.spec.arm_codes)):
            layers[:, :, LEVELS if index else SPLINE] += columns.predict(x, weights)
        if self.shared and len(x):
            layers[:, :, SHARED_TREES] = self.shared.predict(x)
        for arm, trees in enumerate(self.by_arm):
            if trees and len(x):
                layers[:, arm, ARM_TREES] = trees.predict(x)[:, 0]
        return layers

    def examples(self, block: Block) -> Examples:
        """What is left for another layer of trees."""
        start = self.layers(block.x)[np.arange(len(block)), self.spec.group(block)].sum(axis=1)
        if self.spec.logistic:
            return Examples(block.x, block.outcome, block.weight, start)
        # Subtracting here, in float64, keeps an outcome with a large mean precise.
        return Examples(block.x, block.outcome - start, block.weight)


def fit_by_codes(rows: Cohort, form: SplineSpec, codes: Floats) -> AdditiveFit:
    """`codes` are as in NuisanceSpec."""
    rows, mean = centred(rows, form)
    fit = additive_regression(rows, form, lambda block: codes[block.arm * (len(codes) > 1)])
    return replace(fit, spline=fit.spline.shifted(mean))


def fit_stack(spec: NuisanceSpec, cohort: Cohort, fold: Fold) -> Stack:
    """Fitted without the fold, which serves only to judge the trees."""
    form = SplineSpec(spec.shapes, spec.logistic)
    stack = Stack(spec, fit_by_codes(cohort.training(fold), form, spec.arm_codes))
    layer = TreeLayer(cohort, cohort.for_trials(), fold, spec.logistic)
    columns = layer.columns(stack.examples, stack.additive.clear_features())
    few = [feature for feature in stack.additive.interacting() if feature in columns]
    shared = layer.fit(stack.examples, columns, tuple(sorted(few[:FEW_FEATURES])))
    stack = replace(stack, shared=shared)
    if len(spec.arm_codes) == 1:
        return stack
    by_arm = [layer.in_arm(arm).fit(stack.examples, columns) for arm in range(len(spec.arm_codes))]
    return replace(stack, by_arm=tuple(by_arm))
