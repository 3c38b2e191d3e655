"""The IPW value, by which Wang, Fu and Loh tune a rule d: Σ w·Y / Σ w, w = 1(A = d(X)) / π."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.methods import Decision, best_arm, cates


def follower_weights(block: Block, scores: Floats) -> Floats:
    return np.where(best_arm(scores) == block.arm, block.ipw, 0.0)


def value_sums(decisions: Sequence[Decision], costs: Floats, block: Block) -> Floats:
    """The numerator and denominator of the value net of costs, for each decision."""
    weights = (follower_weights(block, scores) for scores in cates(decisions, block.x))
    net = block.outcome - costs[block.arm]
    return np.array([(weight @ net, weight.sum()) for weight in weights])


def values_of(sums: Floats) -> Floats:
    """From sums that are pooled over folds: a small fold may have no row that follows the rule.
    If none has, the value is minus infinity."""
    totals, weights = sums[..., 0], sums[..., 1]
    return np.asarray(
        np.divide(totals, weights, out=np.full(totals.shape, -np.inf), where=weights > 0)
    )
