"""The IPW value, by which Wang, Fu and Loh tune a rule d: Σ w·Y / Σ w, w = 1(A = d(X)) / π."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, CohortInfo
from itr_dask.methods import cates
from itr_dask.policy import ArmAdvice, Decision


def follower_weights(info: CohortInfo, block: Block, recommended: Integers) -> Floats:
    return np.where(recommended == block.arm, block.ipw * info.estimand.tilt(block), 0.0)


def value_sums(decisions: Sequence[Decision], info: CohortInfo, block: Block) -> Floats:
    """The numerator and denominator of the value net of costs, for each decision."""
    weights = (
        follower_weights(info, block, ArmAdvice.by(scores, block.allowed).action)
        for scores in cates(decisions, block.x)
    )
    net = block.y - info.costs[block.paid_for]
    return np.array([(weight @ net, weight.sum()) for weight in weights])


def values_of(sums: Floats) -> Floats:
    """From sums that are pooled over folds: a small fold may have no row that follows the rule.
    If none has, the value is minus infinity."""
    totals, weights = sums[..., 0], sums[..., 1]
    return np.asarray(
        np.divide(totals, weights, out=np.full(totals.shape, -np.inf), where=weights > 0)
    )
