"""The R-learner's loss (Nie and Wager 2021), by which members are both fitted and judged.

  Σ w · (Y - m(X) - contrast(A)ᵀ τ(X))²,   m(X) = the mean of μ(a, X) over the arms

The overlap weights w (Li, Morgan and Zaslavsky 2018) make all arms equally likely at every X, so
the contrast needs no propensity. An error in the propensities or in the outcome model biases τ only
in proportion to the error in the other.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, CohortInfo
from itr_dask.engine import Examples
from itr_dask.methods.coding import vertices


def residual(block: Block) -> Floats:
    return np.asarray(block.y - block.outcome_hat.mean(axis=1))


def overlap_weight(info: CohortInfo, block: Block) -> Floats:
    """1/π, damped where some arm is rare (overlap weights). It is 1 in an evenly split trial."""
    if not info.knows_all_propensities:
        return block.ipw / info.groups
    return np.asarray(block.ipw * info.groups / (block.may_get / block.propensity).sum(axis=1))


def contrast(arms: int, arm: Integers) -> Floats:
    """Rows by scores: times a row's scores, it gives the advantage of the arm received."""
    return np.asarray((np.eye(arms) - 1 / arms)[arm, 1:])


def r_learner_examples(info: CohortInfo, block: Block) -> Examples:
    arms, left = info.groups, residual(block)
    # The target's direction tells the loss the arm, so its length must not be zero.
    length = np.where(left == 0, 1e-9, left) * arms / (arms - 1)
    return block.examples(length[:, None] * vertices(arms)[block.arm], overlap_weight(info, block))


@dataclass(frozen=True)
class RLoss:
    """weight · (the error of the margin along the target's direction)². A row says nothing about
    other directions. With two arms there are none, and this is the squared error."""

    outputs: int

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        if self.outputs == 1:
            return 2 * weight * (margin - target), 2 * weight
        direction = target / np.linalg.norm(target, axis=1, keepdims=True)
        error = ((margin - target) * direction).sum(axis=1, keepdims=True)
        return 2 * weight * error * direction, 2 * weight * direction**2
