"""Score rows with rules that were neither fitted nor tuned on them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.methods import Method, Params
from itr_dask.policy import ArmAdvice, Decision
from itr_dask.runtime.progress import announce
from itr_dask.runtime.resuming import resumable
from itr_dask.search.plan import FoldPlan
from itr_dask.search.space import Space
from itr_dask.search.tuning import Choice, choose


@dataclass(frozen=True)
class Validation:
    folds: list[Fold]
    # For each fold.
    choices: list[Choice]
    decisions: list[Decision]

    def scored(self, cohort: Cohort) -> Cohort:
        """The held-out rows, each with the advice of a rule that did not see it."""
        return cohort.select(partial(score_held_out, self.folds, self.decisions))


@resumable
def validate(cohort: Cohort, space: Space, plan: FoldPlan) -> Validation:
    choices = []
    for fold in plan.outer:
        if len(space.settings) > 1:
            announce(
                f"Searching within validation fold {fold.index + 1} of {len(plan.outer)}", "search"
            )
        choices.append(choose(cohort.unaware_of(fold).training(fold), space, plan.search))
    if len(choices) == 1 and choices[0].ample_fit:
        # It has seen fewer rows than it could, so the estimates err on the side of caution.
        decisions = [choices[0].ample_fit]
    else:
        announce("Fitting the validation rules")
        jobs = [(fold, choice.params) for fold, choice in zip(plan.outer, choices, strict=True)]
        decisions = cohort.each(partial(_fit_without, space.method), jobs)
    return Validation(plan.outer, choices, decisions)


def _fit_without(method: Method, cohort: Cohort, job: tuple[Fold, Params]) -> Decision:
    fold, params = job
    return method.fit_without(fold, cohort.unaware_of(fold), params)


def score_held_out(folds: list[Fold], decisions: list[Decision], block: Block) -> Block:
    """The rows of the given folds, each with the score of its fold's decision."""
    scores = np.zeros((len(block), len(decisions[0].intercept)))
    held_out = np.zeros(len(block), dtype=bool)
    for fold, decision in zip(folds, decisions, strict=True):
        rows = fold.holds(block)
        scores[rows] = decision.predict(block.x[rows])
        held_out |= rows
    tested = block.having(advice=ArmAdvice.by(scores, block.allowed))[held_out]
    return tested.unaware_of(tested.unit % folds[0].count)
