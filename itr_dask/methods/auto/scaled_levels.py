"""Levels that matter more for some patients than for others, as a surgeon's skill in hard cases.

  τ(x) = the rest + u[level] · h(x)

One h serves all levels, as in Tukey's one degree of freedom for non-additivity, so it costs a level
no further rows. h is fitted given u, and then u given h.
"""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.engine import Examples
from itr_dask.methods.auto.r_loss import contrast, overlap_weight, residual
from itr_dask.nuisance import outcome_form
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.terms.levels import Levels, LevelTable
from itr_dask.regression import SplineSpec, additive_regression, fit_levels


def scaled_levels(rows: Cohort, start: Decision) -> Decision:
    """What that adds to `start`, for the category that matters most to it."""
    info, nothing = rows.info, Decision((), 0 * start.intercept)
    terms = [
        (_spread(info, member.design, member.weights), member.design, member.weights)
        for member in start.members
        if isinstance(member, LinearMember) and isinstance(member.design, Levels)
    ]
    if not terms:
        return nothing
    spread, levels, effects = max(terms, key=lambda term: term[0])

    def advantage(examples: Examples) -> Floats:
        by_arm = contrast(info.groups, examples.group) * levels.predict(examples.x, effects)
        return np.asarray(by_arm.sum(axis=1, keepdims=True))

    left = rows.examples(partial(_left_by, info, start)).persist()
    spec = SplineSpec(outcome_form(rows).shapes, rule_from=0, pools=False)
    fit = additive_regression(
        left.map(lambda e: e.having(multipliers=advantage(e) / spread)), spec
    ).spline
    # A column can be a product of two factors, and the level must be one of them.
    single = [c for c in np.flatnonzero(fit.clear).tolist() if c and not fit.basis.is_pair(c)]
    if not single:
        return nothing
    basis, slopes = fit.basis.only(single), fit.coefficients[single] / spread

    def scaled(examples: Examples) -> Examples:
        scale = 1 + basis.predict(examples.x, slopes)
        multipliers = contrast(info.groups, examples.group) * scale[:, None]
        return examples.having(multipliers=multipliers, offset=-advantage(examples)[:, 0])

    (refitted,) = fit_levels(left.map(scaled), {levels.feature: effects}, logistic=False).values()
    tables = [LevelTable(levels.feature, tuple(column.tolist())) for column in refitted.T]
    products = LinearMember(basis.times(tables), np.kron(np.eye(len(tables)), slopes[:, None]))
    return Decision.of(products, LinearMember(levels, refitted - effects))


def _spread(info: CohortInfo, levels: Levels, effects: Floats) -> float:
    shares = np.array(info.features[levels.feature].level_shares)
    return float(np.sqrt(np.mean(shares @ effects**2))) + 1e-9


def _left_by(info: CohortInfo, decision: Decision, block: Block) -> Examples:
    advantage = (decision.predict(block.x) * contrast(info.groups, block.arm)).sum(axis=1)
    return block.examples(residual(block) - advantage, overlap_weight(info, block))
