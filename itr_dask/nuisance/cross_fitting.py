"""Cross-fitting (Chernozhukov et al. 2018): each row is predicted by a stack of models that was
fitted without its fold.

Only a few numbers are chosen with all rows in view: the trees' rounds and depth, the blend, and
the thresholds that all folds share.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import ExampleSet, Fold, folds_of
from itr_dask.engine import Examples
from itr_dask.nuisance.fixed_levels import FixedEffects, fit_fixed_effects
from itr_dask.nuisance.shared_edges import with_shared_edges
from itr_dask.nuisance.stack import LAYERS, LEVELS, NuisanceSpec, Stack, fit_stack
from itr_dask.policy.terms.levels import Levels
from itr_dask.regression import fit_ridge, response
from itr_dask.regression.ridge import UNPENALISED
from itr_dask.runtime.resuming import resumable

# With a lower slope, the effects of the levels do not carry over to other rows.
REAL_SLOPE = 0.2
# Keeps the residual of one low-risk row from being blown up for the others of its level.
LEAST_REACH = 0.15


@dataclass(frozen=True)
class CrossFit:
    spec: NuisanceSpec
    folds: list[Fold]
    stacks: list[Stack]
    # An intercept for each group, and a slope for each layer.
    intercepts: Floats
    slopes: Floats
    fixed: FixedEffects | None = None

    def layers(self, examples: Examples) -> Floats:
        examples = self.spec.refolded(examples)
        layers = np.zeros((len(examples), len(self.intercepts), LAYERS))
        for fold, stack in zip(self.folds, self.stacks, strict=True):
            rows = fold.holds(examples)
            layers[rows] = stack.layers(examples.x[rows])
        return layers

    def predict(self, examples: Examples) -> Floats:
        """Rows by groups."""
        pooled = self._blended(layers := self.layers(examples))
        if not self.fixed:
            return pooled
        shift = self.fixed.shift(self.spec.refolded(examples))
        return pooled + self._reach(layers, self.fixed.mean_outcome)[:, None] * shift

    def _reach(self, layers: Floats, mean_outcome: float) -> Floats:
        """How far a level's effect moves each row, around 1. It moves a low risk less."""
        if not self.spec.logistic:
            return np.ones(len(layers))
        risk = self._blended(layers * (np.arange(LAYERS) != LEVELS)).mean(axis=1)
        variance = risk * (1 - risk) / max(mean_outcome * (1 - mean_outcome), 1e-9)
        return np.asarray(LEAST_REACH + (1 - LEAST_REACH) * variance)

    def _blended(self, layers: Floats) -> Floats:
        return response(self.intercepts + layers @ self.slopes, self.spec.logistic)

    def swayed_by(self) -> set[int]:
        """The pooled categories whose levels matter."""
        found = (stack.additive.levels for stack in self.stacks)
        return set[int]().union(*found) if self.slopes[LEVELS] > REAL_SLOPE else set()

    def rough_features(self) -> list[int]:
        """The chief first: those that interact in most folds, and then those that trees use."""
        votes, gains = Counter[int](), Counter[int]()
        for stack in self.stacks:
            interacting = stack.additive.interacting()
            votes.update({feature: 100 - rank for rank, feature in enumerate(interacting[:20])})
            gains.update(stack.trees.gains() if stack.trees else {})
        return [*dict.fromkeys(f for each in (votes, gains) for f, _ in each.most_common())]

    def unpooled(self, dataset: ExampleSet, features: Collection[int]) -> "CrossFit":
        """With fixed effects for these categories."""

        def received(stack: Stack, examples: Examples) -> tuple[Floats, Floats]:
            layers = stack.layers(examples.x)
            return examples.own(self._blended(layers)), self._reach(layers, mean)

        if not features:
            return self
        mean = dataset.total(lambda examples: float(examples.target.sum())) / dataset.count()
        levels = [Levels(f, len(dataset.info.features[f].levels)) for f in sorted(features)]
        jobs = [(f, partial(received, s)) for f, s in zip(self.folds, self.stacks, strict=True)]
        fixed = fit_fixed_effects(
            dataset.map(self.spec.refolded), levels, jobs, mean, len(self.intercepts)
        )
        return replace(self, fixed=fixed)


@resumable
def cross_fit(dataset: ExampleSet, spec: NuisanceSpec) -> CrossFit:
    folds = folds_of(dataset.info.effort.nuisance_folds)
    stacks = dataset.map(spec.refolded).each(partial(fit_stack, spec), folds)
    if dataset.info.effort.shares_edges:
        stacks = with_shared_edges(stacks, dataset.info.features)
    plain = CrossFit(spec, folds, stacks, np.zeros(len(spec.group_codes)), np.ones(LAYERS))
    intercepts, slopes = dataset.sample().whole(partial(_blend, plain))
    return replace(plain, intercepts=intercepts, slopes=slopes)


def _blend(fit: CrossFit, examples: Examples) -> tuple[Floats, Floats]:
    """Stacked regression (Breiman 1996): regress the target on the out-of-fold layers, with no
    negative slope. For a probability, this is also Platt's calibration."""
    group, groups, logistic = fit.spec.group(examples), len(fit.intercepts), fit.spec.logistic
    layers = fit.layers(examples)
    # Centred by group, so that a group which the sample lacks keeps its own level.
    centres = np.average(layers, axis=0, weights=examples.weight)
    indicators = group[:, None] == np.arange(groups)
    matrix = np.column_stack([indicators, layers[np.arange(len(examples)), group] - centres[group]])
    # A layer that is all but constant must not get a huge slope.
    penalties = np.r_[np.full(groups, UNPENALISED), np.ones(LAYERS)]
    mean = 0.0 if logistic else float(examples.target.mean())
    used = np.r_[np.ones(groups, dtype=bool), layers.any(axis=(0, 1))]
    while True:
        best = np.zeros(groups + LAYERS)
        best[used] = fit_ridge(
            matrix[:, used], examples.target - mean, examples.weight, penalties[used], logistic
        )
        if best[groups:].min() >= 0:
            break
        used[groups + best[groups:].argmin()] = False
    levels = np.where(indicators.any(axis=0), best[:groups] + mean, centres.sum(axis=1))
    return levels - centres @ best[groups:], best[groups:]
