"""The generalized propensity score (Hirano and Imbens 2004): P(dose at each node | X).

The features count through three indices, each a cross-fitted regression: of the dose's rank, and of
its being in the lowest and in the highest part. They tilt the doses of the whole cohort:

  log P(node | X) = log P(node) + Σ_i f_i(index_i, node) + a constant

Each f_i is a tensor P-spline (Eilers and Marx 2003). So no shape is assumed for the doses, which
may have steps, gaps, a long tail or a point mass at zero. What a feature rules out is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Mask, Packed, RowArrays
from itr_dask.policy.doses.grid import DoseGrid, hats
from itr_dask.policy.doses.limits import RARE, DoseLimit, possible_nodes

# A patient has support for a dose if such patients got it at least this often, beside the cohort
# as a whole, and if the second share of them got as much or more, and as little or less.
LEAST_RATIO, LEAST_TAIL = 0.15, 0.02
# As clipping does for propensities: the least such ratio that a weight may rest on.
FLOOR = 0.05


@dataclass(frozen=True)
class DoseIndices(RowArrays):
    """What the features say of some rows' doses."""

    indices: Floats
    # The nodes that no feature rules out.
    possible: Packed


@dataclass(frozen=True)
class DoseDensity:
    grid: DoseGrid
    # The cohort's share at each node.
    marginal: Floats
    # For each index, its knots. Then the tilts: all those knots by nodes.
    knots: Sequence[Floats]
    tilts: Floats
    limits: Sequence[DoseLimit] = ()

    def limited(self, x: Floats, indices: Floats) -> DoseIndices:
        return DoseIndices(indices, possible_nodes(self.limits, len(self.marginal), x, indices))

    def given(self, rows: DoseIndices) -> "DoseChances":
        possible = np.unpackbits(rows.possible, axis=1, count=len(self.marginal)).view(bool)
        tilt = index_columns(self.knots, rows.indices) @ self.tilts
        amounts = self.marginal * np.exp(tilt - tilt.max(axis=1, keepdims=True))
        amounts[~possible] *= RARE / 3
        return DoseChances(self, amounts / amounts.sum(axis=1, keepdims=True), possible)


@dataclass(frozen=True)
class DoseChances:
    """For some rows. The arrays are rows by nodes."""

    density: DoseDensity
    conditional: Floats
    possible: Mask

    def __getitem__(self, rows: Mask) -> "DoseChances":
        return DoseChances(self.density, self.conditional[rows], self.possible[rows])

    @property
    def floored(self) -> Floats:
        return np.asarray(np.maximum(self.conditional, FLOOR * self.density.marginal))

    @property
    def usual(self) -> Floats:
        """Each row's mean dose, as a position."""
        return np.asarray(self.conditional @ np.array(self.density.grid.positions))

    @property
    def departures(self) -> Floats:
        """How far each node lies from the row's mean dose, in positions."""
        return np.asarray(np.array(self.density.grid.positions) - self.usual[:, None])

    @property
    def estimable(self) -> Mask:
        """Elsewhere, an estimate rests on the outcome model alone."""
        return self._at_least(FLOOR)

    @property
    def supported(self) -> Mask:
        """Whether patients like this one received that dose."""
        enough, marginal = self._at_least(LEAST_RATIO), self.density.marginal
        # Those who got no dose at all say nothing of how low the others' doses go.
        spread = np.delete(np.arange(len(marginal)), self.density.grid.masses)
        for nodes in (spread, spread[::-1]):
            tail, overall = self.conditional[:, nodes].cumsum(axis=1), marginal[nodes].cumsum()
            least = np.minimum(LEAST_TAIL, overall / (2 * overall[-1:] + 1e-12))
            enough[:, nodes] &= tail >= least * tail[:, -1:]
        return enough

    def _at_least(self, ratio: float) -> Mask:
        least = ratio * self.density.marginal
        return np.asarray((self.conditional >= least) & (least > 0) & self.possible)


def index_columns(knots: Sequence[Floats], indices: Floats) -> Floats:
    return np.hstack([np.empty((len(indices), 0)), *map(hats, indices.T, knots)])
