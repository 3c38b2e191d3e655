"""One decision: what was known before it, what was done, and how likely that was.

Folds, checks and the model of missing outcomes compare *groups* of rows that were treated alike.
An arm is a group, and so is a band of doses.
"""

from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask, RowArrays
from itr_dask.policy.doses.density import DoseChances, DoseDensity, DoseIndices


@dataclass(frozen=True)
class Arm(RowArrays):
    # 0 is the reference.
    taken: Integers

    @property
    def group(self) -> Integers:
        return self.taken

    @property
    def beyond_group(self) -> Floats:
        """As columns: what the group does not say of the action."""
        return np.empty((len(self), 0))


@dataclass(frozen=True)
class Offer(Arm):
    """Under an instrument, a row's arm is the one that it was offered."""

    # Whether it took the other one.
    declined: Mask
    # Of being a complier: the row's AIPW score, and the modelled chance, kept away from zero.
    complier_score: Floats | None = None
    complier_chance: Floats | None = None

    @property
    def beyond_group(self) -> Floats:
        return 1.0 * self.declined[:, None]


@dataclass(frozen=True)
class Dose(RowArrays):
    taken: Floats
    # Its band.
    group: Integers
    # Both are cross-fitted. The curves hold E(outcome | x, dose) at each node of the grid.
    indices: DoseIndices | None = None
    curves: Floats | None = None

    @property
    def beyond_group(self) -> Floats:
        return self.taken[:, None]

    def chances(self, density: DoseDensity) -> DoseChances:
        assert self.indices is not None
        return density.given(self.indices)


@dataclass(frozen=True)
class Path(RowArrays):
    """The arms of a whole course, as one number."""

    taken: Integers
    # The first arm.
    group: Integers

    @property
    def beyond_group(self) -> Floats:
        return self.taken[:, None] * 1.0


Action = Arm | Dose | Path


@dataclass(frozen=True)
class Stage(RowArrays):
    # The features that a rule may use, and then the further confounders; see CohortInfo.visible.
    x: Floats  # float32; categories as codes; NaN where missing
    action: Action
    propensity: Floats  # P(group | x), for each group; no columns until it is known
    allowed: Mask  # whether the row may get each arm; no columns if none is ever forbidden
