"""For a large cohort: smooth members first, and trees only if a sample shows that they add."""

from collections.abc import Sequence

import numpy as np

from itr_dask.cohort.cohort import Cohort
from itr_dask.cohort.folds import Fold
from itr_dask.linear.basis import Shape
from itr_dask.linear.candidates import Form
from itr_dask.linear.fitting import shapes_for, smooth_of
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.assembly import assemble, finish, imitate
from itr_dask.methods.auto.blend import Evidence, earned_weights, evidence_from
from itr_dask.methods.auto.members import RiskDifference, as_decision, fit_residual_smooth
from itr_dask.methods.auto.stopped_trees import TREE_MEMBERS, fit_tree_members
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Params
from itr_dask.nuisance.models import arm_codes, as_zero_or_one, fold_count, with_expected_outcomes
from itr_dask.nuisance.stack import Problem, Stack

Members = dict[str, Decision]
Weights = dict[str, float]

# The prior weight of each tree member, and of the smooth members together.
TREE_PRIOR, SMOOTH_PRIOR = 0.25, 0.5
# Trees are tried on a sample of at least this many rows and this share, where that halves the work.
TRIAL_ROWS, TRIAL_SHARE = 200_000, 0.05
# They pass if they lower its held-out loss by as much as this many needless coefficients add, and
# by this share of what the smooth members do. Those with this much weight then go on to all rows.
REAL_GAIN, USEFUL_SHARE, REAL_WEIGHT = 5.0, 0.001, 0.15


def fit(cohort: Cohort, params: Params) -> Decision:
    # Validation has modelled the outcome already, in part on the rows that will test this rule.
    # That model enters as a mean over the arms, and so favours none: it only takes out noise.
    known = cohort.total(lambda block: block.expected.size)
    rows, shapes = cohort if known else with_expected_outcomes(cohort), shapes_for(cohort)
    split = tails.split_off_extremes(rows, shapes, fold_count(rows))
    rows = split.bulk if split else rows
    members, weights = _weighed_members(rows, shapes, params)
    return finish(rows, [(weights[name], members[name]) for name in weights], weights, split)


def _weighed_members(
    rows: Cohort, shapes: Sequence[Shape], params: Params
) -> tuple[Members, Weights]:
    facts = rows.facts
    # A few hundred coefficients cannot overfit so many independent rows, so they may see them all.
    seen = rows.training(_fold(rows)) if facts.clusters else rows
    members, features = _smooth_members(seen, shapes)
    weights = dict.fromkeys(members, 1 / len(members))
    if len(members) > 1 or facts.clusters:
        evidence = evidence_from(rows.held_out(_fold(rows)), list(members.values()))
        weights = earned_weights(evidence, range(len(members)), weights)
    smooth = {name: members[name] for name in weights}
    start = assemble(rows, [(weights[name], smooth[name]) for name in weights])

    prior = {name: SMOOTH_PRIOR * weight for name, weight in weights.items()}

    def with_trees(cohort: Cohort, names: list[str]) -> tuple[Members, Weights, Evidence]:
        fold = _fold(cohort)
        members = smooth | fit_tree_members(cohort, fold, names, start, features, params)
        evidence = evidence_from(cohort.held_out(fold), list(members.values()))
        priors = prior | dict.fromkeys(names, TREE_PRIOR)
        earned = earned_weights(evidence, range(len(members)), priors)
        return members, earned, evidence

    names, trial_rows = list(TREE_MEMBERS), max(TRIAL_ROWS, int(TRIAL_SHARE * facts.rows))
    if facts.rows >= 2 * trial_rows:
        _, earned, evidence = with_trees(rows.thinned(trial_rows), names)
        names = [name for name in names if earned.get(name, 0) >= REAL_WEIGHT]
        needed = max(REAL_GAIN, USEFUL_SHARE * evidence.gain_beyond(0))
        if evidence.gain_beyond(len(smooth)) < needed or not names:
            return smooth, weights
    return with_trees(rows, names)[:2]


def _fold(rows: Cohort) -> Fold:
    """The rows that stop the trees and weigh the members."""
    return Fold(0, 4 if rows.facts.clusters or rows.count() < 1_000_000 else 8)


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
