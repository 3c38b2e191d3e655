"""A dosing rule: each patient's dose-response curve, and its best dose among those with support.

The less the data says of the response, the nearer that dose stays to the usual one.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, Mask, row_slices
from itr_dask.policy.advice import DoseAdvice
from itr_dask.policy.decision import Decision
from itr_dask.policy.doses.density import DoseChances, DoseDensity
from itr_dask.policy.doses.grid import DoseGrid


@dataclass(frozen=True)
class Shift:
    """h(dose - f(x)): one curve, which the features move along the positions of the doses."""

    centre: Decision
    offsets: Floats
    curve: Floats

    def values(self, x: Floats, positions: Floats) -> Floats:
        """Rows by positions."""
        return np.asarray(np.interp(positions - self.centre.predict(x), self.offsets, self.curve))


def shifted(shifts: tuple[Shift, ...], grid: DoseGrid, x: Floats) -> Floats:
    """Shifts by rows by nodes."""
    return np.array([each.values(x, np.array(grid.positions)) for each in shifts])


@dataclass(frozen=True)
class Surface:
    """Σ β_j(x) · h_j(dose - f_j(x)) + Σ β_k(x) · φ_k(dose), in the outcome or in its log-odds."""

    shifts: tuple[Shift, ...]
    # The φ_k by nodes.
    basis: Floats
    coefficients: Decision
    # What a dose must gain, for each squared distance in positions from the patient's usual one.
    pull: float = 0.0

    def values(self, x: Floats, shifted: Floats) -> Floats:
        """Rows by nodes. `shifted` comes from the function of that name."""
        of_shifts, of_basis = np.hsplit(self.coefficients.predict(x), [len(self.shifts)])
        return np.asarray(np.einsum("ij,jik->ik", of_shifts, shifted) + of_basis @ self.basis)

    def best(self, x: Floats, chances: DoseChances) -> Floats:
        grid = chances.density.grid
        values = self.values(x, shifted(self.shifts, grid, x))
        return Offer.of(chances).best(values - self.pull * chances.departures**2)


@dataclass(frozen=True)
class Offer:
    """Which of the grid's doses some rows may get. A row that may get none gets NaN."""

    grid: DoseGrid
    # Rows by the doses offered.
    allowed: Mask

    @staticmethod
    def of(chances: DoseChances) -> "Offer":
        grid = chances.density.grid
        return Offer(grid, chances.supported[:, grid.offered_nodes])

    def best(self, values: Floats) -> Floats:
        """`values` is rows by nodes."""
        offered = np.array(self.grid.offered)
        merits = np.where(self.allowed, values @ self.grid.offered_weights.T, -np.inf)
        return np.where(self.allowed.any(axis=1), offered[merits.argmax(axis=1)], np.nan)

    def singles(self) -> Floats:
        """For each dose offered: that dose, or else the nearest that the row may get."""
        offered, order = np.array(self.grid.offered), np.arange(len(self.grid.offered))
        below = np.maximum.accumulate(np.where(self.allowed, order, -1), axis=1)
        above = np.minimum.accumulate(np.where(self.allowed, order, len(order))[:, ::-1], axis=1)
        above, places = above[:, ::-1], np.r_[self.grid.position(offered), np.inf]
        is_below = np.abs(places[below] - places[:-1]) <= places[above] - places[:-1]
        return np.asarray(np.r_[offered, np.nan][np.where(is_below, below, above)])


@dataclass(frozen=True)
class DosePolicy:
    noun: ClassVar[str] = "dose"

    # Higher is better.
    surface: Surface
    # Those of the density.
    indices: Decision
    density: DoseDensity

    def advise(self, x: Floats, allowed: Mask) -> DoseAdvice:
        """No dose can be forbidden."""
        return DoseAdvice(self.doses(x))

    def chances(self, x: Floats) -> DoseChances:
        return self.density.given(self.density.limited(x, self.indices.predict(x)))

    def offer(self, x: Floats) -> Offer:
        return Offer.of(self.chances(x))

    def doses(self, x: Floats, single: float | None = None) -> Floats:
        """Each row's best dose, or else the `single` one."""
        parts = row_slices(len(x), len(self.density.marginal), MATRIX_VALUES)
        return np.concatenate([self._doses(x[rows], single) for rows in parts])

    def coarsened(self, taken: Floats) -> Floats:
        """To a node, so that a record does not give a dose away."""
        return np.take(self.density.grid.nodes, self.density.grid.nearest(taken))

    def _doses(self, x: Floats, single: float | None) -> Floats:
        if single is None:
            return self.surface.best(x, self.chances(x))
        return self.offer(x).singles()[:, self.density.grid.offered.index(single)]
