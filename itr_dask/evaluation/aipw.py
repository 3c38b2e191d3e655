"""AIPW scores (Robins, Rotnitzky and Zhao 1994): each row's doubly robust outcome under each arm.

Γ(a) = μ(a, X) + 1(A = a) · (Y - μ(a, X)) / π(a | X)
"""

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.policy import where_allowed


def aipw_scores(block: Block) -> Floats:
    """Rows by arms. Their mean is right if either the propensities or the outcome models are.

    Giving an arm to all means giving it `where_allowed`, so no estimate rests on a forbidden arm.
    Checks on doses take their bands as arms.
    """
    scores = block.outcome_hat.copy()
    scores[np.arange(len(block)), block.group] += block.residual / block.received(block.propensity)
    return where_allowed(scores, block.allowed)


def aipw_effects(block: Block) -> Floats:
    """Rows by arms other than the reference: the score less that of the reference."""
    scores = aipw_scores(block)
    return scores[:, 1:] - scores[:, :1]


def under_rule(block: Block, per_arm: Floats) -> Floats:
    """Each row's entry for the arm that the rule recommends, as a column."""
    return np.take_along_axis(per_arm, block.recommended[:, None], axis=1)


def gains(block: Block) -> Floats:
    """Rows by arms: the score under the rule less the score under each single arm."""
    scores = aipw_scores(block)
    return under_rule(block, scores) - scores


def under_rival(block: Block, name: str, per_arm: Floats) -> Floats:
    return np.take_along_axis(per_arm, block.rivals[name].action[:, None].astype(int), axis=1)
