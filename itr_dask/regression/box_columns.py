"""Look for boxes in what a spline model leaves, and make them columns of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.cohort import Block
from itr_dask.regression.boxes.box import Box, Condition
from itr_dask.regression.boxes.grid import Grid
from itr_dask.regression.boxes.search import find_boxes
from itr_dask.regression.spline.basis import Basis
from itr_dask.regression.spline.model import SplineFit, working_problem
from itr_dask.regression.spline.prior import FREE_PENALTY
from itr_dask.regression.spline.refining import Problem
from itr_dask.regression.spline.shapes import ONE, indicator_values

# Boxes may take the place of so many of the largest smooth columns.
RIVAL_COLUMNS = 24


@dataclass(frozen=True)
class FoundBox:
    box: Box
    part: int
    coefficient: float


@dataclass(frozen=True)
class Remainder:
    """What a model leaves of some rows, as a weighted least-squares problem."""

    # Only the features to search.
    x: Floats
    residual: Floats
    weight: Floats
    multipliers: Floats

    @staticmethod
    def of(problem: Problem, fit: SplineFit, features: Sequence[int], block: Block) -> "Remainder":
        margin = problem.margin(fit, block)
        working, weight = working_problem(margin, block.outcome, block.weight, problem.logistic)
        x = block.x.take(features, axis=1)
        return Remainder(x, working - margin, weight, problem.multipliers(block))

    @staticmethod
    def join(parts: Sequence["Remainder"]) -> "Remainder":
        names = [field.name for field in fields(Remainder)]
        return Remainder(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    def __sizeof__(self) -> int:
        return sum(getattr(self, field.name).nbytes for field in fields(self))


def search_parts(
    fit: SplineFit,
    categorical: Sequence[bool],
    features: Sequence[int],
    parts: Iterable[int],
    rows: Remainder,
) -> list[FoundBox]:
    """All the boxes of these parts of the model. The search starts from those that it has."""
    grid, residual, found = Grid(rows.x, categorical, features), rows.residual, []
    had, owners = box_columns(fit), fit.basis.features()
    smooth = [i for i, own in enumerate(owners) if own and set(own) <= set(features)]
    smooth = sorted(set(smooth) - set(had), key=lambda column: -abs(fit.coefficients[column]))
    for part in parts:
        rivals = [column for column in smooth if fit.part[column] == part][:RIVAL_COLUMNS]
        known = [column for column in had if fit.part[column] == part]
        values = _values(fit.basis.only([0, *rivals, *known]), grid, len(categorical))[1:]
        factor, rival_values = rows.multipliers[:, part], values[: len(rivals)]
        target = np.divide(residual, factor, out=np.zeros(len(factor)), where=factor != 0)
        target += fit.coefficients[rivals + known].astype(np.float32) @ values
        start = [had[column].conditions for column in known]
        boxes, left = find_boxes(grid, target, rows.weight * factor**2, rival_values, start)
        residual = left * factor + residual * (factor == 0)
        found += [_standardised(grid, conditions, part, rise) for conditions, rise in boxes]
    return found


def box_columns(fit: SplineFit) -> dict[int, Box]:
    firsts = (fit.basis.shapes[first] for first, _ in fit.basis.products)
    return {column: each for column, each in enumerate(firsts) if isinstance(each, Box)}


def replacing_boxes(fit: SplineFit, parts: Sequence[int], found: Sequence[FoundBox]) -> SplineFit:
    """The coefficients are then only a start."""
    gone = {column for column in box_columns(fit) if fit.part[column] in parts}
    kept = [column for column in range(fit.basis.width) if column not in gone]
    shapes, one = [*fit.basis.shapes, *(each.box for each in found)], fit.basis.shapes.index(ONE)
    products = [fit.basis.products[column] for column in kept]
    products += [(index, one) for index in range(len(fit.basis.shapes), len(shapes))]
    return replace(
        fit,
        basis=Basis.of(shapes, products),
        part=np.r_[fit.part[kept], [each.part for each in found]].astype(int),
        penalties=np.r_[fit.penalties[kept], np.full(len(found), FREE_PENALTY)],
        coefficients=np.r_[fit.coefficients[kept], [each.coefficient for each in found]],
        clear=np.r_[fit.clear[kept], np.ones(len(found), dtype=bool)],
    )


def _values(basis: Basis, grid: Grid, width: int) -> Floats:
    """Columns by rows."""
    pieces = []
    for rows in row_slices(grid.columns.shape[1], width, MATRIX_VALUES):
        x = np.zeros((width, grid.columns[:, rows].shape[1]), np.float32)
        x[grid.features] = grid.columns[:, rows]
        pieces.append(basis.matrix(x.T, np.float32).T)
    return np.hstack(pieces)


def _standardised(
    grid: Grid, conditions: tuple[Condition, ...], part: int, rise: float
) -> FoundBox:
    share = float(np.logical_and.reduce(list(map(grid.holds, conditions))).mean())
    outside, inside = indicator_values(share)
    return FoundBox(Box(conditions, outside, inside), part, rise / (inside - outside))
