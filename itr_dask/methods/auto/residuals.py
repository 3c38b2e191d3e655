"""The residual loss, by which members are both fitted and judged.

Each row is weighted so that, whatever its features, all arms are equally likely. The outcome less
its mean over the arms is then the received arm's advantage plus noise. An error in either the
propensities or the outcome model biases that only in proportion to the error in the other.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort.block import Block
from itr_dask.cohort.cohort import Facts
from itr_dask.engine.recipe import Examples
from itr_dask.methods.coding import vertices


def residual(block: Block) -> Floats:
    return np.asarray(block.outcome - block.expected.mean(axis=1))


def balancing_weight(facts: Facts, block: Block) -> Floats:
    """1/π, damped where some arm is rare (overlap weights). It is 1 in an evenly split trial."""
    if not facts.knows_every_chance:
        return block.inverse_weight / facts.arms
    return np.asarray(block.inverse_weight * facts.arms / (1 / block.propensity).sum(axis=1))


def contrast(block: Block) -> Floats:
    """Rows by scores: times a row's scores, it gives the advantage of the arm received."""
    arms = block.propensity.shape[1]
    return np.asarray((np.eye(arms) - 1 / arms)[block.arm, 1:])


def residual_examples(facts: Facts, block: Block) -> Examples:
    arms, left = facts.arms, residual(block)
    # The target's direction tells the loss the arm, so its length must not be zero.
    length = np.where(left == 0, 1e-9, left) * arms / (arms - 1)
    return Examples(
        block.x, length[:, None] * vertices(arms)[block.arm], balancing_weight(facts, block)
    )


@dataclass(frozen=True)
class ProjectedError:
    """weight · (the error of the margin along the target's direction)². A row says nothing about
    other directions. With two arms there are none, and this is the squared error."""

    outputs: int

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        if self.outputs == 1:
            return 2 * weight * (margin - target), 2 * weight
        direction = target / np.linalg.norm(target, axis=1, keepdims=True)
        error = ((margin - target) * direction).sum(axis=1, keepdims=True)
        return 2 * weight * error * direction, 2 * weight * direction**2
