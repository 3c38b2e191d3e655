"""Fit the members without a fold, weigh them on that fold, and average over the folds.

Members that lose on the first fold are not fitted again. On a large cohort, trees must first earn
their place on a sample.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
from pydantic import Field

from itr_dask.cohort import Cohort, Fold
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.additive_members import outcome_member, residual_member
from itr_dask.methods.auto.assembly import assemble, with_average_effect
from itr_dask.methods.auto.blend import RLossGram, earned_weights, r_loss_gram
from itr_dask.methods.auto.scaled_levels import scaled_levels
from itr_dask.methods.auto.tree_members import TreeMembers, Variants
from itr_dask.methods.boosted import BoostingParameters, Share
from itr_dask.methods.method import Method, Params, one_by_one
from itr_dask.nuisance import OutcomeModel, outcome_form
from itr_dask.policy import Decision
from itr_dask.regression import pooled_features

# The weights where there is no evidence, and how far from those they are expected to lie.
# Additive members are the safer bet.
PRIOR = {
    "smooth": (0.45, 0.35),
    "residual-smooth": (0.35, 0.35),
    "scaled-levels": (0.0, 0.5),
    "correcting-trees": (0.0, 0.2),
    "selected-trees": (0.1, 0.2),
    "pruned-trees": (0.1, 0.2),
}
ADDITIVE = {"smooth": outcome_member, "residual-smooth": residual_member}
# Trees pass their trial if they lower its held-out loss by as much as this many needless
# coefficients add, and by this share of what the additive members gain. Those that earn this much
# weight then go on to all rows.
REAL_GAIN, USEFUL_SHARE, REAL_WEIGHT = 5.0, 0.001, 0.15


class AutoParameters(BoostingParameters):
    """For the trees on the residuals. Unless they are given, auto chooses them."""

    n_estimators: int | None = Field(None, ge=1, le=100_000)  # type: ignore[assignment]
    learning_rate: Share | None = None  # type: ignore[assignment]
    max_depth: int | None = Field(None, ge=1, le=30)  # type: ignore[assignment]
    max_bin: int | None = Field(None, ge=2, le=65_536)  # type: ignore[assignment]


@dataclass(frozen=True)
class Judged:
    """Members, and the R-loss of all their variants on rows that they did not see."""

    variants: Variants
    gram: RLossGram

    @staticmethod
    def of(held_out: Cohort, variants: Variants) -> "Judged":
        models = [model for member in variants.values() for model in member]
        return Judged(variants, r_loss_gram(held_out, models))

    def positions(self) -> dict[str, range]:
        ends = np.cumsum([len(member) for member in self.variants.values()]).tolist()
        return dict(zip(self.variants, map(range, [0, *ends], ends), strict=False))

    def only(self, names: Collection[str]) -> "Judged":
        kept = {name: own for name, own in self.positions().items() if name in names}
        gram = self.gram.only([position for own in kept.values() for position in own])
        return Judged({name: self.variants[name] for name in kept}, gram)

    def weights(self) -> dict[str, tuple[int, float]]:
        """For each member that earns a weight: its best variant, and that weight."""
        positions, whole = self.positions(), sum(PRIOR[name][0] for name in self.variants)
        best = {name: int(self.gram.losses[list(own)].argmin()) for name, own in positions.items()}
        prior = {name: (PRIOR[name][0] / whole, PRIOR[name][1]) for name in best}
        earned = earned_weights(self.gram, [positions[n][best[n]] for n in best], prior)
        return {name: (best[name], weight) for name, weight in earned.items()}

    def blend(self, weights: dict[str, tuple[int, float]]) -> list[Decision]:
        return [self.variants[name][best].scaled(w) for name, (best, w) in weights.items()]


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    # Validation has modelled the outcome already, in part on the rows that will test this rule.
    # That model enters as a mean over the arms, and so favours none: it only takes out noise.
    rows = cohort if cohort.info.outcome.model else OutcomeModel.fit(cohort).apply(cohort)
    split = tails.split_off_extremes(rows)
    rows, info = split.bulk if split else rows, rows.info
    used, count = info.effort.blend_folds
    first, *others = (Fold(index, count) for index in range(used))

    # On many rows, a model of the outcome adds to that of its residuals only through log-odds.
    names = [n for n in PRIOR if n != "smooth" or info.outcome.binary or not info.effort.is_large]
    names = [name for name in names if name != "scaled-levels" or pooled_features(info)]
    by_fold = rows.each(partial(_fit_fold, params, names), [first])
    if others:
        names = _contenders(by_fold[0])
        by_fold = [by_fold[0].only(names)]
        by_fold += rows.each(partial(_fit_fold, params, names), others)
    weights = replace(by_fold[0], gram=reduce(add, (each.gram for each in by_fold))).weights()
    models = [model.scaled(1 / used) for each in by_fold for model in each.blend(weights)]
    decision = with_average_effect(rows, assemble(info, models))
    blend = {name: weight for name, (_, weight) in weights.items()}
    if split:
        decision, blend["extremes"] = assemble(info, [decision, split.extremes]), split.weight
    return [replace(decision, blend=blend)]


def _contenders(first: Judged) -> list[str]:
    """One fold is too little to condemn the additive members, on which the others build."""
    earning = first.weights()
    return [name for name in first.variants if name in earning or name in ADDITIVE]


def _fit_fold(params: Params, names: list[str], rows: Cohort, fold: Fold) -> Judged:
    fits = {n: ADDITIVE[n](rows.training(fold), outcome_form(rows)) for n in names if n in ADDITIVE}
    variants = {name: [decision] for name, (decision, _) in fits.items()}
    additive = Judged.of(rows.held_out(fold), variants)
    start = assemble(rows.info, additive.blend(additive.weights()))
    if "scaled-levels" in names:
        scaled = scaled_levels(rows.training(fold), outcome_form(rows), start)
        variants["scaled-levels"] = [scaled]
        additive = Judged.of(rows.held_out(fold), variants)
        start = assemble(rows.info, additive.blend(additive.weights()))
    features = set[int]().union(*(features for _, features in fits.values()))

    def with_trees(cohort: Cohort, names: list[str]) -> Judged:
        trees = TreeMembers(cohort, fold, start, features, params).fit(names)
        return Judged.of(cohort.held_out(fold), variants | trees)

    # Later folds must have the members of the first.
    if fold.index == 0 and (trial_rows := rows.for_trials()) is not rows:
        (trial,) = trial_rows.each(with_trees, [names])
        names = [name for name, (_, weight) in trial.weights().items() if weight >= REAL_WEIGHT]
        needed = max(REAL_GAIN, USEFUL_SHARE * trial.gram.gain_beyond(0))
        if trial.gram.gain_beyond(len(variants)) < needed:
            names = []
    return with_trees(rows, names) if set(names) - set(variants) else additive


METHOD = Method("auto", one_by_one(fit), AutoParameters, pools_levels=True, is_calibrated=True)
