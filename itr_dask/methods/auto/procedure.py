"""Fit the members without each fold, weigh them on that fold, and average over the folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from itr_dask.arrays import Floats
from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.linear.basis import Shape
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.assembly import assemble, with_average_effect
from itr_dask.methods.auto.blend import Evidence, blend_weights, evidence_from
from itr_dask.methods.auto.members import Variants, outcome_members, residual_members
from itr_dask.methods.boosted import BoostingParameters, Share
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Method, Params
from itr_dask.nuisance.models import fit_outcome, fold_count, with_expected_outcomes
from itr_dask.nuisance.stack import Stack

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
# A member with less weight is not worth its time in scoring.
LEAST_WEIGHT = 0.02


class AutoParameters(BoostingParameters):
    """For the residual trees and direct-2. Unless they are given, auto chooses them."""

    n_estimators: int | None = Field(None, ge=1, le=100_000)  # type: ignore[assignment]
    learning_rate: Share | None = None  # type: ignore[assignment]
    max_depth: int | None = Field(None, ge=1, le=30)  # type: ignore[assignment]
    max_bin: int | None = Field(None, ge=2, le=65_536)  # type: ignore[assignment]


def fit(cohort: Cohort, params: Params, steps: Sequence[None]) -> list[Decision]:
    folds = fold_count(cohort)
    outcome = fit_outcome(cohort, folds)
    rows, shapes = with_expected_outcomes(cohort, outcome), outcome.problem.shapes
    split = tails.split_off_extremes(rows, shapes, folds)
    if split:
        outcome = fit_outcome(split.bulk, folds)
        rows = with_expected_outcomes(split.bulk, outcome)

    jobs = list(zip(outcome.folds, outcome.stacks, strict=True))
    by_fold, evidence = zip(
        *rows.map(outcome.problem.refolded).each(partial(_fit_fold, shapes, params), jobs),
        strict=True,
    )
    chosen, weights = _weigh(by_fold[0], sum(evidence[1:], evidence[0]))
    models = [
        (weights[name] / folds, variants[name][chosen[name]])
        for variants in by_fold
        for name in weights
    ]
    decision = with_average_effect(rows, assemble(rows, models))
    if split:
        decision, weights = decision + split.extremes, weights | {"extremes": 1.0}
    return [replace(decision, blend=weights)]


def _fit_fold(
    shapes: Sequence[Shape], params: Params, cohort: Cohort, job: tuple[Fold, Stack]
) -> tuple[Variants, Evidence]:
    fold, stack = job
    variants = outcome_members(stack, cohort.facts.outcome_unit)
    variants |= residual_members(cohort.training(fold), shapes, params)
    models = [model for member in variants.values() for model in member]
    return variants, evidence_from(cohort.held_out(fold), models)


def _weigh(variants: Variants, evidence: Evidence) -> tuple[dict[str, int], dict[str, float]]:
    """The best variant of each member, and the weights of the members that earn one."""
    chosen, positions, first = {}, [], 0
    for name, member in variants.items():
        # A margin is in no particular unit, so it is judged at its best scale.
        losses: Floats = evidence.losses_at_best_scale if name == "direct-2" else evidence.losses
        chosen[name] = int(np.argmin(losses[first : first + len(member)]))
        positions.append(first + chosen[name])
        first += len(member)
    weights = blend_weights(evidence, positions, np.array([PRIOR[name] for name in variants]))
    named = zip(variants, weights.tolist(), strict=True)
    return chosen, {name: weight for name, weight in named if weight >= LEAST_WEIGHT}


METHOD = Method("auto", fit, AutoParameters)
