"""Doubly robust (AIPW) scores: for each row, an estimate of its outcome under each arm."""

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort.block import Block
from itr_dask.methods.decision import best_arm


def doubly_robust(block: Block) -> Floats:
    """Rows by arms. Their mean is right if either the propensities or the outcome models are."""
    scores = block.expected.copy()
    surprise = block.outcome - block.received(block.expected)
    scores[np.arange(len(block)), block.arm] += surprise / block.received(block.propensity)
    return scores


def recommended(block: Block) -> Integers:
    return best_arm(block.score)


def under_rule(block: Block, per_arm: Floats) -> Floats:
    """Each row's entry for the arm that the rule recommends, as a column."""
    return np.take_along_axis(per_arm, recommended(block)[:, None], axis=1)


def gains(block: Block) -> Floats:
    """Rows by arms: the score under the rule less the score under each single arm."""
    scores = doubly_robust(block)
    return under_rule(block, scores) - scores
