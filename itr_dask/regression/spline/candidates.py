"""Every column that a spline model might use: a multiplier times one shape, or times two."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.policy.terms.basis import Basis, Evaluator, Factor
from itr_dask.policy.terms.shape import Shape
from itr_dask.regression.spline.shapes import HIGHEST_ORDER

MOST_PAIRED_SHAPES = 60
# A pair that rests on fewer rows is left out: a few wild outcomes would pass for its effect.
PAIR_ROWS = 30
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
    # Shapes up to this order are paired: indicators and lines first, and curves if there is room.
    paired_order: int = 1
    # Whether each multiplier's own coefficient goes unpenalised, as the intercept always does.
    free_parts: bool = True
    # Whether to look for boxes and ramps.
    rough: bool = True
    # Whether categories of many levels get random effects.
    pools: bool = True
    # For the model of a rule, the first part that the rule uses. Only from there on are they looked
    # for, and with more rows. The first part then takes the ones that are `known`.
    rule_from: int | None = None
    known: Sequence[Factor] = ()


@dataclass(frozen=True)
class Evaluated:
    # Shapes by rows, and parts of the model by rows.
    values: Floats
    multipliers: Floats

    @staticmethod
    def of(evaluate: Evaluator, x: Floats, multipliers: Floats) -> "Evaluated":
        """In float32: seven digits are enough to choose columns, and twice as quick."""
        return Evaluated(evaluate(x, np.float32), np.ascontiguousarray(multipliers.T, np.float32))

    def squared(self) -> "Evaluated":
        return Evaluated(self.values**2, self.multipliers**2)


class Candidates:
    """Names the columns, and holds no rows."""

    def __init__(self, spec: SplineSpec, rows: Evaluated, target: Floats) -> None:
        """`target` picks the shapes to pair."""
        shapes = spec.shapes
        self.shapes: Sequence[Factor] = shapes
        order = np.array([shape.order for shape in spec.shapes])
        self.feature = np.array([-1, *(shape.feature for shape in spec.shapes[1:])])
        # The share of the rows that carry a shape: for a rare code, those that have it.
        squares = rows.values**2
        fourths = np.einsum("ij,ij->i", squares, squares)
        support = squares.sum(axis=1) ** 2 / np.maximum(fourths, 1e-9) / len(target)
        least = min(PAIR_ROWS / len(target), 0.1)
        allowed = (order <= spec.paired_order) & (support >= 2 * least)
        pairable = 1 + np.flatnonzero(allowed[1:])
        pulls = rows.multipliers * (target - target.mean()).astype(np.float32)
        relevance = np.abs(rows.values @ pulls.T)[pairable]
        ranked = np.lexsort((-relevance.max(axis=1, initial=0), np.maximum(order[pairable], 1)))
        self.paired = np.sort(pairable[ranked[:MOST_PAIRED_SHAPES]])
        features = self.feature[self.paired]
        supported = np.outer(support[self.paired], support[self.paired]) >= least
        self.pairs = np.nonzero(np.triu((features[:, None] != features) & supported))
        parts = len(rows.multipliers)
        self.first = np.tile(np.r_[np.arange(len(shapes)), self.paired[self.pairs[0]]], parts)
        self.second = np.tile(np.r_[np.zeros(len(shapes), int), self.paired[self.pairs[1]]], parts)
        self.part = np.repeat(np.arange(parts), len(self.first) // parts)
        curved = np.maximum(order[self.first], order[self.second]) > 1
        self.kind = np.where(self.second, np.where(curved, CURVED_PAIR, PAIR), order[self.first])
        self.unpenalised = (self.first == 0) & ((self.part == 0) | spec.free_parts)
        # How many boxes and ramps there are. They come last, and are always in the model.
        self.rough = 0

    def with_rough(self, columns: Sequence[tuple[Factor, int]]) -> "Candidates":
        """Each with its part of the model. They have paid their price in the search for them."""
        more, count = copy(self), len(columns)
        more.shapes, more.rough = [*self.shapes, *(s for s, _ in columns)], self.rough + count
        more.feature = np.r_[self.feature, np.full(count, -1)]
        more.first = np.r_[self.first, len(self.shapes) + np.arange(count)]
        more.second, more.kind = (np.pad(a, (0, count)) for a in (self.second, self.kind))
        more.part = np.r_[self.part, [part for _, part in columns]].astype(int)
        more.unpenalised = np.r_[self.unpenalised, np.ones(count, dtype=bool)]
        return more

    def basis(self, chosen: Integers) -> Basis:
        return Basis.of(self.shapes, np.column_stack([self.first, self.second])[chosen].tolist())

    def columns(self, rows: Evaluated, chosen: Integers) -> Floats:
        """Chosen columns by rows."""
        columns: Floats = rows.values[self.first[chosen]]
        for column, second, part in zip(
            columns, self.second[chosen], self.part[chosen], strict=True
        ):
            column *= rows.multipliers[part]
            if second:
                column *= rows.values[second]
        return columns

    def dot(self, rows: Evaluated, per_row: Floats) -> Floats:
        """Every candidate's product with one number for each row."""
        paired, plain = rows.values[self.paired], rows.values[: len(self.shapes) - self.rough]
        factors = (rows.multipliers * per_row).astype(paired.dtype, copy=False)
        sums = [(plain @ row, ((paired * row) @ paired.T)[self.pairs]) for row in factors]
        pieces = [piece for part in sums for piece in part]
        return np.concatenate([*pieces, np.zeros(self.rough)], dtype=float)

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
