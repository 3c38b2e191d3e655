"""For a large cohort: smooth members first, and trees only if a sample shows that they add."""

from collections.abc import Sequence

import numpy as np

from itr_dask.cohort import Cohort, Fold
from itr_dask.methods.auto import tails
from itr_dask.methods.auto.assembly import assemble, distill, finish
from itr_dask.methods.auto.blend import RLossGram, earned_weights, r_loss_gram
from itr_dask.methods.auto.members import RiskDifference, as_decision, fit_r_spline
from itr_dask.methods.auto.stopped_trees import TREE_MEMBERS, fit_tree_members
from itr_dask.methods.decision import Decision
from itr_dask.methods.method import Params
from itr_dask.nuisance import NuisanceSpec, Stack, arm_codes, as_zero_or_one, with_outcome_hat
from itr_dask.regression import Shape, SplineSpec, shapes_for, spline_regression

Members = dict[str, Decision]
Weights = dict[str, float]

# The prior weight of each tree member, and of the smooth members together.
TREE_PRIOR, SMOOTH_PRIOR = 0.25, 0.5
# Trees are first tried on a sample, where that halves the work. They pass if they lower its
# held-out loss by as much as this many needless coefficients add, and by this share of what the
# smooth members gain. Those that earn this much weight then go on to all rows.
REAL_GAIN, USEFUL_SHARE, REAL_WEIGHT = 5.0, 0.001, 0.15


def fit(cohort: Cohort, params: Params) -> Decision:
    # Validation has modelled the outcome already, in part on the rows that will test this rule.
    # That model enters as a mean over the arms, and so favours none: it only takes out noise.
    rows, shapes = (
        cohort if cohort.has_outcome_hat else with_outcome_hat(cohort),
        shapes_for(cohort),
    )
    split = tails.split_off_extremes(rows, shapes)
    rows = split.bulk if split else rows
    members, weights = _weighed_members(rows, shapes, params)
    return finish(rows, [(weights[name], members[name]) for name in weights], weights, split)


def _weighed_members(
    rows: Cohort, shapes: Sequence[Shape], params: Params
) -> tuple[Members, Weights]:
    info = rows.info
    # A few hundred coefficients cannot overfit so many independent rows, so they may see them all.
    seen = rows.training(_fold(rows)) if info.clusters else rows
    members, features = _smooth_members(seen, shapes)
    weights = dict.fromkeys(members, 1 / len(members))
    if len(members) > 1 or info.clusters:
        gram = r_loss_gram(rows.held_out(_fold(rows)), list(members.values()))
        weights = earned_weights(gram, range(len(members)), weights)
    smooth = {name: members[name] for name in weights}
    start = assemble(rows, [(weights[name], smooth[name]) for name in weights])

    prior = {name: SMOOTH_PRIOR * weight for name, weight in weights.items()}

    def with_trees(cohort: Cohort, names: list[str]) -> tuple[Members, Weights, RLossGram]:
        fold = _fold(cohort)
        members = smooth | fit_tree_members(cohort, fold, names, start, features, params)
        gram = r_loss_gram(cohort.held_out(fold), list(members.values()))
        priors = prior | dict.fromkeys(names, TREE_PRIOR)
        earned = earned_weights(gram, range(len(members)), priors)
        return members, earned, gram

    names, trial_rows = list(TREE_MEMBERS), info.size.ample(info.size.rows)
    if info.size.rows >= 2 * trial_rows:
        _, earned, gram = with_trees(rows.thinned(trial_rows), names)
        names = [name for name in names if earned.get(name, 0) >= REAL_WEIGHT]
        needed = max(REAL_GAIN, USEFUL_SHARE * gram.gain_beyond(0))
        if gram.gain_beyond(len(smooth)) < needed or not names:
            return smooth, weights
    return with_trees(rows, names)[:2]


def _fold(rows: Cohort) -> Fold:
    """The rows that stop the trees and weigh the members."""
    return Fold(0, rows.info.size.stopping_parts(rows.count()))


def _smooth_members(rows: Cohort, shapes: Sequence[Shape]) -> tuple[Members, set[int]]:
    """And the features that clearly change the effect."""
    # What the arms still share is too slight here to be worth columns of its own.
    contrasts = arm_codes(np.ones(rows.info.arms))[:, 1:]
    smooth = fit_r_spline(rows, shapes, contrasts)
    members = {"residual-smooth": as_decision(smooth, contrasts)}
    features = smooth.clear_features()
    if rows.info.binary:
        codes = arm_codes(rows.arm_counts())
        risks = spline_regression(
            rows.map(as_zero_or_one), SplineSpec(shapes, True), lambda b: codes[b.arm]
        )
        model = RiskDifference(
            Stack(NuisanceSpec(shapes, codes, True, False), risks), rows.info.outcome_unit
        )
        used = sorted({feature for owners in risks.basis.features() for feature in owners})
        members["smooth"] = distill(rows, [(1.0, model)], tuple(used) or (0,))
        # Where an arm multiplies the odds, whatever raises the risk changes the benefit.
        features |= risks.clear_features()
    return members, features
