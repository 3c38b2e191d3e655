"""l1-penalised least squares (Qian and Murphy): one lasso of the outcome on 1, X, A and X·A."""

from collections.abc import Sequence

import numpy as np

from itr_dask.cohort import Cohort
from itr_dask.methods.coding import against_reference, vertices
from itr_dask.methods.method import Method, Params, one_by_one
from itr_dask.methods.penalised import PENALTIES, LassoParameters, solve, sums_by_arm
from itr_dask.policy import Decision, LinearMember
from itr_dask.policy.terms.design import Design
from itr_dask.regression import CrossProducts


def fit(cohort: Cohort, params: Params, penalties: Sequence[float]) -> list[Decision]:
    arms, design = cohort.info.groups, Design.of(cohort.info.features)
    # A row's basis is (1, A) ⊗ (1, X), so its sums follow from the sums within each arm.
    codes = np.column_stack([np.ones(arms), vertices(arms)])
    parts = [
        CrossProducts(np.kron(np.outer(code, code), sums.xx), np.kron(code[:, None], sums.xy))
        for code, sums in zip(codes, sums_by_arm(cohort, design), strict=True)
    ]
    # The first code is common to all arms, so it drops out of the scores.
    to_cate = vertices(arms).T @ against_reference(arms)
    return [
        Decision.of(LinearMember(design, theta.reshape(arms, -1)[1:].T @ to_cate))
        for theta in solve(sum(parts[1:], parts[0]), list(penalties))
    ]


METHOD = Method(
    "l1-pls",
    one_by_one(fit),
    LassoParameters,
    lambda effort: {"penalty": PENALTIES},
    path="penalty",
)
