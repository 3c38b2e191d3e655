"""Outcome weighted learning (Zhao and others): a support vector machine for the arm received,
with weights (Y - min Y)/π. It minimises their mean hinge loss plus penalty · ‖f‖²."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.spatial.distance import pdist

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.methods.method import Method, Parameters, Params, one_by_one
from itr_dask.policy import Decision, KernelMember, LinearMember
from itr_dask.policy.decision import Member
from itr_dask.policy.terms.design import Design

# The solver holds all rows in one process, and its time grows faster than their square.
MOST_ROWS = 10_000
ROWS_FOR_BANDWIDTH = 2_000
Kernel = Literal["linear", "rbf"]


class OwlParameters(Parameters):
    penalty: float = Field(0.01, ge=1e-6)


def fit(
    kernel: Kernel, cohort: Cohort, params: Params, penalties: Sequence[float]
) -> list[Decision]:
    design = Design.of(cohort.info.features)
    return cohort.whole(partial(_solve, kernel, design, penalties))


def _solve(
    kernel: Kernel, design: Design, penalties: Sequence[float], block: Block
) -> list[Decision]:
    from sklearn.svm import SVC

    weight = (block.y - block.y.min()) * block.ipw
    points = design.matrix(block.x)
    bandwidth = _median_distance(points) if kernel == "rbf" else 1.0
    points, arm, weight = points[weight > 0], block.arm[weight > 0], weight[weight > 0]
    if len(set(arm)) < 2:
        # All the weight is on one arm, or there is none.
        return [Decision((), np.array([2.0 * arm.max(initial=0) - 1]))] * len(penalties)
    decisions = []
    for penalty in penalties:
        machine = SVC(kernel=kernel, gamma=0.5 / bandwidth**2, C=0.5 / penalty, max_iter=2_000_000)
        machine.fit(points, arm, sample_weight=weight / weight.sum())
        member: Member = (
            KernelMember(design, machine.support_vectors_, bandwidth, machine.dual_coef_.T)
            if kernel == "rbf"
            else LinearMember(design, np.array(machine.coef_.T))
        )
        decisions.append(Decision((member,), machine.intercept_))
    return decisions


def _median_distance(points: Floats) -> float:
    distances = pdist(points[:: -(-len(points) // ROWS_FOR_BANDWIDTH)])
    # With coarse features, most pairs may be equal.
    return float(np.median(distances) or distances.mean() or 1.0)


def _method(kernel: Kernel, penalties: list[float]) -> Method:
    return Method(
        f"owl-{kernel}",
        one_by_one(partial(fit, kernel)),
        OwlParameters,
        grid=lambda effort: {"penalty": penalties},
        path="penalty",
        is_margin=True,
        most_rows=MOST_ROWS,
        most_arms=2,
    )


LINEAR = _method("linear", [1.0, 0.3, 0.1, 0.03, 0.01, 0.003])
RBF = _method("rbf", [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5])
