"""The generalized propensity score (Hirano and Imbens 2004): P(dose at each node | X).

The features count through three indices, each a cross-fitted regression: of the dose's rank, and of
its being in the lowest and in the highest part. They tilt the doses of the whole cohort:

  log P(node | X) = log P(node) + Σ_i f_i(index_i, node) + a constant

Each f_i is a tensor P-spline (Eilers and Marx 2003). So no shape is assumed for the doses, which
may have steps, gaps, a long tail or a point mass at zero. What a feature rules out is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, special

from itr_dask.arrays import MATRIX_VALUES, Floats, Integers, Mask, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.doses import DoseGrid, hats
from itr_dask.nuisance.cross_fitting import CrossFit, cross_fit
from itr_dask.nuisance.dose_limits import RARE, DoseLimit, find_limits, node_ranges
from itr_dask.nuisance.stack import NuisanceSpec
from itr_dask.regression import shapes_for

TAIL = 0.2
DOSE_KNOTS, INDEX_KNOTS = 17, (7, 5, 5)
SMOOTHINGS = (1e3, 1e2, 1e1, 1.0, 0.1, 0.01)
# Beside the penalty on bends along the dose: those on bends along an index, and on any tilt.
INDEX_BENDS, ANY_TILT = 0.1, 1e-3
MOST_STEPS = 15
# A patient has support for a dose if such patients got it at least this often, beside the cohort
# as a whole, and if the second share of them got as much or more, and as little or less.
LEAST_RATIO, LEAST_TAIL = 0.15, 0.02


@dataclass(frozen=True)
class DoseDensity:
    # The cohort's share at each node.
    marginal: Floats
    # For each index, its knots. Then the tilts: all those knots by nodes.
    knots: Sequence[Floats]
    tilts: Floats
    limits: Sequence[DoseLimit] = ()

    def indices(self, x: Floats, margins: Floats) -> Floats:
        """The first and last possible node of each row, and then the regressions' margins."""
        return np.hstack(
            [node_ranges(self.limits, len(self.marginal), x, margins), margins], dtype=np.float32
        )

    def conditional(self, indices: Floats) -> Floats:
        """Rows by nodes."""
        tilt = _index_columns(self.knots, indices) @ self.tilts
        amounts = self.marginal * np.exp(tilt - tilt.max(axis=1, keepdims=True))
        if self.limits:
            amounts[~self.within_limits(indices)] *= RARE / 3
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))

    def within_limits(self, indices: Floats) -> Mask:
        nodes = np.arange(len(self.marginal))
        return np.asarray((indices[:, :1] <= nodes) & (nodes <= indices[:, 1:2]))

    def supported(self, indices: Floats, conditional: Floats) -> Mask:
        """Rows by nodes: whether patients like this one received that dose."""
        enough = (conditional >= LEAST_RATIO * self.marginal) & (self.marginal > 0)
        enough &= self.within_limits(indices)
        for order in (slice(None), slice(None, None, -1)):
            least = np.minimum(LEAST_TAIL, self.marginal[order].cumsum() / 2)
            enough[:, order] &= conditional[:, order].cumsum(axis=1) >= least
        return np.asarray(enough)


def with_dose_density(cohort: Cohort, bound: float) -> tuple[Cohort, DoseDensity, list[CrossFit]]:
    """Also the models of the indices. The propensities become those of the bands."""
    info, grid = cohort.info, cohort.info.doses
    assert grid
    nodes = len(grid.nodes)
    marginal = cohort.total(lambda b: np.bincount(grid.nearest(b.dose[:, 0]), b.weight, nodes))
    density = DoseDensity(marginal / marginal.sum(), [], np.zeros((0, nodes)))
    if not info.estimates_propensities:
        return cohort.map(partial(_with_indices, density, [])).persist(), density, []
    fits = _fit_indices(cohort, grid, density.marginal)
    limits = cohort.sample().whole(lambda block: find_limits(info, block, _margins(fits, block)))
    density = replace(density, limits=limits)
    cohort = cohort.map(partial(_with_indices, density, fits)).persist()
    if fits:
        density = cohort.sample(info.size.medium_rows).whole(partial(_tilted, grid, density))
    in_band = grid.band(np.array(grid.nodes))[:, None] == np.arange(info.arms)

    def add(block: Block) -> Block:
        parts = row_slices(len(block), nodes, MATRIX_VALUES)
        bands = np.vstack([density.conditional(block.dose_indices[p]) @ in_band for p in parts])
        return block.having(propensity=bands.clip(bound, 1 - bound))

    return cohort.map(add).persist(), density, fits


def _fit_indices(cohort: Cohort, grid: DoseGrid, marginal: Floats) -> list[CrossFit]:
    """Those that predict anything. The ends only refine the first, so a sample serves them."""
    ranks = (marginal.cumsum() - marginal / 2).clip(1e-3, 1 - 1e-3)
    spec = NuisanceSpec(shapes_for(cohort), np.ones((1, 1)), False, cohort.info.cluster_is_feature)
    first, last = np.flatnonzero(marginal)[[0, -1]]
    ends = [ranks <= max(TAIL, ranks[first]), ranks >= min(1 - TAIL, ranks[last])]
    jobs = [(cohort, spec, special.ndtri(ranks))]
    jobs += [(cohort.for_trials(), replace(spec, logistic=True), end * 1.0) for end in ends]
    fits = (
        cross_fit(rows.map(partial(_node_as_outcome, grid, target)), own)
        for rows, own, target in jobs
    )
    return [fit for fit in fits if fit.slopes.any()]


def _node_as_outcome(grid: DoseGrid, by_node: Floats, block: Block) -> Block:
    return block.having(outcome=by_node[grid.nearest(block.dose[:, 0])])


def _margins(fits: Sequence[CrossFit], block: Block) -> Floats:
    margins = [fit.intercepts + fit.layers(block) @ fit.slopes for fit in fits]
    return np.hstack([np.empty((len(block), 0)), *margins])


def _with_indices(density: DoseDensity, fits: Sequence[CrossFit], block: Block) -> Block:
    return block.having(dose_indices=density.indices(block.x, _margins(fits, block)))


def _index_columns(knots: Sequence[Floats], indices: Floats) -> Floats:
    return np.hstack([np.empty((len(indices), 0)), *map(hats, indices.T[2:], knots)])


def _tilted(grid: DoseGrid, plain: DoseDensity, block: Block) -> DoseDensity:
    """Penalised multinomial regression. The smoothing falls while Akaike's criterion does."""
    ends = np.quantile(block.dose_indices[:, 2:], [0.002, 0.998], axis=0).T
    knots = [
        np.linspace(low, high + 1e-6, n) for (low, high), n in zip(ends, INDEX_KNOTS, strict=False)
    ]
    basis, bends = _dose_basis(grid)
    along = [
        np.kron(np.eye(len(own)), bends + ANY_TILT * np.eye(len(bends)))
        + np.kron(INDEX_BENDS * _bends(len(own)), np.eye(len(bends)))
        for own in knots
    ]
    problem = _Multinomial(plain, knots, basis, grid.nearest(block.dose[:, 0]), block)
    penalty, least = linalg.block_diag(*along), np.inf
    coefficients: Floats = np.zeros(len(penalty))
    best = coefficients
    for smoothing in SMOOTHINGS:
        coefficients, criterion = problem.solve(smoothing * penalty, coefficients)
        if criterion > least:
            break
        best, least = coefficients, criterion
    return problem.density(best)


def _dose_basis(grid: DoseGrid) -> tuple[Floats, Floats]:
    """Nodes by columns, and the penalty on their bends. A point mass has a column of its own."""
    nodes = np.eye(len(grid.nodes))
    smooth = np.delete(nodes, grid.masses, axis=1)
    if smooth.shape[1] > DOSE_KNOTS:
        positions = np.delete(grid.positions, grid.masses)
        smooth = smooth @ hats(positions, np.linspace(positions[0], positions[-1], DOSE_KNOTS))
    free = np.zeros((len(grid.masses), len(grid.masses)))
    return np.hstack([smooth, nodes[:, grid.masses]]), linalg.block_diag(
        _bends(smooth.shape[1]), free
    )


def _bends(count: int) -> Floats:
    differences = np.diff(np.eye(count), 2, axis=0)
    return np.asarray(differences.T @ differences)


class _Multinomial:
    def __init__(
        self, plain: DoseDensity, knots: list[Floats], basis: Floats, node: Integers, block: Block
    ) -> None:
        self.plain, self.knots, self.basis, self.node = plain, knots, basis, node
        self.indices, self.columns = block.dose_indices, _index_columns(knots, block.dose_indices)
        # Unequal weights carry the information of fewer rows.
        self.weight = block.weight * block.weight.sum() / (block.weight @ block.weight)
        self.column_pairs = _pairs(self.columns) * self.weight[:, None].astype(np.float32)

    def density(self, coefficients: Floats) -> DoseDensity:
        tilts = coefficients.reshape(self.columns.shape[1], -1) @ self.basis.T
        return replace(self.plain, knots=self.knots, tilts=tilts)

    def solve(self, penalty: Floats, start: Floats) -> tuple[Floats, float]:
        """By Newton steps. Gives the coefficients and Akaike's criterion."""

        def at(coefficients: Floats) -> tuple[float, Floats]:
            chances = self.density(coefficients).conditional(self.indices)
            own = chances[np.arange(len(chances)), self.node]
            deviance = -2 * self.weight @ np.log(own + 1e-300)
            return float(deviance + coefficients @ penalty @ coefficients), chances

        found, (loss, chances) = start, at(start)
        for _ in range(MOST_STEPS):
            gradient, hessian = self._derivatives(chances)
            step, before = np.linalg.solve(hessian + penalty, gradient - penalty @ found), loss
            while (tried := at(found + step))[0] > before and np.abs(step).max() > 1e-4:
                step = step / 2
            found, (loss, chances) = found + step, tried
            if before - loss < 1 + 1e-4 * len(chances):
                break
        dof = np.trace(np.linalg.solve(hessian + penalty, hessian))
        return found, float(loss - found @ penalty @ found + 2 * dof)

    def _derivatives(self, chances: Floats) -> tuple[Floats, Floats]:
        expected, columns, width = chances @ self.basis, self.columns.shape[1], self.basis.shape[1]
        gradient = (self.columns.T * self.weight) @ (self.basis[self.node] - expected)
        covariances = chances.astype(np.float32) @ _pairs(self.basis) - _pairs(expected)
        hessian = (self.column_pairs.T @ covariances).reshape(columns, columns, width, width)
        hessian = hessian.transpose(0, 2, 1, 3).reshape(columns * width, -1).astype(float)
        # Enough to outweigh the rounding of float32.
        return gradient.ravel(), hessian + 1e-5 * np.diag(np.abs(np.diag(hessian)))


def _pairs(matrix: Floats) -> Floats:
    single = matrix.astype(np.float32)
    return np.asarray((single[:, :, None] * single[:, None, :]).reshape(len(matrix), -1))
