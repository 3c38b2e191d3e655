"""Shapes and their products, boxes and ramps, as the columns of a linear model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, by_column, row_slices
from itr_dask.policy.terms.box import Box
from itr_dask.policy.terms.design import Columns
from itr_dask.policy.terms.levels import LevelTable
from itr_dask.policy.terms.ramp import Ramp
from itr_dask.policy.terms.shape import ONE, Shape

Factor = Shape | Box | Ramp | LevelTable


@dataclass(frozen=True)
class Basis(Columns):
    shapes: tuple[Factor, ...]
    # Each column is the product of two shapes, of which one or both may be the constant.
    products: tuple[tuple[int, int], ...]

    @staticmethod
    def of(shapes: Sequence[Factor], products: Sequence[tuple[int, int]]) -> "Basis":
        """With only the shapes that are used."""
        used = sorted({index for product in products for index in product})
        position = {index: place for place, index in enumerate(used)}
        renumbered = tuple((position[first], position[second]) for first, second in products)
        return Basis(tuple(shapes[index] for index in used), renumbered)

    @staticmethod
    def merge(models: Sequence[tuple["Basis", Floats]]) -> tuple["Basis", Floats]:
        """One basis and its weights, in place of the sum of several."""
        shapes: dict[Factor, int] = {ONE: 0}
        summed = {(0, 0): np.zeros(models[0][1].shape[1])}
        for basis, weights in models:
            position = [shapes.setdefault(shape, len(shapes)) for shape in basis.shapes]
            for (first, second), row in zip(basis.products, weights, strict=True):
                if row.any():
                    product = position[first], position[second]
                    summed[product] = summed.get(product, 0) + row
        return Basis.of(list(shapes), list(summed)), np.array(list(summed.values()))

    def only(self, columns: Sequence[int]) -> "Basis":
        return Basis.of(self.shapes, [self.products[column] for column in columns])

    def is_pair(self, column: int) -> bool:
        return self.shapes[self.products[column][1]] != ONE

    def times(self, factors: Sequence[Factor]) -> "Basis":
        """Every column, none of them a pair, times each factor in turn."""
        added = range(len(self.shapes), len(self.shapes) + len(factors))
        products = [(first, index) for index in added for first, _ in self.products]
        return Basis.of([*self.shapes, *factors], products)

    def features(self) -> list[tuple[int, ...]]:
        """For each column, the features that it depends on."""
        pairs = ((self.shapes[first], self.shapes[second]) for first, second in self.products)
        return [tuple(dict.fromkeys(first.features + second.features)) for first, second in pairs]

    @property
    def width(self) -> int:
        return len(self.products)

    def matrix(self, x: Floats, dtype: type = float) -> Floats:
        values = self._evaluator(x, dtype)
        first, second, pairs = self._factors
        columns = values[first]
        for column in pairs:
            columns[column] *= values[second[column]]
        return columns.T

    def predict(self, x: Floats, coefficients: Floats, dtype: type = float) -> Floats:
        first, second, pairs = self._factors
        if len(x) != 1:
            # Only pairs need columns of their own.
            alone: Floats = np.zeros((len(self.shapes), *coefficients.shape[1:]), dtype)
            np.add.at(alone, np.delete(first, pairs), np.delete(coefficients, pairs, axis=0))
            paired: Floats = coefficients[pairs].astype(dtype)
            slices = row_slices(len(x), len(self.shapes), MATRIX_VALUES)
            return np.concatenate(
                [
                    v.T @ alone + (v[first[pairs]] * v[second[pairs]]).T @ paired
                    for v in (self._evaluator(x[rows], dtype) for rows in slices)
                ]
            )
        # For one patient, NumPy's calls would cost more than the sums.
        row, columns = x[0].tolist(), dict(enumerate(x.T.astype(float)))
        values = np.array(
            [e.values(columns)[0] if isinstance(e, LevelTable) else e.at(row) for e in self.shapes]
        )
        products = values[first]
        products[pairs] *= values[second[pairs]]
        return np.asarray(products[None] @ coefficients)

    @cached_property
    def _evaluator(self) -> "Evaluator":
        return Evaluator(self.shapes)

    @cached_property
    def _factors(self) -> tuple[Integers, Integers, Integers]:
        first, second = np.array(self.products).T
        return first, second, np.flatnonzero(list(map(self.is_pair, range(self.width))))


class Evaluator:
    """From rows by features, to shapes by rows. Lines and 0/1 codes are done all at once."""

    def __init__(self, shapes: Sequence[Factor]) -> None:
        self.count = len(shapes)
        self.rough = [(i, each) for i, each in enumerate(shapes) if not isinstance(each, Shape)]
        plain = [(i, each) for i, each in enumerate(shapes) if isinstance(each, Shape)]
        lines = [(i, each) for i, each in plain if len(each.knots) <= 2]
        curves = [(i, each) for i, each in plain if len(each.knots) > 2]
        # A feature's curves share their knots, and finding a row's place among them is the cost.
        self.curves = [
            list(own) for _, own in groupby(curves, lambda c: (c[1].feature, c[1].knots))
        ]
        inner = {feature for _, each in self.rough for feature in each.features}
        self.features = sorted({each.feature for _, each in plain} | inner)
        self.lines = np.array([index for index, _ in lines], dtype=int)
        self.line_columns = np.searchsorted(self.features, [each.feature for _, each in lines])
        tables = [(e.knots[0], e.knots[-1], *e.pieces[:, 0], e.if_missing) for _, e in lines]
        self.line_tables = np.reshape(tables, (-1, 5)).T[:, :, None]

    def __call__(self, x: Floats, dtype: type = float) -> Floats:
        values: Floats = np.empty((self.count, len(x)), dtype)
        table = by_column(x, self.features, dtype)
        columns = dict(zip(self.features, table, strict=True))
        for some in row_slices(len(self.lines), len(x)):
            low, high, start, slope, if_missing = self.line_tables[:, some].astype(dtype)
            lines = table[self.line_columns[some]]
            gapped = np.flatnonzero(np.isnan(lines).any(axis=1))
            gaps = np.isnan(lines[gapped])
            # These turn a gap into the lower bound. A masked assignment is ten times slower.
            np.fmin(np.fmax(lines, low, out=lines), high, out=lines)
            lines -= low
            lines *= slope
            lines += start
            lines[gapped] += gaps * (if_missing - start)[gapped]
            values[self.lines[some]] = lines
        for alike in self.curves:
            _set_curves(values, alike, columns[alike[0][1].feature])
        for index, each in self.rough:
            values[index] = each.values(columns)
        return values


def _set_curves(values: Floats, curves: list[tuple[int, Shape]], column: Floats) -> None:
    piece, beyond = _place(column, curves[0][1].knots)
    for index, shape in curves:
        starts, slopes = shape.pieces.astype(values.dtype, copy=False)
        np.multiply(slopes.take(piece), beyond, out=values[index])
        values[index] += starts.take(piece)


def _place(column: Floats, knots: tuple[float, ...]) -> tuple[Integers, Floats]:
    """The last knot at or below each value, and how far beyond it the value lies."""
    bounded, edges = np.fmin(np.fmax(column, knots[0]), knots[-1]), np.array(knots, column.dtype)
    # Comparing with every knot is several times quicker than a binary search among so few.
    small = (bounded >= edges[1:, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
    beyond = bounded - edges.take(piece := small.astype(np.intp))
    if (gaps := np.isnan(column)).any():
        piece = (small + gaps.view(np.uint8) * np.uint8(len(knots))).astype(np.intp)
    return piece, beyond
