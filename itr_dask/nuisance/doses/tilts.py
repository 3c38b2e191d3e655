"""The penalised multinomial regression of a row's node on its indices."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from itr_dask.arrays import Floats
from itr_dask.cohort import Block
from itr_dask.policy.doses.density import DoseDensity, index_columns
from itr_dask.policy.doses.grid import DoseGrid, hats

DOSE_KNOTS, INDEX_KNOTS = 17, (7, 5, 5)
SMOOTHINGS = (1e3, 1e2, 1e1, 1.0, 0.1, 0.01)
# Beside the penalty on bends along the dose: those on bends along an index, and on any tilt.
INDEX_BENDS, ANY_TILT = 0.1, 1e-3
MOST_STEPS = 15


def tilted(plain: DoseDensity, block: Block) -> DoseDensity:
    """The smoothing falls for as long as Akaike's criterion does."""
    ends = np.quantile(_indices(block), [0.002, 0.998], axis=0).T
    knots = [
        np.linspace(low, high + 1e-6, n) for (low, high), n in zip(ends, INDEX_KNOTS, strict=False)
    ]
    basis, bends = _dose_basis(plain.grid)
    along = [
        np.kron(np.eye(len(own)), bends + ANY_TILT * np.eye(len(bends)))
        + np.kron(INDEX_BENDS * _bends(len(own)), np.eye(len(bends)))
        for own in knots
    ]
    problem = _Multinomial(plain, knots, basis, block)
    penalty, least = linalg.block_diag(*along), np.inf
    coefficients: Floats = np.zeros(len(penalty))
    best = coefficients
    for smoothing in SMOOTHINGS:
        coefficients, criterion = problem.solve(smoothing * penalty, coefficients)
        if criterion > least:
            break
        best, least = coefficients, criterion
    return problem.density(best)


def _indices(block: Block) -> Floats:
    assert block.dose.indices is not None
    return block.dose.indices.indices


def _dose_basis(grid: DoseGrid) -> tuple[Floats, Floats]:
    """Nodes by columns, and the penalty on their bends. A point mass has a column of its own."""
    nodes = np.eye(len(grid.nodes))
    smooth = np.delete(nodes, grid.masses, axis=1)
    if smooth.shape[1] > DOSE_KNOTS:
        positions = np.delete(grid.positions, grid.masses)
        smooth = smooth @ hats(positions, np.linspace(positions[0], positions[-1], DOSE_KNOTS))
    free = np.zeros((len(grid.masses), len(grid.masses)))
    bends = linalg.block_diag(_bends(smooth.shape[1]), free)
    return np.hstack([smooth, nodes[:, grid.masses]]), bends


def _bends(count: int) -> Floats:
    differences = np.diff(np.eye(count), 2, axis=0)
    return np.asarray(differences.T @ differences)


class _Multinomial:
    def __init__(
        self, plain: DoseDensity, knots: list[Floats], basis: Floats, block: Block
    ) -> None:
        self.plain, self.knots, self.basis, self.block = plain, knots, basis, block
        self.node = plain.grid.nearest(block.dose.taken)
        self.columns = index_columns(knots, _indices(block))
        # Unequal weights carry the information of fewer rows.
        self.weight = block.weight * block.weight.sum() / (block.weight @ block.weight)
        self.column_pairs = _pairs(self.columns) * self.weight[:, None].astype(np.float32)

    def density(self, coefficients: Floats) -> DoseDensity:
        tilts = coefficients.reshape(self.columns.shape[1], -1) @ self.basis.T
        return replace(self.plain, knots=self.knots, tilts=tilts)

    def solve(self, penalty: Floats, start: Floats) -> tuple[Floats, float]:
        """By Newton steps. Gives the coefficients and Akaike's criterion."""

        def at(coefficients: Floats) -> tuple[float, Floats]:
            chances = self.block.dose.chances(self.density(coefficients)).conditional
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
