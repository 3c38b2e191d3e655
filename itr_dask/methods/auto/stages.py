"""On a large cohort, add members one at a time, and stop once held-out rows show nothing left."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Cohort, Facts
from itr_dask.cohort.folds import Fold
from itr_dask.engine.boosting import boost
from itr_dask.engine.recipe import Examples, Recipe
from itr_dask.linear.basis import Shape
from itr_dask.linear.candidates import Form
from itr_dask.linear.fitting import shapes_for, smooth_of
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.assembly import assemble, finish, imitate, with_average_effect
from itr_dask.methods.auto.blend import earned_weights, evidence_from
from itr_dask.methods.auto.members import RiskDifference, as_decision, fit_residual_smooth
from itr_dask.methods.auto.residuals import ProjectedError, residual_examples
from itr_dask.methods.coding import vertex_scores
from itr_dask.methods.decision import Decision, TreeMember
from itr_dask.methods.method import Params
from itr_dask.nuisance.models import arm_codes, as_zero_or_one, fold_count, with_expected_outcomes
from itr_dask.nuisance.screening import screened
from itr_dask.nuisance.stack import Problem, Stack

Members = dict[str, Decision]
TREES = {
    "n_estimators": 300,
    "learning_rate": 0.25,
    "max_depth": 5,
    "max_bin": 256,
    "min_child_weight": 200,
    "reg_lambda": 100,
}
PATIENCE = 6
# Trees count if they lower the held-out loss by this many times the noise of one row.
REAL_GAIN = 3.0
# The prior weight of trees from a flat start, against the smooth start with its corrections.
FLAT_PRIOR = 1 / 3


def fit(cohort: Cohort, params: Params) -> Decision:
    # Validation has modelled the outcome already. A residual counts only times its row's arm, so
    # that model tells a rule nothing about the rows that will test it.
    known = cohort.total(lambda block: block.expected.size)
    rows, shapes = cohort if known else with_expected_outcomes(cohort), shapes_for(cohort)
    split = tails.split_off_extremes(rows, shapes, fold_count(rows))
    rows = split.bulk if split else rows
    members, weights = _weighed_members(rows, shapes, params)
    return finish(rows, [(weights[name], members[name]) for name in weights], weights, split)


def _weighed_members(
    rows: Cohort, shapes: Sequence[Shape], params: Params
) -> tuple[Members, dict[str, float]]:
    facts = rows.facts
    fold = Fold(0, 4 if facts.clusters else 8)
    training, held_out = rows.training(fold), rows.held_out(fold)
    # A few hundred coefficients cannot overfit so many independent rows, so they may see them all.
    members, features = _smooth_members(training if facts.clusters else rows, shapes)
    weights = dict.fromkeys(members, 1 / len(members))
    if len(members) > 1 or facts.clusters:
        weights = _weigh(held_out, members, weights)
    start = assemble(rows, [(weights[name], members[name]) for name in weights])

    loss = ProjectedError(facts.arms - 1)
    recipe = Recipe(loss, TREES | dict(params), facts.schema.categorical, facts.seed, PATIENCE)
    recipe = screened(recipe, training, partial(_examples, facts, start), features)

    def trees_from(origin: Decision) -> Decision:
        examples = partial(_examples, facts, origin)
        trees = boost(recipe, training.blocks.map(examples), held_out.blocks.map(examples))
        return Decision.of(TreeMember(trees, vertex_scores(facts.arms)))

    corrections = trees_from(start)
    evidence = evidence_from(held_out, [start, start + corrections])
    if evidence.losses[0] - evidence.losses[1] < REAL_GAIN * evidence.noise([0, 1]):
        return members, weights
    # The effect is not smooth, and trees may follow it better with no smooth start to undo.
    flat = trees_from(with_average_effect(held_out, assemble(rows, [])))
    members |= {"correcting-trees": corrections, "selected-trees": flat}
    prior = {name: w * (1 - FLAT_PRIOR) for name, w in (weights | {"correcting-trees": 1}).items()}
    return members, _weigh(held_out, members, prior | {"selected-trees": FLAT_PRIOR})


def _smooth_members(rows: Cohort, shapes: Sequence[Shape]) -> tuple[Members, set[int]]:
    """And the features that clearly change the effect."""
    # What the arms still share is too slight here to be worth columns of its own.
    contrasts = arm_codes(np.ones(rows.facts.arms))[:, 1:]
    smooth = fit_residual_smooth(rows, shapes, contrasts)
    members = {"residual-smooth": as_decision(smooth, contrasts)}
    features = smooth.clear_features()
    if rows.facts.binary:
        codes = arm_codes(rows.arm_counts())
        risks = smooth_of(rows.map(as_zero_or_one), Form(shapes, True), lambda b: codes[b.arm])
        model = RiskDifference(
            Stack(Problem(shapes, codes, True, False), risks), rows.facts.outcome_unit
        )
        used = sorted({feature for owners in risks.basis.features() for feature in owners})
        members["smooth"] = imitate(rows, [(1.0, model)], tuple(used) or (0,))
        # Where an arm multiplies the odds, whatever raises the risk changes the benefit.
        features |= risks.clear_features()
    return members, features


def _weigh(held_out: Cohort, members: Members, prior: dict[str, float]) -> dict[str, float]:
    evidence = evidence_from(held_out, [members[name] for name in prior])
    return earned_weights(evidence, range(len(prior)), prior)


def _examples(facts: Facts, origin: Decision, block: Block) -> Examples:
    start = origin.scores(block.x) @ np.linalg.inv(vertex_scores(facts.arms))
    return replace(residual_examples(facts, block), start=start)
