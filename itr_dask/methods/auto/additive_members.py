"""The members that are additive models: of the outcome itself, and of its residuals."""

from dataclasses import replace

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.methods.auto.r_loss import overlap_weight, residual
from itr_dask.methods.auto.scaling import Scale
from itr_dask.methods.coding import against_reference
from itr_dask.nuisance import fit_by_codes, group_codes, outcome_form, zero_or_one
from itr_dask.policy import Decision, LinearMember, RiskMember
from itr_dask.regression import (
    HIGHEST_ORDER,
    AdditiveFit,
    SplineSpec,
    additive_regression,
)


def outcome_fit(rows: Cohort) -> AdditiveFit:
    binary, codes = rows.info.outcome.binary, group_codes(rows.group_counts())
    form = replace(outcome_form(rows), logistic=binary, rule_from=1)
    return fit_by_codes(rows.examples(zero_or_one) if binary else rows.examples(), form, codes)


def outcome_member(rows: Cohort, fit: AdditiveFit) -> Decision:
    """The differences between the arms in a model of the outcome."""
    info, codes = rows.info, group_codes(rows.group_counts())
    if not info.outcome.binary:
        return as_decision(fit, codes)
    log_odds = tuple(LinearMember(*term) for term in fit.terms(codes))
    return Decision.of(RiskMember(log_odds, against_reference(info.groups) / info.outcome.unit))


def residual_member(rows: Cohort, scale: Scale | None = None) -> tuple[Decision, set[int]]:
    """And the features that clearly matter to it. Given the `scale` that the outcome was divided
    by, it models an effect that does not grow with that."""
    # What the arms still share is too slight to be worth columns of its own.
    contrasts = group_codes(np.ones(rows.info.groups))[:, 1:]
    spec = SplineSpec(outcome_form(rows).shapes, paired_order=HIGHEST_ORDER, rule_from=0)
    fit = fit_r_learner(rows, spec, contrasts, scale)
    decision = as_decision(fit, contrasts)
    return scale.inverse().times(decision) if scale else decision, fit.clear_features()


def fit_r_learner(
    rows: Cohort, spec: SplineSpec, codes: Floats, scale: Scale | None = None
) -> AdditiveFit:
    info = rows.info

    def left(block: Block) -> Examples:
        multipliers = codes[block.arm] / (scale.at(block.x)[:, None] if scale else 1)
        return block.examples(residual(block), overlap_weight(info, block), multipliers=multipliers)

    return additive_regression(rows.examples(left), spec)


def as_decision(fit: AdditiveFit, codes: Floats) -> Decision:
    """The differences between the arms. `codes` holds each arm's multipliers."""
    spline, *levels = fit.terms(against_reference(len(codes)).T @ codes)
    # A category may move the outcome alike in all arms.
    terms = [spline, *(term for term in levels if term[1].any())]
    return Decision.of(*(LinearMember(*term) for term in terms))
