"""Fit the members without each fold, weigh them on that fold, and average over the folds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort, Fold
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.assembly import finish
from itr_dask.methods.auto.blend import RLossGram, earned_weights, r_loss_gram
from itr_dask.methods.auto.members import Variants, outcome_members, r_learner_members
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Params
from itr_dask.nuisance import Stack, fit_outcome, with_outcome_hat
from itr_dask.regression import Shape

# The weights where there is no evidence. On few rows, smooth members are the safer bet.
PRIOR = {
    "smooth": 0.3,
    "indirect": 0.15,
    "residual-smooth": 0.2,
    "residual-trees": 0.05,
    "selected-trees": 0.15,
    "pruned-trees": 0.15,
    "direct-2": 0.0,
}


def fit(cohort: Cohort, params: Params) -> Decision:
    folds = cohort.info.size.nuisance_folds
    outcome = fit_outcome(cohort)
    rows, shapes = with_outcome_hat(cohort, outcome), outcome.spec.shapes
    split = tails.split_off_extremes(rows, shapes)
    if split:
        outcome = fit_outcome(split.bulk)
        rows = with_outcome_hat(split.bulk, outcome)

    jobs = list(zip(outcome.folds, outcome.stacks, strict=True))
    by_fold, gram = zip(
        *rows.map(outcome.spec.refolded).each(partial(_fit_fold, shapes, params), jobs), strict=True
    )
    chosen, weights = _weigh(by_fold[0], sum(gram[1:], gram[0]))
    models = [
        (weights[name] / folds, variants[name][chosen[name]])
        for variants in by_fold
        for name in weights
    ]
    return finish(rows, models, weights, split)


def _fit_fold(
    shapes: Sequence[Shape], params: Params, cohort: Cohort, job: tuple[Fold, Stack]
) -> tuple[Variants, RLossGram]:
    fold, stack = job
    variants = outcome_members(stack, cohort.info.outcome_unit)
    variants |= r_learner_members(cohort.training(fold), shapes, params)
    models = [model for member in variants.values() for model in member]
    return variants, r_loss_gram(cohort.held_out(fold), models)


def _weigh(variants: Variants, gram: RLossGram) -> tuple[dict[str, int], dict[str, float]]:
    """The best variant of each member, and the weights of the members that earn one."""
    chosen, positions, first = {}, [], 0
    for name, member in variants.items():
        # A margin is in no particular unit, so it is judged at its best scale.
        losses: Floats = gram.losses_at_best_scale if name == "direct-2" else gram.losses
        chosen[name] = int(np.argmin(losses[first : first + len(member)]))
        positions.append(first + chosen[name])
        first += len(member)
    return chosen, earned_weights(gram, positions, {name: PRIOR[name] for name in variants})
