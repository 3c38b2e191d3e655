"""A dosing rule in the manifest. What `manifest` says of changes holds here too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from itr_dask.cohort.doses import DoseGrid
from itr_dask.methods.dosing import DoseRule, Shift, Surface
from itr_dask.model.manifest import Matrix, StoredDecision
from itr_dask.nuisance import DoseDensity
from itr_dask.nuisance.doses.limits import DoseLimit


@dataclass(frozen=True)
class StoredDoseRule:
    format_version: ClassVar[int] = 3

    grid: DoseGrid
    # The surface.
    centre: StoredDecision
    offsets: list[float]
    curve: list[float]
    basis: Matrix
    coefficients: StoredDecision
    # The density.
    indices: StoredDecision
    marginal: list[float]
    knots: Matrix
    tilts: Matrix
    limits: list[DoseLimit]

    @staticmethod
    def of(rule: DoseRule, keep: Callable[[bytes], str]) -> "StoredDoseRule":
        store, surface, density = partial(StoredDecision.of, keep=keep), rule.surface, rule.density
        return StoredDoseRule(
            density.grid,
            store(surface.shift.centre),
            surface.shift.offsets.tolist(),
            surface.shift.curve.tolist(),
            surface.basis.tolist(),
            store(surface.coefficients),
            store(rule.indices),
            density.marginal.tolist(),
            [each.tolist() for each in density.knots],
            density.tilts.tolist(),
            list(density.limits),
        )

    def restore(self, fetch: Callable[[str], bytes]) -> DoseRule:
        shift = Shift(self.centre.restore(fetch), np.array(self.offsets), np.array(self.curve))
        surface = Surface(shift, np.array(self.basis), self.coefficients.restore(fetch))
        tilts = np.reshape(self.tilts, (-1, len(self.marginal)))
        knots = list(map(np.array, self.knots))
        density = DoseDensity(self.grid, np.array(self.marginal), knots, tilts, self.limits)
        return DoseRule(surface, self.indices.restore(fetch), density)
