"""The paper's losses, as the weighted gradient and hessian that XGBoost needs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from itr_dask.arrays import Floats
from itr_dask.methods.coding import vertices


@dataclass(frozen=True)
class SquaredError:
    """weight · (margin - target)². The paper has no factor of one half."""

    outputs: int = 1

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        hessian = weight * np.full(self.outputs, 2, weight.dtype)
        return (margin - target) * hessian, hessian


@dataclass(frozen=True)
class Deviance:
    """weight · log(1 + exp(-2 · target · margin)), for a target of -1 or 1."""

    outputs = 1

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        # In terms of tanh, nothing overflows.
        leaning = np.tanh(margin)
        return weight * (leaning - target), weight * (1 - leaning * leaning)


@dataclass(frozen=True)
class SoftmaxDeviance:
    """The deviance for any number of arms, with p = softmax(margin · vertices).

    A target of a + 1 favours arm a, at a loss of -weight · log p(a). One of -(a + 1) favours
    each other arm in the same way. The fitted p then ranks arms by their means, whatever their
    noise; a logistic loss on the arm received alone would not.
    """

    arms: int

    @property
    def outputs(self) -> int:
        return self.arms - 1

    def derivatives(self, margin: Floats, target: Floats, weight: Floats) -> tuple[Floats, Floats]:
        corners = vertices(self.arms).astype(margin.dtype)
        probabilities = softmax(margin @ corners.T, axis=1)
        centre = probabilities @ corners
        favoured = np.where(target > 0, weight, weight * self.outputs)
        # The corners add up to zero, so all but one add up to minus that one.
        pull = weight * np.sign(target) * corners[np.abs(target[:, 0]).astype(int) - 1]
        spread = np.maximum(probabilities @ corners**2 - centre**2, 0)
        return favoured * centre - pull, favoured * spread
