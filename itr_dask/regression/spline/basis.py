"""Smooth and bounded functions of the features, as the columns of a linear model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from itr_dask.arrays import Floats, Integers, row_slices
from itr_dask.regression.design import MOST_LEVEL_COLUMNS, Columns

KNOTS = 17
HIGHEST_ORDER = 4
# With more features than this, curves stop at the second order.
MANY_FEATURES = 200
# A straight line goes flat here, so that one wild value cannot throw a prediction far off.
LIMIT_IN_SD = 5.0
# Keeps a rare level from looking like a large effect once it is standardised.
LEAST_INDICATOR_SD = 0.25


@dataclass(frozen=True)
class Shape:
    """A function of one feature: straight between its knots, and flat beyond them."""

    feature: int
    # 0 for an indicator, 1 for a line, and from 2 on, ever more winding curves.
    order: int
    knots: tuple[float, ...]
    values: tuple[float, ...]
    if_missing: float = 0.0

    @cached_property
    def pieces(self) -> Floats:
        """From each knot on: the value there, and the slope."""
        return np.array([self.values, np.r_[np.diff(self.values) / np.diff(self.knots), 0]])


ONE = Shape(0, 0, (0.0,), (1.0,), 1.0)


@dataclass(frozen=True)
class Basis(Columns):
    shapes: tuple[Shape, ...]
    # Each column is the product of two shapes, of which one or both may be the constant.
    products: tuple[tuple[int, int], ...]

    @staticmethod
    def of(shapes: Sequence[Shape], products: Sequence[tuple[int, int]]) -> "Basis":
        """With only the shapes that are used."""
        used = sorted({index for product in products for index in product})
        position = {index: place for place, index in enumerate(used)}
        renumbered = tuple((position[first], position[second]) for first, second in products)
        return Basis(tuple(shapes[index] for index in used), renumbered)

    @staticmethod
    def merge(models: Sequence[tuple["Basis", Floats]]) -> tuple["Basis", Floats]:
        """One basis and its weights, in place of the sum of several."""
        shapes, summed = {ONE: 0}, {(0, 0): np.zeros(models[0][1].shape[1])}
        for basis, weights in models:
            position = [shapes.setdefault(shape, len(shapes)) for shape in basis.shapes]
            for (first, second), row in zip(basis.products, weights, strict=True):
                if row.any():
                    product = position[first], position[second]
                    summed[product] = summed.get(product, 0) + row
        return Basis.of(list(shapes), list(summed)), np.array(list(summed.values()))

    def features(self) -> list[tuple[int, ...]]:
        """For each column, the features that it depends on: none, one or two."""
        pairs = ([self.shapes[index] for index in product] for product in self.products)
        return [tuple(shape.feature for shape in pair if shape != ONE) for pair in pairs]

    @property
    def width(self) -> int:
        return len(self.products)

    def matrix(self, x: Floats) -> Floats:
        values = evaluate(self.shapes, x)
        first, second = np.array(self.products).T
        columns = values[first]
        for column in np.flatnonzero([self.shapes[index] != ONE for index in second]):
            columns[column] *= values[second[column]]
        return columns.T


def evaluate(shapes: Sequence[Shape], x: Floats, dtype: type = float) -> Floats:
    """Shapes by rows."""
    values: Floats = np.empty((len(shapes), len(x)), dtype)
    columns = _columns(x, sorted({shape.feature for shape in shapes}), dtype)
    for feature, own in groupby(enumerate(shapes), key=lambda each: each[1].feature):
        column = columns[feature]
        if has_gaps := (gaps := np.isnan(column)).any():
            column = np.where(gaps, 0, column)
        # A feature's curves share their knots, and finding a row's place among them is the cost.
        for knots, alike in groupby(own, key=lambda each: each[1].knots):
            piece, beyond = _place(column, knots)
            for index, shape in alike:
                starts, slopes = shape.pieces.astype(dtype, copy=False).take(piece, axis=1)
                np.multiply(slopes, beyond, out=values[index])
                values[index] += starts
                if has_gaps:
                    values[index, gaps] = shape.if_missing
    return values


def _columns(x: Floats, features: list[int], dtype: type) -> dict[int, Floats]:
    columns: Floats = np.empty((len(features), len(x)), dtype)
    for rows in row_slices(*x.shape):
        columns[:, rows] = x[rows].T[features]
    return dict(zip(features, columns, strict=True))


def _place(column: Floats, knots: tuple[float, ...]) -> tuple[Integers | int, Floats]:
    """The last knot at or below each value, and how far beyond it the value lies."""
    bounded = np.minimum(np.maximum(column, knots[0]), knots[-1])
    if len(knots) <= 2:
        return 0, bounded - knots[0]
    # Comparing with every knot is several times quicker than a binary search among so few.
    edges = np.array(knots, column.dtype)
    piece = (bounded >= edges[1:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8).astype(np.intp)
    return piece, bounded - edges.take(piece)


def candidate_shapes(x: Floats, categorical: Sequence[bool]) -> list[Shape]:
    """The constant, then shapes with mean 0 and a spread of about 1 on these rows."""
    highest = HIGHEST_ORDER if len(categorical) <= MANY_FEATURES else 2
    shapes, levels = [ONE], []
    for feature, is_category in enumerate(categorical):
        present = x[~np.isnan(x[:, feature]), feature].astype(float)
        if 0 < len(present) < len(x):
            no, yes = _indicator_values(1 - len(present) / len(x))
            shapes.append(Shape(feature, 0, (0.0,), (no,), yes))
        if is_category:
            codes, counts = np.unique(present, return_counts=True)
            # With two levels, one indicator says it all.
            for code, count in list(zip(codes.tolist(), counts, strict=True))[len(codes) <= 2 :]:
                no, yes = _indicator_values(count / len(x))
                levels.append(
                    (count, Shape(feature, 0, (code - 1, code, code + 1), (no, yes, no), no))
                )
        elif len(present) and np.ptp(present):
            shapes += _curves(feature, present, highest)
    levels.sort(key=lambda level: -level[0])
    return shapes + [shape for _, shape in levels[:MOST_LEVEL_COLUMNS]]


def _indicator_values(share: float) -> tuple[float, float]:
    spread = max(float(np.sqrt(share * (1 - share))), LEAST_INDICATOR_SD)
    return float(-share / spread), float((1 - share) / spread)


def _curves(feature: int, values: Floats, highest: int) -> list[Shape]:
    """A line, then polynomials that are uncorrelated with it and with each other."""
    ordered, reach = np.sort(values), LIMIT_IN_SD * values.std()
    knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, KNOTS).astype(int)])
    if np.ptp(bounded := np.clip(knots, values.mean() - reach, values.mean() + reach)):
        knots = np.unique(bounded)
    line = (knots - values.mean()) / values.std()
    # Halfway between value and rank, a skewed feature can bend where its rows are.
    rank = (np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")) / len(
        values
    )
    between = line + np.sqrt(3) * (rank - 1)
    orders = range(2, min(highest, len(knots) - 1) + 1)
    at_knots = np.column_stack([line**0, line, *(between**order for order in orders)])
    at_rows = np.column_stack([np.interp(ordered, knots, column) for column in at_knots.T])
    triangle = np.asarray(np.linalg.qr(at_rows / np.sqrt(len(values)), mode="r"))
    independent = int(np.cumprod(np.abs(np.diag(triangle)) > 1e-6).sum())
    tables = at_knots[:, :independent] @ np.linalg.inv(triangle[:independent, :independent])
    shapes = []
    for order in range(1, independent):
        kept = [0, -1] if order == 1 else slice(None)
        table = tuple(knots[kept].tolist()), tuple(tables[kept, order].tolist())
        shapes.append(Shape(feature, order, *table))
    return shapes
