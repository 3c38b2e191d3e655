"""What every learner takes. It knows nothing of treatments."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Rows


@dataclass(frozen=True)
class Examples(Rows):
    x: Floats
    target: Floats
    # For a model with an output for each group of rows: the one that the row informs.
    group: Integers
    # Where each row's prediction starts, if not at zero.
    offset: Floats | None = None
    # For a model that is a sum of parts: what multiplies each. Rows by parts.
    multipliers: Floats | None = None

    @staticmethod
    def of(x: Floats, target: Floats, weight: Floats, **more: Floats) -> "Examples":
        """For rows that are no cohort's."""
        row = np.arange(len(x))
        return Examples(row, row, weight, x, target, np.zeros(len(x), np.int8), **more)

    def own(self, per_group: Floats) -> Floats:
        return per_group[np.arange(len(self)), self.group]

    @property
    def start(self) -> Floats:
        return np.zeros(len(self)) if self.offset is None else self.offset

    @property
    def factors(self) -> Floats:
        return np.ones((len(self), 1)) if self.multipliers is None else self.multipliers


# From examples to what some model leaves of them, as their target or as their offset.
Left = Callable[[Examples], Examples]
