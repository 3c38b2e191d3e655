"""R-stacking (Nie and Wager 2021): weigh the members by their R-loss on held-out rows.

weights = argmin over w ≥ 0 of R-loss(Σ w_k · τ_k) + Σ ridge_k · (w_k - prior_k)²
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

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
    # The sum of the weights, and of their squares.
    weights: Floats
    # Of the squared errors, with squared weights: times each model's square, and last by itself.
    spreads: Floats

    def __add__(self, other: "RLossGram") -> "RLossGram":
        return RLossGram(*map(add, vars(self).values(), vars(other).values()))

    def only(self, models: Sequence[int]) -> "RLossGram":
        own = [*models, -1]
        return RLossGram(self.products[np.ix_(own, own)], self.weights, self.spreads[own])

    @property
    def noise(self) -> Floats:
        """What a needless weight of each model adds to a loss, judged by the best model. It is more
        for one that bets on noisy rows, as by White's (1980) sandwich."""
        sizes, (weight, squares) = np.diag(self.products), self.weights
        least = max((sizes[:-1] - 2 * self.products[:-1, -1]).min() + sizes[-1], 1e-12)
        relative = self.spreads[:-1] * weight / (self.spreads[-1] * abs(sizes[:-1]) + 1e-9)
        return np.asarray(least * squares / weight**2 * np.maximum(relative, 1))

    def gain_beyond(self, first: int) -> float:
        """How far the best blend of all models beats that of the first few, in units of `noise`."""
        return (self.only(range(first))._least_loss() - self._least_loss()) / float(self.noise[-1])

    def _least_loss(self) -> float:
        none = np.zeros(len(self.products) - 1)
        weights = np.r_[_weights(self, none, none) if len(none) else none, -1]
        return float(weights @ self.products @ weights)


def r_loss_gram(rows: Cohort, models: Sequence[Decision]) -> RLossGram:
    products, squares, sums = rows.total(partial(cross_products, rows.info, models))
    k = rows.info.groups - 1
    net = np.vstack(
        [-np.linalg.lstsq(products[:k, :k], products[:k, k:])[0], np.eye(len(models) + 1)]
    )
    spreads = np.r_[np.diag(net.T @ squares @ net)[:-1], sums[2]]
    return RLossGram(net.T @ products @ net, sums[:2], spreads)


def cross_products(
    info: CohortInfo, models: Sequence[Decision], block: Block
) -> tuple[Floats, Floats, Floats]:
    """Of the contrasts, then each model's predicted advantage, then the residual: by the weights,
    and by the squares of the weighted errors. And the totals that RLossGram needs."""
    weight, received = overlap_weight(info, block), contrast(info.groups, block.arm)
    advantages = [(model.predict(block.x) * received).sum(axis=1) for model in models]
    columns = np.column_stack([received, *advantages, residual(block)])
    errors = (weight * block.residual) ** 2
    sums = np.array([weight.sum(), weight @ weight, errors.sum()])
    return (columns.T * weight) @ columns, (columns.T * errors) @ columns, sums


def earned_weights(gram: RLossGram, prior: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """Drawn toward the prior as far as the evidence is thin. It names the models, and has a mean
    and a standard deviation for the weight of each."""
    means, spreads = np.array(list(prior.values())).T
    weights = _weights(gram, means, gram.noise / spreads**2)
    weights *= np.diag(gram.products)[:-1] > ROUNDING * gram.weights[0]
    return {n: w for n, w in zip(prior, weights.tolist(), strict=True) if w >= LEAST_WEIGHT}


def _weights(gram: RLossGram, prior: Floats, ridge: Floats) -> Floats:
    """Non-negative least squares, with a ridge toward the prior."""
    own = gram.products[:-1, :-1]
    ridge = np.maximum(ridge, ROUNDING * max(np.trace(own), gram.weights[0]))
    root = np.linalg.cholesky(own + np.diag(ridge))
    return np.asarray(
        nnls(root.T, np.linalg.solve(root, gram.products[:-1, -1] + ridge * prior))[0]
    )
