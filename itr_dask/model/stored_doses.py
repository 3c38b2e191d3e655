"""A dosing rule in the manifest. What `manifest` says of changes holds here too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from itr_dask.model.stored_arms import Matrix, StoredDecision
from itr_dask.policy import DosePolicy
from itr_dask.policy.doses.density import DoseDensity
from itr_dask.policy.doses.grid import DoseGrid
from itr_dask.policy.doses.limits import DoseLimit
from itr_dask.policy.doses.rule import Shift, Surface


@dataclass(frozen=True)
class StoredShift:
    centre: StoredDecision
    offsets: list[float]
    curve: list[float]

    def restore(self, fetch: Callable[[str], bytes]) -> Shift:
        return Shift(self.centre.restore(fetch), np.array(self.offsets), np.array(self.curve))


@dataclass(frozen=True)
class StoredDoseRule:
    grid: DoseGrid
    # The surface.
    shifts: list[StoredShift]
    basis: Matrix
    coefficients: StoredDecision
    # The density.
    indices: StoredDecision
    marginal: list[float]
    knots: Matrix
    tilts: Matrix
    limits: list[DoseLimit]
    pull: float = 0.0

    @property
    def format_version(self) -> int:
        """An earlier release would ignore the pull, and give doses that were not tested."""
        return 4 if self.pull else 3

    @staticmethod
    def of(rule: DosePolicy, keep: Callable[[bytes], str]) -> "StoredDoseRule":
        store, surface, density = partial(StoredDecision.of, keep=keep), rule.surface, rule.density
        return StoredDoseRule(
            density.grid,
            [
                StoredShift(store(s.centre), s.offsets.tolist(), s.curve.tolist())
                for s in surface.shifts
            ],
            surface.basis.tolist(),
            store(surface.coefficients),
            store(rule.indices),
            density.marginal.tolist(),
            [each.tolist() for each in density.knots],
            density.tilts.tolist(),
            list(density.limits),
            surface.pull,
        )

    def restore(self, fetch: Callable[[str], bytes]) -> DosePolicy:
        shifts = tuple(each.restore(fetch) for each in self.shifts)
        surface = Surface(shifts, np.array(self.basis), self.coefficients.restore(fetch), self.pull)
        tilts = np.reshape(self.tilts, (-1, len(self.marginal)))
        knots = list(map(np.array, self.knots))
        density = DoseDensity(self.grid, np.array(self.marginal), knots, tilts, self.limits)
        return DosePolicy(surface, self.indices.restore(fetch), density)
