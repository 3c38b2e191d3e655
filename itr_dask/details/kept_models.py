"""The cross-fitted nuisance models, in a form that a rule can store and apply to new rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.methods.auto.assembly import simplified
from itr_dask.nuisance.cross_fitting import CrossFit
from itr_dask.nuisance.stack import INDEX, LEVELS, SPLINE, TREES, Stack
from itr_dask.policy import Decision, LinearMember, TreeMember
from itr_dask.policy.decision import Member


def margins_by_fold(fit: CrossFit) -> list[Decision]:
    """Each has an output for each arm, on the scale where the layers add up."""
    return [Decision(tuple(_members(fit, stack)), fit.intercepts) for stack in fit.stacks]


def mean_margins(fit: CrossFit) -> Decision:
    return simplified(reduce(add, margins_by_fold(fit)).scaled(1 / len(fit.stacks)))


def _members(fit: CrossFit, stack: Stack) -> list[Member]:
    arms, slopes = len(fit.intercepts), fit.slopes
    to_index = slopes[INDEX] if stack.index else 0.0
    members: list[Member] = [
        LinearMember(design, weights * (slopes[LEVELS] if index else slopes[SPLINE] - to_index))
        for index, (design, weights) in enumerate(stack.additive.terms(fit.spec.group_codes))
    ]
    members += Decision.of(stack.index).scaled(to_index).members if stack.index else ()
    members += [TreeMember(stack.trees, np.full((1, arms), slopes[TREES]))] if stack.trees else ()
    return [member for member in members if member.weights.any()]


def propensity_log_odds(fits: Sequence[CrossFit]) -> Decision:
    """Of each arm against the rest. With two arms, there is one fit, for the second."""
    margins = stacked_margins(fits)
    return margins if len(fits) > 1 else _spread_over(margins, np.array([-1.0, 1.0]))


def stacked_margins(fits: Sequence[CrossFit]) -> Decision:
    """With one output for each fit."""
    margins = map(_spread_over, map(mean_margins, fits), np.eye(len(fits)))
    return sum(margins, Decision((), np.zeros(len(fits))))


def _spread_over(margin: Decision, outputs: Floats) -> Decision:
    members = (replace(member, weights=member.weights * outputs) for member in margin.members)
    return Decision(tuple(members), margin.intercept * outputs)
