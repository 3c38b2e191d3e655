"""One regression in layers: a spline model with boxes, the effects of levels, trees on what those
leave, and the way from the spline model to a single-index one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import ExampleSet, Fold
from itr_dask.engine import Examples, Trees
from itr_dask.nuisance.tree_layer import fit_trees
from itr_dask.policy import LinearMember
from itr_dask.policy.terms.shape import Shape
from itr_dask.regression import (
    AdditiveFit,
    SplineSpec,
    additive_regression,
    centred,
    fit_single_index,
)
from itr_dask.runtime.resuming import resumable
from itr_dask.values.hashing import mix

SPLINE, LEVELS, TREES, INDEX = range(LAYERS := 4)


@dataclass(frozen=True)
class NuisanceSpec:
    """A regression of the target, which for `logistic` is 0 or 1."""

    shapes: Sequence[Shape]
    # The multipliers of the additive model for each group. One row if groups play no part.
    group_codes: Floats
    logistic: bool
    # To adjust for a cluster, a model must have seen other rows of it.
    splits_clusters: bool

    def refolded(self, examples: Examples) -> Examples:
        """With the units that this problem's folds go by."""
        if not self.splits_clusters:
            return examples
        return examples.having(unit=(mix(examples.row, 3) >> np.uint64(2)).astype(np.int64))

    def group(self, examples: Examples) -> Integers:
        return examples.group * (len(self.group_codes) > 1)


@dataclass(frozen=True)
class Stack:
    spec: NuisanceSpec
    additive: AdditiveFit
    trees: Trees | None = None
    index: LinearMember | None = None

    def layers(self, x: Floats) -> Floats:
        """Rows by groups by layers, on the scale where they add up."""
        layers = np.zeros((len(x), len(self.spec.group_codes), LAYERS))
        for index, (columns, weights) in enumerate(self.additive.terms(self.spec.group_codes)):
            layers[:, :, LEVELS if index else SPLINE] += columns.predict(x, weights)
        if self.trees and len(x):
            layers[:, :, TREES] = self.trees.predict(x)
        if self.index:
            layers[:, :, INDEX] = self.index.predict(x) - layers[:, :, SPLINE]
        return layers

    def left(self, examples: Examples) -> Examples:
        """For the trees."""
        own = np.arange(len(examples)), self.spec.group(examples)
        start = self.layers(examples.x)[own].sum(axis=1)
        if self.spec.logistic:
            return examples.having(offset=start)
        # Subtracting here, in float64, keeps a target with a large mean precise.
        return examples.having(target=examples.target - start)


def with_multipliers(codes: Floats, examples: Examples) -> Examples:
    return examples.having(multipliers=codes[examples.group * (len(codes) > 1)])


def fit_by_codes(rows: ExampleSet, form: SplineSpec, codes: Floats) -> AdditiveFit:
    """`codes` are as in NuisanceSpec."""
    rows, mean = centred(rows, form)
    fit = additive_regression(rows.map(partial(with_multipliers, codes)), form)
    return replace(fit, spline=fit.spline.shifted(mean))


@resumable
def fit_stack(spec: NuisanceSpec, dataset: ExampleSet, fold: Fold) -> Stack:
    """Fitted without the fold, which serves only to judge the trees."""
    form = SplineSpec(spec.shapes, spec.logistic)
    stack = Stack(spec, fit_by_codes(dataset.training(fold), form, spec.group_codes))
    trees = fit_trees(dataset, fold, spec.logistic, stack.left, stack.additive.clear_features())
    index, groups, effort = None, len(spec.group_codes), dataset.info.effort
    if groups > 1 and not (spec.logistic or effort.is_large):
        fit = partial(fit_single_index, spec.shapes, stack.additive.spline, groups)
        index = dataset.training(fold).sample(effort.spline_rows).whole(fit)
    return replace(stack, trees=trees, index=index)
