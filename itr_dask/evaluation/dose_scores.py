"""Each row's doubly robust outcome under every dose.

Hardly anyone receives a given dose d exactly, so the residuals near d stand in for theirs:

  Γ(d) = μ(d, X) + w(A; d, X) · (Y - μ(A, X))

The weight w is that of a local quadratic regression at d, under the density of the dose given X
(compare Kennedy, Ma, McHugh and Small 2017; Colangelo and Lee 2020). It undoes any error of μ that
is smooth around d. It cannot undo a peak of μ that is sharper than the kernel, and a rule that was
made from μ sits on that very peak. So there is a second, *smoothed* score, in which μ goes through
the same kernel. Its mean does not depend on μ at all, if the density is right.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.doses import DoseGrid
from itr_dask.evaluation.means import adder
from itr_dask.nuisance import DoseDensity

# The kernel's half-width is this many standard deviations of the dose, over the fifth root of the
# rows. Where doses are sparse, it widens to hold so many rows.
BANDWIDTH, WINDOW_ROWS = 2.6, 40
# As clipping does for propensities: the least density, beside that of the whole cohort.
FLOOR = 0.05


@dataclass(frozen=True)
class DoseScores:
    # Rows by nodes.
    plain: Floats
    smoothed: Floats
    # Where the density is above the floor. Elsewhere a score is little more than μ.
    estimable: Mask
    # The score under the dose that the row received.
    observed: Floats


@dataclass(frozen=True)
class DoseAipw:
    grid: DoseGrid
    density: DoseDensity
    # For k from 0 to 4, by nodes received, by nodes scored: K(u) · uᵏ, with u in bandwidths.
    kernels: Floats
    # From a table over the nodes, to its mean among the rows that are nearest to each node.
    averaging: Floats

    @staticmethod
    def of(rows: Cohort, density: DoseDensity) -> "DoseAipw":
        grid = rows.info.doses
        assert grid
        near = rows.total(partial(_weights_by_nearest, grid)) + 1e-9 * np.eye(len(grid.nodes))
        kernels = _kernels(grid, density.marginal, rows.observed().count())
        return DoseAipw(grid, density, kernels, near / near.sum(axis=1, keepdims=True))

    def scores(self, block: Block, conditional: Floats) -> DoseScores:
        floor = FLOOR * self.density.marginal
        floored = np.maximum(conditional, floor)
        m0, m1, m2, m3, m4 = floored @ self.kernels
        # With fewer than three doses in a window, this leaves a line or a mean.
        m0, m2, m4 = m0 + 1e-12, m2 + 1e-6 * m0 + 1e-12, m4 + 1e-6 * m0 + 1e-12
        # The first row of the inverse of the moment matrix.
        inverse = np.array([m2 * m4 - m3**2, m2 * m3 - m1 * m4, m1 * m3 - m2**2])
        inverse /= m0 * inverse[0] + m1 * inverse[1] + m2 * inverse[2]
        own = self.kernels[:3, self.grid.nearest(block.dose[:, 0])]
        correction = (inverse * own).sum(axis=0) * block.residual[:, None]
        # The weights sum to one, so centring changes nothing but the rounding.
        level = block.received(block.outcome_hat)[:, None]
        sums = (floored * ((block.by_dose - level) @ self.averaging.T)) @ self.kernels[:3]
        return DoseScores(
            block.by_dose + correction,
            level + (inverse * sums).sum(axis=0) + correction,
            (conditional >= floor) & (floor > 0),
            level + block.residual[:, None],
        )

    def under(self, doses: Floats, scores: Floats, observed: Floats) -> Floats:
        """Rows by the columns of `doses`. A row that gets none is treated as it was."""
        return np.where(np.isnan(doses), observed, self.grid.at(np.nan_to_num(doses), scores))

    def is_estimable(self, doses: Floats, scores: DoseScores) -> Mask:
        """A dose beyond the grid, or between the steps of one, is not."""
        grid, given = self.grid, np.nan_to_num(doses, nan=self.grid.nodes[0])
        node, gaps = grid.nearest(given), np.gradient(grid.nodes)
        is_near = np.abs(given - np.take(grid.nodes, node)) <= gaps[node]
        is_near &= np.abs(grid.position(given) - np.take(grid.positions, node)) <= 0.05
        return np.asarray(np.isnan(doses) | is_near & np.take_along_axis(scores.estimable, node, 1))


def _weights_by_nearest(grid: DoseGrid, block: Block) -> Floats:
    doses = block.dose[:, 0]
    by_nearest = adder(grid.nearest(doses), len(grid.nodes), block.weight)
    return np.asarray(by_nearest @ grid.weights(doses))


def _kernels(grid: DoseGrid, marginal: Floats, rows: int) -> Floats:
    """Epanechnikov's. A point mass is scored by its own rows, and says nothing of other doses."""
    positions, is_mass = np.array(grid.positions), np.isin(np.arange(len(marginal)), grid.masses)
    rest = marginal * ~is_mass + 1e-12
    spread = np.sqrt(np.cov(positions, aweights=rest, ddof=0))
    offsets = positions[:, None] - positions
    order = np.argsort(np.abs(offsets), axis=0)
    enough = (rest[order].cumsum(axis=0) * rows < WINDOW_ROWS).sum(axis=0).clip(max=len(rest) - 1)
    reach = np.sort(np.abs(offsets), axis=0)[enough, np.arange(len(rest))]
    u = offsets / np.maximum(1.1 * reach, BANDWIDTH * spread * (rows * rest.sum()) ** -0.2 + 1e-9)
    kernel = np.where(is_mass[:, None] | is_mass, np.eye(len(rest)), np.maximum(1 - u**2, 0))
    return np.array([kernel * u**power for power in range(5)])
