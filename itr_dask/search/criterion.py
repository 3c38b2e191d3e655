"""The IPW value, by which Wang, Fu and Loh tune a rule d: Σ w·Y / Σ w, w = 1(A = d(X)) / π."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.methods import Decision, best_arm


def follower_weights(block: Block, scores: Floats) -> Floats:
    return np.where(best_arm(scores) == block.arm, block.ipw, 0.0)


def value_sums(decisions: Sequence[Decision], costs: Floats, block: Block) -> Floats:
    """The numerator and denominator of the value net of costs, for each decision."""
    weights = [follower_weights(block, decision.cate(block.x)) for decision in decisions]
    net = block.outcome - costs[block.arm]
    return np.array([(weight @ net, weight.sum()) for weight in weights])
