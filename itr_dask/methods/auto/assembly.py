"""Turn weighted models into one decision that is a plain sum of members."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.engine import Examples
from itr_dask.methods.auto.blend import cross_products
from itr_dask.methods.auto.members import Model, RiskDifference
from itr_dask.methods.auto.tails import Split
from itr_dask.methods.boosted import fit_trees
from itr_dask.methods.decision import Decision, LinearMember, Member, TreeMember
from itr_dask.methods.losses import SquaredError
from itr_dask.regression import Basis

# The target of these trees is free of noise, so they can be deep and quick.
DISTILLATION = {"n_estimators": 120, "learning_rate": 0.2, "max_depth": 5, "max_bin": 64}


def finish(
    rows: Cohort,
    models: Sequence[tuple[float, Model]],
    blend: dict[str, float],
    split: Split | None,
) -> Decision:
    decision = with_average_effect(rows, assemble(rows, models))
    if split:
        decision = assemble(rows, [(1.0, decision), (1.0, split.extremes)])
        blend = blend | {"extremes": split.weight}
    return replace(decision, blend=blend)


def assemble(cohort: Cohort, models: Sequence[tuple[float, Model]]) -> Decision:
    total = Decision((), np.zeros(cohort.info.arms - 1))
    for weight, model in models:
        if isinstance(model, Decision):
            total += model.scaled(weight)
    if risks := [(weight, model) for weight, model in models if isinstance(model, RiskDifference)]:
        total += distill(cohort, risks)
    return replace(total, members=_merged(total.members))


def distill(
    cohort: Cohort, risks: Sequence[tuple[float, Model]], columns: tuple[int, ...] | None = None
) -> Decision:
    """Trees that follow the logistic models' risk differences, so that explanations add up."""
    outputs = cohort.info.arms - 1

    def examples(block: Block) -> Examples:
        target = np.sum([weight * model.cate(block.x) for weight, model in risks], axis=0)
        return Examples(block.x, target, block.weight)

    trees = fit_trees(cohort.sample(), examples, SquaredError(outputs), DISTILLATION, columns)
    return Decision.of(TreeMember(trees, np.eye(outputs)))


def _merged(members: Sequence[Member]) -> tuple[Member, ...]:
    """Smooth members share most of their columns, so one that holds them all is quicker."""
    others: list[Member] = []
    smooth: list[tuple[Basis, Floats]] = []
    for member in members:
        if isinstance(member, LinearMember) and isinstance(member.design, Basis):
            smooth.append((member.design, member.weights))
        else:
            others.append(member)
    return (LinearMember(*Basis.merge(smooth)), *others) if smooth else tuple(others)


def with_average_effect(cohort: Cohort, decision: Decision) -> Decision:
    """Set the intercept by the R-loss. With no member left, that is the best single arm."""
    products = cohort.total(partial(cross_products, cohort.info, [decision]))[0]
    k = cohort.info.arms - 1
    left = np.linalg.lstsq(products[:k, :k], products[:k, k + 1] - products[:k, k])[0]
    return replace(decision, intercept=decision.intercept + left)
