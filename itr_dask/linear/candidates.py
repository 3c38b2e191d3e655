"""Every column that a smooth model might use: a multiplier times one shape, or times two."""

from collections.abc import Sequence

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.linear.basis import HIGHEST_ORDER, Shape, evaluate

MOST_PAIRED_SHAPES = 60
PAIR = HIGHEST_ORDER + 1
# The share of effects expected not to be zero, by the shape's order and last for pairs: where the
# features do not matter in any other column, and where they do.
PRIOR_NONZERO = np.array([[0.1, 0.1, 0.03, 0.003, 0.003, 0.003], [0.3, 0.4, 0.3, 0.1, 0.05, 0.1]])


class Candidates:
    def __init__(
        self, shapes: Sequence[Shape], x: Floats, multipliers: Floats, target: Floats
    ) -> None:
        """`multipliers` is rows by parts of the model. `target` picks the shapes to pair."""
        self.values = evaluate(shapes, x)
        self.multipliers = np.ascontiguousarray(multipliers.T)
        self.squares = self.values**2
        order = np.array([shape.order for shape in shapes])
        self.feature = np.array([-1, *(shape.feature for shape in shapes[1:])])
        plain = 1 + np.flatnonzero(order[1:] <= 1)
        relevance = np.abs(self.values[plain] @ (self.multipliers * (target - target.mean())).T)
        self.paired = np.sort(plain[np.argsort(-relevance.max(axis=1))[:MOST_PAIRED_SHAPES]])
        features = self.feature[self.paired]
        self.pairs = np.nonzero(np.triu(features[:, None] != features))
        parts = len(self.multipliers)
        self.first = np.tile(np.r_[np.arange(len(shapes)), self.paired[self.pairs[0]]], parts)
        self.second = np.tile(np.r_[np.zeros(len(shapes), int), self.paired[self.pairs[1]]], parts)
        self.part = np.repeat(np.arange(parts), len(self.first) // parts)
        self.kind = np.where(self.second, PAIR, order[self.first])

    def columns(self, chosen: Integers) -> Floats:
        """Chosen columns by rows."""
        columns: Floats = self.values[self.first[chosen]] * self.multipliers[self.part[chosen]]
        pairs = self.second[chosen] > 0
        columns[pairs] *= self.values[self.second[chosen][pairs]]
        return columns

    def dot(self, per_row: Floats) -> Floats:
        return self._sums(self.values, self.multipliers * per_row)

    def squared_dot(self, per_row: Floats) -> Floats:
        return self._sums(self.squares, self.multipliers**2 * per_row)

    def _sums(self, values: Floats, factors: Floats) -> Floats:
        paired = values[self.paired]
        sums = [(values @ row, ((paired * row) @ paired.T)[self.pairs]) for row in factors]
        return np.concatenate([piece for part in sums for piece in part])

    def classes(self, strong: Mask) -> tuple[Integers, Floats]:
        """Each candidate's class, and each class's prior. `strong` marks the clear effects."""
        first, second = self.feature[self.first], self.feature[self.second]
        named = np.r_[first[strong], second[strong]]
        uses = np.bincount(named[named >= 0], minlength=self.feature.max() + 2)
        # A column's own strength must not vouch for it.
        related = (uses[first] > strong) & ((second < 0) | (uses[second] > strong))
        classes = np.ravel_multi_index(
            (self.part > 0, related, self.kind), (2, *PRIOR_NONZERO.shape)
        )
        return classes, np.tile(PRIOR_NONZERO.ravel(), 2)
