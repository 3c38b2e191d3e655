"""Every column that a smooth model might use: a multiplier times one shape, or times two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.linear.basis import HIGHEST_ORDER, Shape, evaluate

MOST_PAIRED_SHAPES = 60
PAIR, CURVED_PAIR = HIGHEST_ORDER + 1, HIGHEST_ORDER + 2
# The share of effects expected not to be zero, by the shape's order and last for pairs: where the
# features do not matter in any other column, and where they do.
PRIOR_NONZERO = np.array(
    [[0.1, 0.1, 0.03, 0.003, 0.003, 0.003, 0.0003], [0.3, 0.4, 0.3, 0.1, 0.05, 0.1, 0.02]]
)


@dataclass(frozen=True)
class Form:
    """What kind of smooth model to fit."""

    shapes: Sequence[Shape]
    logistic: bool = False
    # Whether curves may be paired too, as far as there is room beside the lines and indicators.
    curved_pairs: bool = False
    # Whether each multiplier's own coefficient goes unpenalised, as the intercept always does.
    free_parts: bool = True


class Candidates:
    def __init__(self, form: Form, x: Floats, multipliers: Floats, target: Floats) -> None:
        """`multipliers` is rows by parts of the model. `target` picks the shapes to pair."""
        shapes = form.shapes
        self.values = evaluate(shapes, x)
        self.multipliers = np.ascontiguousarray(multipliers.T)
        self.squares = self.values**2
        order = np.array([shape.order for shape in shapes])
        self.feature = np.array([-1, *(shape.feature for shape in shapes[1:])])
        pairable = 1 + np.flatnonzero((order[1:] <= 1) | form.curved_pairs)
        relevance = np.abs(self.values[pairable] @ (self.multipliers * (target - target.mean())).T)
        ranked = np.lexsort((-relevance.max(axis=1), np.maximum(order[pairable], 1)))
        self.paired = np.sort(pairable[ranked[:MOST_PAIRED_SHAPES]])
        features = self.feature[self.paired]
        self.pairs = np.nonzero(np.triu(features[:, None] != features))
        parts = len(self.multipliers)
        self.first = np.tile(np.r_[np.arange(len(shapes)), self.paired[self.pairs[0]]], parts)
        self.second = np.tile(np.r_[np.zeros(len(shapes), int), self.paired[self.pairs[1]]], parts)
        self.part = np.repeat(np.arange(parts), len(self.first) // parts)
        curved = np.maximum(order[self.first], order[self.second]) > 1
        self.kind = np.where(self.second, np.where(curved, CURVED_PAIR, PAIR), order[self.first])
        self.unpenalised = (self.first == 0) & ((self.part == 0) | form.free_parts)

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
