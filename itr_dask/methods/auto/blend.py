"""R-stacking (Nie and Wager 2021): weigh the members by their R-loss on held-out rows.

weights = argmin over w ≥ 0 of R-loss(Σ w_k · τ_k) + Σ ridge_k · (w_k - prior_k)²
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo
from itr_dask.methods.auto.r_loss import contrast, overlap_weight, residual
from itr_dask.policy import Decision

# A member with less weight is not worth its time in scoring.
LEAST_WEIGHT = 0.02
# A member that is the same for everyone has a variance of about this or less, even below zero.
ROUNDING = 1e-9


@dataclass(frozen=True)
class RLossGram:
    """The Gram matrix of the models' predicted advantages and, last, of the residuals. It gives
    the R-loss of any blend. The arms' average effects are partialled out, since they would count
    against every member: a fold's rows differ from the average in the opposite way to the rows
    that its models saw."""

    products: Floats
    weight: float
    squared_weight: float

    def __add__(self, other: "RLossGram") -> "RLossGram":
        return RLossGram(
            self.products + other.products,
            self.weight + other.weight,
            self.squared_weight + other.squared_weight,
        )

    def only(self, models: Sequence[int]) -> "RLossGram":
        return replace(self, products=self.products[np.ix_([*models, -1], [*models, -1])])

    @property
    def losses(self) -> Floats:
        return np.asarray(
            np.diag(self.products)[:-1] - 2 * self.products[:-1, -1] + self.products[-1, -1]
        )

    @property
    def noise(self) -> float:
        """What one needless coefficient adds to a loss, judged by the best model."""
        return float(max(self.losses.min(), 1e-12) * self.squared_weight / self.weight**2)

    def gain_beyond(self, first: int) -> float:
        """How far the best blend of all models beats that of the first few, in units of `noise`."""
        return (self.only(range(first))._least_loss() - self._least_loss()) / self.noise

    def _least_loss(self) -> float:
        none = np.zeros(len(self.losses))
        weights = np.r_[_weights(self, none, none) if len(none) else none, -1]
        return float(weights @ self.products @ weights)


def r_loss_gram(rows: Cohort, models: Sequence[Decision]) -> RLossGram:
    products, weight, squared = rows.total(partial(cross_products, rows.info, models))
    k = rows.info.groups - 1
    average = np.linalg.lstsq(products[:k, :k], products[:k, k:])[0]
    return RLossGram(products[k:, k:] - products[k:, :k] @ average, weight, squared)


def cross_products(
    info: CohortInfo, models: Sequence[Decision], block: Block
) -> tuple[Floats, float, float]:
    """Of the contrasts, then each model's predicted advantage, then the residual."""
    weight, received = overlap_weight(info, block), contrast(info.groups, block.arm)
    advantages = [(model.predict(block.x) * received).sum(axis=1) for model in models]
    columns = np.column_stack([received, *advantages, residual(block)])
    return (columns.T * weight) @ columns, float(weight.sum()), float(weight @ weight)


def earned_weights(gram: RLossGram, prior: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """Drawn toward the prior as far as the evidence is thin. It names the models, and has a mean
    and a standard deviation for the weight of each."""
    means, spreads = np.array(list(prior.values())).T
    weights = _weights(gram, means, gram.noise / spreads**2)
    weights *= np.diag(gram.products)[:-1] > ROUNDING * gram.weight
    return {n: w for n, w in zip(prior, weights.tolist(), strict=True) if w >= LEAST_WEIGHT}


def _weights(gram: RLossGram, prior: Floats, ridge: Floats) -> Floats:
    """Non-negative least squares, with a ridge toward the prior."""
    own = gram.products[:-1, :-1]
    ridge = np.maximum(ridge, ROUNDING * max(np.trace(own), gram.weight))
    root = np.linalg.cholesky(own + np.diag(ridge))
    return np.asarray(
        nnls(root.T, np.linalg.solve(root, gram.products[:-1, -1] + ridge * prior))[0]
    )
