"""Every column that a spline model might use: a multiplier times one shape, or times two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.regression.spline.basis import HIGHEST_ORDER, Basis, Shape, evaluate

MOST_PAIRED_SHAPES = 60
PAIR, CURVED_PAIR = HIGHEST_ORDER + 1, HIGHEST_ORDER + 2
# The share of effects expected not to be zero, by the shape's order and last for pairs: where the
# features do not matter in any other column, and where they do.
PRIOR_NONZERO = np.array(
    [[0.1, 0.1, 0.03, 0.003, 0.003, 0.003, 0.0003], [0.3, 0.4, 0.3, 0.1, 0.05, 0.1, 0.02]]
)


@dataclass(frozen=True)
class SplineSpec:
    """What kind of spline model to fit."""

    shapes: Sequence[Shape]
    logistic: bool = False
    # Whether curves may be paired too, as far as there is room beside the lines and indicators.
    curved_pairs: bool = False
    # Whether each multiplier's own coefficient goes unpenalised, as the intercept always does.
    free_parts: bool = True


@dataclass(frozen=True)
class Rows:
    # Shapes by rows, and parts of the model by rows.
    values: Floats
    multipliers: Floats

    @staticmethod
    def of(shapes: Sequence[Shape], x: Floats, multipliers: Floats, dtype: type = float) -> "Rows":
        return Rows(evaluate(shapes, x, dtype), np.ascontiguousarray(multipliers.T, dtype))

    def squared(self) -> "Rows":
        return Rows(self.values**2, self.multipliers**2)


class Candidates:
    """Names the columns, and holds no rows."""

    def __init__(self, spec: SplineSpec, rows: Rows, target: Floats) -> None:
        """`target` picks the shapes to pair."""
        shapes = self.shapes = spec.shapes
        order = np.array([shape.order for shape in shapes])
        self.feature = np.array([-1, *(shape.feature for shape in shapes[1:])])
        pairable = 1 + np.flatnonzero((order[1:] <= 1) | spec.curved_pairs)
        relevance = np.abs(rows.values[pairable] @ (rows.multipliers * (target - target.mean())).T)
        ranked = np.lexsort((-relevance.max(axis=1), np.maximum(order[pairable], 1)))
        self.paired = np.sort(pairable[ranked[:MOST_PAIRED_SHAPES]])
        features = self.feature[self.paired]
        self.pairs = np.nonzero(np.triu(features[:, None] != features))
        parts = len(rows.multipliers)
        self.first = np.tile(np.r_[np.arange(len(shapes)), self.paired[self.pairs[0]]], parts)
        self.second = np.tile(np.r_[np.zeros(len(shapes), int), self.paired[self.pairs[1]]], parts)
        self.part = np.repeat(np.arange(parts), len(self.first) // parts)
        curved = np.maximum(order[self.first], order[self.second]) > 1
        self.kind = np.where(self.second, np.where(curved, CURVED_PAIR, PAIR), order[self.first])
        self.unpenalised = (self.first == 0) & ((self.part == 0) | spec.free_parts)

    def basis(self, chosen: Integers) -> Basis:
        return Basis.of(self.shapes, np.column_stack([self.first, self.second])[chosen].tolist())

    def columns(self, rows: Rows, chosen: Integers) -> Floats:
        """Chosen columns by rows."""
        columns: Floats = rows.values[self.first[chosen]] * rows.multipliers[self.part[chosen]]
        pairs = self.second[chosen] > 0
        columns[pairs] *= rows.values[self.second[chosen][pairs]]
        return columns

    def dot(self, rows: Rows, per_row: Floats) -> Floats:
        """Every candidate's product with one number for each row."""
        paired = rows.values[self.paired]
        factors = (rows.multipliers * per_row).astype(paired.dtype, copy=False)
        sums = [(rows.values @ row, ((paired * row) @ paired.T)[self.pairs]) for row in factors]
        return np.concatenate([piece for part in sums for piece in part], dtype=float)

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
