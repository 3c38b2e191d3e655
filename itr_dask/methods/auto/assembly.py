"""Turn many weighted models into one decision that is quick to apply."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Cohort, CohortInfo
from itr_dask.methods.auto.blend import cross_products
from itr_dask.policy import Decision, LinearMember, RiskMember
from itr_dask.policy.decision import Member
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.levels import Levels


def assemble(info: CohortInfo, models: Sequence[Decision]) -> Decision:
    return simplified(sum(models, Decision((), np.zeros(info.groups - 1))))


def simplified(total: Decision) -> Decision:
    linear = [member for member in total.members if isinstance(member, LinearMember)]
    risks = [member for member in total.members if isinstance(member, RiskMember)]
    others = [m for m in total.members if not isinstance(m, LinearMember | RiskMember)]
    return replace(total, members=(*_merged(linear), *_averaged(risks), *others))


def _merged(members: Sequence[LinearMember]) -> tuple[LinearMember, ...]:
    """They share most of their columns, so one member for each design is quicker."""
    splines: list[tuple[Basis, Floats]] = []
    levels: dict[Levels, list[Floats]] = defaultdict(list)
    for member in members:
        if isinstance(member.design, Levels):
            levels[member.design].append(member.weights)
        elif isinstance(member.design, Basis):
            splines.append((member.design, member.weights))
    merged = [LinearMember(*Basis.merge(splines))] if splines else []
    return (*merged, *(LinearMember(each, np.sum(tables, 0)) for each, tables in levels.items()))


def _averaged(members: Sequence[RiskMember]) -> list[Member]:
    """The folds' logistic models, which have equal weights, as one with their mean log-odds."""
    if not members:
        return []
    terms = [replace(t, weights=t.weights / len(members)) for m in members for t in m.log_odds]
    return [RiskMember(_merged(terms), np.sum([member.weights for member in members], axis=0))]


def with_average_effect(cohort: Cohort, decision: Decision) -> Decision:
    """Set the intercept by the R-loss. With no member left, that is the best single arm."""
    products = cohort.total(partial(cross_products, cohort.info, [decision]))[0]
    k = cohort.info.groups - 1
    left = np.linalg.lstsq(products[:k, :k], products[:k, k + 1] - products[:k, k])[0]
    return replace(decision, intercept=decision.intercept + left)
