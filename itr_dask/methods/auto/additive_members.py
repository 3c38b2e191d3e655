"""The members that are additive models: of the outcome itself, and of its residuals."""

from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort
from itr_dask.methods.auto.r_loss import overlap_weight, residual
from itr_dask.methods.coding import against_reference
from itr_dask.nuisance import fit_by_codes, group_codes, with_multipliers, zero_or_one
from itr_dask.policy import Decision, LinearMember, RiskMember
from itr_dask.regression import AdditiveFit, SplineSpec, additive_regression

# A member, and the features that clearly change its score.
Fitted = tuple[Decision, set[int]]


def outcome_member(rows: Cohort, form: SplineSpec) -> Fitted:
    """The differences between the arms in a model of the outcome."""
    info, codes = rows.info, group_codes(rows.group_counts())
    form = replace(form, logistic=info.outcome.binary, rule_from=1)
    fit = fit_by_codes(
        rows.examples(zero_or_one) if info.outcome.binary else rows.examples(), form, codes
    )
    if not info.outcome.binary:
        return as_decision(fit, codes), fit.clear_features(first_part=1)
    log_odds = tuple(LinearMember(*term) for term in fit.terms(codes))
    member = RiskMember(log_odds, against_reference(info.groups) / info.outcome.unit)
    return Decision.of(member), fit.clear_features(first_part=1)


def residual_member(rows: Cohort, form: SplineSpec) -> Fitted:
    # What the arms still share is too slight to be worth columns of its own.
    contrasts = group_codes(np.ones(rows.info.groups))[:, 1:]
    fit = fit_r_learner(rows, SplineSpec(form.shapes, curved_pairs=True, rule_from=0), contrasts)
    return as_decision(fit, contrasts), fit.clear_features()


def fit_r_learner(rows: Cohort, spec: SplineSpec, codes: Floats) -> AdditiveFit:
    info = rows.info
    left = rows.examples(lambda block: block.examples(residual(block), overlap_weight(info, block)))
    return additive_regression(left.map(partial(with_multipliers, codes)), spec)


def as_decision(fit: AdditiveFit, codes: Floats) -> Decision:
    """The differences between the arms. `codes` holds each arm's multipliers."""
    spline, *levels = fit.terms(against_reference(len(codes)).T @ codes)
    # A category may move the outcome alike in all arms.
    terms = [spline, *(term for term in levels if term[1].any())]
    return Decision.of(*(LinearMember(*term) for term in terms))
