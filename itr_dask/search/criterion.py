"""The paper's estimated value: the mean outcome, weighted by 1/π, of rows that follow the rule."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.methods.decision import Decision, best_arm


def follower_weights(block: Block, scores: Floats) -> Floats:
    return np.where(best_arm(scores) == block.arm, block.inverse_weight, 0.0)


def value_sums(decisions: Sequence[Decision], costs: Floats, block: Block) -> Floats:
    """The numerator and denominator of the value net of costs, for each decision."""
    weights = [follower_weights(block, decision.scores(block.x)) for decision in decisions]
    net = block.outcome - costs[block.arm]
    return np.array([(weight @ net, weight.sum()) for weight in weights])
