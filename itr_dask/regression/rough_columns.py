"""Look for ramps and boxes in what a spline model leaves, and make them columns of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, RowArrays, row_slices
from itr_dask.engine import Examples
from itr_dask.policy.terms.basis import Basis
from itr_dask.policy.terms.box import Box, Condition
from itr_dask.policy.terms.ramp import Ramp
from itr_dask.policy.terms.shape import ONE, Shape
from itr_dask.regression.boxes.grid import Grid
from itr_dask.regression.boxes.search import Conditions, Found, find_boxes
from itr_dask.regression.ramps import RampSearch, ramp_price
from itr_dask.regression.spline.model import SplineFit, working_problem
from itr_dask.regression.spline.prior import FREE_PENALTY
from itr_dask.regression.spline.refining import margins
from itr_dask.regression.spline.shapes import indicator_values

# Boxes may take the place of so many of the largest smooth columns.
RIVAL_COLUMNS = 24
MOST_RAMPS, MOST_RAMP_LINES = 2, 12
LEAST_MULTIPLIER = 1e-7


@dataclass(frozen=True)
class RoughColumn:
    shape: Box | Ramp
    part: int
    coefficient: float


@dataclass(frozen=True)
class Remainder(RowArrays):
    """What a model leaves of some rows, as a weighted least-squares problem."""

    # Only the features to search.
    x: Floats
    residual: Floats
    weight: Floats
    multipliers: Floats

    @staticmethod
    def of(
        fit: SplineFit, logistic: bool, features: Sequence[int], examples: Examples
    ) -> "Remainder":
        margin = margins(fit, examples)
        working, weight = working_problem(margin, examples.target, examples.weight, logistic)
        return Remainder(
            examples.x.take(features, axis=1), working - margin, weight, examples.factors
        )


def search_parts(
    fit: SplineFit,
    categorical: Sequence[bool],
    features: Sequence[int],
    parts: Iterable[int],
    rows: Remainder,
) -> list[RoughColumn]:
    """All those of these parts of the model. The search starts from those that it has."""
    grid, residual, found = Grid(rows.x, categorical, features), rows.residual, []
    had, owners = rough_columns(fit), fit.basis.features()
    smooth = [i for i, own in enumerate(owners) if own and set(own) <= set(features)]
    smooth = sorted(set(smooth) - set(had), key=lambda column: -abs(fit.coefficients[column]))
    # The target is divided by a multiplier, which for a dose can come as near to zero as it likes.
    multipliers = rows.multipliers * (np.abs(rows.multipliers) > LEAST_MULTIPLIER)
    for part in (part for part in parts if rows.weight @ multipliers[:, part] ** 2 > 0):
        rivals = [column for column in smooth if fit.part[column] == part][:RIVAL_COLUMNS]
        own = [column for column in had if fit.part[column] == part]
        values = _values(fit.basis.only([0, *rivals, *own]), grid, len(categorical))
        factor = multipliers[:, part]
        target = np.divide(residual, factor, out=np.zeros(len(factor)), where=factor != 0)
        target += fit.coefficients[rivals + own].astype(np.float32) @ values[1:]
        known = [had[column] for column in own]
        columns, weight = dict(zip(features, grid.columns, strict=True)), rows.weight * factor**2
        not_ramps = [True] * (1 + len(rivals)) + [isinstance(each, Box) for each in known]
        search = RampSearch(columns, target, weight, values[not_ramps])
        ramps = _ramps(search, known, _clear_lines(fit, rivals))
        start = [each.conditions for each in known if isinstance(each, Box)]
        ramps, result = _with_boxes(
            grid, replace(search, smooth=values[: 1 + len(rivals)]), ramps, start
        )
        residual = result.residual * factor + residual * (factor == 0)
        rises = result.smooth_coefficients[len(rivals) :]
        found += [RoughColumn(r, part, rise) for r, rise in zip(ramps, rises, strict=True) if rise]
        found += [_standardised(grid, conditions, part, rise) for conditions, rise in result.boxes]
    return found


def _with_boxes(
    grid: Grid, problem: RampSearch, ramps: list[Ramp], start: Sequence[Conditions]
) -> tuple[list[Ramp], Found]:
    """A ramp can blur a corner so that its box is never found, so boxes also try without."""
    fits = []
    for own in [ramps, []] if ramps else [ramps]:
        beside = np.vstack([problem.smooth[1:], *(each.values(problem.columns) for each in own)])
        fits.append((own, find_boxes(grid, problem.target, problem.weight, beside, start)))
    noise = min(found.noise for _, found in fits)

    def loss(fit: tuple[list[Ramp], Found]) -> float:
        price = fit[1].price + sum(map(ramp_price, fit[0]))
        return float(problem.weight @ fit[1].residual ** 2 / noise + price)

    return min(fits, key=loss)


def _clear_lines(fit: SplineFit, columns: Sequence[int]) -> list[Shape]:
    products = (fit.basis.products[column] for column in columns if fit.clear[column])
    alone = (fit.basis.shapes[first] for first, other in products if fit.basis.shapes[other] == ONE)
    return [each for each in alone if isinstance(each, Shape)]


def _ramps(search: RampSearch, known: Sequence[Box | Ramp], lines: Sequence[Shape]) -> list[Ramp]:
    ramps, old = [], [each for each in known if isinstance(each, Ramp)]
    for index in range(MOST_RAMPS if len({line.feature for line in lines}) > 1 else len(old)):
        is_old = index < len(old)
        ramp = search.refitted(old[index]) if is_old else search.found(lines[:MOST_RAMP_LINES])
        if ramp:
            ramps.append(ramp)
            search = search.beside(ramp)
        elif not is_old:
            break
    return ramps


def rough_columns(fit: SplineFit) -> dict[int, Box | Ramp]:
    firsts = (fit.basis.shapes[first] for first, _ in fit.basis.products)
    return {column: each for column, each in enumerate(firsts) if isinstance(each, Box | Ramp)}


def replacing_rough(
    fit: SplineFit, parts: Sequence[int], found: Sequence[RoughColumn]
) -> SplineFit:
    gone = {column for column in rough_columns(fit) if fit.part[column] in parts}
    kept = [column for column in range(fit.basis.width) if column not in gone]
    shapes, one = [*fit.basis.shapes, *(each.shape for each in found)], fit.basis.shapes.index(ONE)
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
) -> RoughColumn:
    share = float(np.logical_and.reduce(list(map(grid.holds, conditions))).mean())
    outside, inside = indicator_values(share)
    return RoughColumn(Box(conditions, outside, inside), part, rise / (inside - outside))
