"""Each row's doubly robust outcome under every dose.

Hardly anyone receives a given dose d exactly, so the residuals near d stand in for theirs:

  Γ(d) = μ(d, X) + w(A; d, X) · (Y - μ(A, X))

The weight w is that of a local quadratic regression at d, under the density of the dose given X
(compare Kennedy, Ma, McHugh and Small 2017; Colangelo and Lee 2020). It is taken at two bandwidths
and extrapolated to none (Schucany and Sommers 1977), so that a corner at d is not rounded off.

That undoes most errors of μ around d, but not a peak of μ that is sharper than the kernel, and a
rule that was made from μ sits on that very peak. So there is a second, *smoothed* score, in which μ
goes through the same weights. Its mean does not depend on μ at all, if the density is right.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Mask, row_slices
from itr_dask.cohort import Block, Cohort
from itr_dask.cohort.info import OutcomeInfo
from itr_dask.evaluation.means import adder
from itr_dask.policy.doses.density import DoseChances, DoseDensity
from itr_dask.policy.doses.grid import DoseGrid

# The kernel's half-width is this many standard deviations of the dose, over the fifth root of the
# rows. Where doses are sparse, it widens to hold so many rows.
BANDWIDTH, WINDOW_ROWS = 3.0, 40
# For each multiple of the bandwidth, its part in the extrapolation.
EXTRAPOLATION = {1: 2.0, 2: -1.0}
# In bandwidths. Two doses that lie closer cannot be told apart if there is a corner between them.
RESOLUTION = 0.7
# A yes/no outcome counts as at most this many rows for each of its rarer answers.
ROWS_PER_EVENT = 5


@dataclass(frozen=True)
class DoseScores:
    # Rows by nodes.
    modelled: Floats
    plain: Floats
    smoothed: Floats
    estimable: Mask
    # The standard deviation that the outcome's noise gives a score, with the sign of its weight.
    noise: Floats
    # The score under the dose that the row received.
    observed: Floats


@dataclass(frozen=True)
class DoseAipw:
    density: DoseDensity
    outcome: OutcomeInfo
    # Of the residuals.
    variance: float
    # For each node, in positions. Zero for a point mass.
    bandwidths: Floats
    # K(u) · uᵏ, for distances u in bandwidths: by multiples of those, by k from 0 to 4, by the
    # node received, and by the node scored.
    kernels: Floats
    # From a table over the nodes, to its mean among the rows that are nearest to each node.
    averaging: Floats

    @staticmethod
    def of(rows: Cohort, density: DoseDensity) -> "DoseAipw":
        grid, observed = density.grid, rows.observed()
        near = rows.total(partial(_weights_by_nearest, grid)) + 1e-9 * np.eye(len(grid.nodes))
        count = observed.count()
        squares, events = observed.total(lambda b: (b.residual @ b.residual, np.sum(b.y != 0)))
        informative = (
            ROWS_PER_EVENT * min(events, count - events) if rows.info.outcome.binary else count
        )
        bandwidths = _bandwidths(grid, density.marginal, min(count, int(informative)))
        kernels = np.array([_kernels(grid, multiple * bandwidths) for multiple in EXTRAPOLATION])
        averaging = near / near.sum(axis=1, keepdims=True)
        return DoseAipw(
            density,
            rows.info.outcome,
            float(squares / max(count, 1)),
            bandwidths,
            kernels,
            averaging,
        )

    @property
    def grid(self) -> DoseGrid:
        return self.density.grid

    def scores(self, block: Block, chances: DoseChances) -> DoseScores:
        curves = block.dose.curves
        assert curves is not None
        floored, node = chances.floored, self.grid.nearest(block.dose.taken)
        # The weights sum to one, so centring changes nothing but the rounding.
        level = block.received(block.outcome_hat)[:, None]
        modelled = floored * ((curves - level) @ self.averaging.T)
        own, smoothed = np.zeros((2, *floored.shape))
        for part, kernels in zip(EXTRAPOLATION.values(), self.kernels, strict=True):
            intercept = part * _intercept_weights(*(floored @ kernels))
            own += np.einsum("kij,kij->ij", intercept, kernels[:3, node])
            smoothed += np.einsum("kij,kij->ij", intercept, modelled @ kernels[:3])
        correction = own * block.residual[:, None]
        return DoseScores(
            curves,
            curves + correction,
            level + smoothed + correction,
            chances.estimable,
            own * block.response[:, None] * np.sqrt(self._least_variance(level)),
            level + block.residual[:, None],
        )

    def _least_variance(self, expected: Floats) -> Floats | float:
        """Few rows near a dose may all be alike by chance, above all where an event is rare."""
        if not self.outcome.binary:
            return self.variance / 2
        risk = expected * self.outcome.unit
        return np.asarray(risk * (1 - risk) / self.outcome.unit**2).clip(self.variance / 4)

    def under(self, doses: Floats, scores: Floats, observed: Floats) -> Floats:
        """Rows by the columns of `doses`. A row that gets none is treated as it was."""
        return np.where(np.isnan(doses), observed, self.grid.at(np.nan_to_num(doses), scores))

    def gains_over(self, rival: str, block: Block) -> Floats:
        """Of the advice, by the smoothed scores: the others would favour the rule that shares their
        model. A second column is 1 where the data cannot judge the rival's dose."""
        parts = row_slices(len(block), len(self.grid.nodes))
        return np.vstack([self._gains_over(rival, block[rows]) for rows in parts])

    def _gains_over(self, rival: str, block: Block) -> Floats:
        doses = np.column_stack([block.recommended, block.rivals[rival].action])
        scores = self.scores(block, block.dose.chances(self.density))
        values = self.under(doses, scores.smoothed, scores.observed)
        return np.hstack([values[:, :1] - values[:, 1:], ~self.is_estimable(doses[:, 1:], scores)])

    def tells_apart(self, first: Floats, second: Floats) -> Mask:
        one, other = (self.bandwidths[self.grid.nearest(np.nan_to_num(d))] for d in (first, second))
        distance = np.abs(self.grid.position(first) - self.grid.position(second))
        return np.asarray(~(distance <= RESOLUTION * np.minimum(one, other)))

    def is_estimable(self, doses: Floats, scores: DoseScores) -> Mask:
        """A dose beyond the grid, or between the steps of one, is not."""
        grid, given = self.grid, np.nan_to_num(doses, nan=self.grid.nodes[0])
        node, gaps = grid.nearest(given), np.gradient(grid.nodes)
        is_near = np.abs(given - np.take(grid.nodes, node)) <= 0.6 * gaps[node]
        is_near &= np.abs(grid.position(given) - np.take(grid.positions, node)) <= 0.05
        return np.asarray(np.isnan(doses) | is_near & np.take_along_axis(scores.estimable, node, 1))


def _intercept_weights(m0: Floats, m1: Floats, m2: Floats, m3: Floats, m4: Floats) -> Floats:
    """The first row of the inverse of a quadratic's moment matrix."""
    # With fewer than three doses in a window, this leaves a line or a mean.
    m0, m2, m4 = m0 + 1e-12, m2 + 1e-6 * m0 + 1e-12, m4 + 1e-6 * m0 + 1e-12
    cofactors = np.array([m2 * m4 - m3 * m3, m2 * m3 - m1 * m4, m1 * m3 - m2 * m2])
    return np.asarray(cofactors / (m0 * cofactors[0] + m1 * cofactors[1] + m2 * cofactors[2]))


def _weights_by_nearest(grid: DoseGrid, block: Block) -> Floats:
    doses = block.dose.taken
    by_nearest = adder(grid.nearest(doses), len(grid.nodes), block.weight)
    return np.asarray(by_nearest @ grid.weights(doses))


def _bandwidths(grid: DoseGrid, marginal: Floats, rows: int) -> Floats:
    positions, is_mass = np.array(grid.positions), np.isin(np.arange(len(marginal)), grid.masses)
    counts = rows * marginal * ~is_mass + 1e-12
    spread = np.sqrt(np.cov(positions, aweights=counts, ddof=0))
    distances = np.abs(positions[:, None] - positions)
    too_few = (counts[np.argsort(distances, axis=0)].cumsum(axis=0) < WINDOW_ROWS).sum(axis=0)
    reach = np.sort(distances, axis=0)[too_few.clip(max=len(counts) - 1), np.arange(len(counts))]
    usual = BANDWIDTH * spread * max(counts.sum(), 1) ** -0.2
    return np.asarray(np.maximum(1.1 * reach, usual) * ~is_mass)


def _kernels(grid: DoseGrid, bandwidths: Floats) -> Floats:
    """Epanechnikov's. A point mass is scored by its own rows, and says nothing of other doses."""
    positions = np.array(grid.positions)
    u = (positions[:, None] - positions) / np.maximum(bandwidths, 1e-9)
    kernel = np.where(bandwidths[:, None] == 0, np.eye(len(u)), np.maximum(1 - u**2, 0))
    return np.array([kernel * u**power for power in range(5)])
