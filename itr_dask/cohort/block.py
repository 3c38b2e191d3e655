"""A partition of a cohort, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from dask.sizeof import sizeof

from itr_dask.arrays import Floats, Hashes, Integers, Mask, Packed
from itr_dask.cohort import hashing

# The time as recorded, or NaN if it was censored; and a pseudo-outcome, of the time lost to the
# competing event or of its risk. Both are in the data's units.
KNOWN_TIME, LOST_TO_COMPETING = 0, 1


@dataclass(frozen=True)
class Block:
    """Each array has one entry per row. One that is not known yet has no columns."""

    x: Floats  # float32; categories as codes; NaN where missing
    arm: Integers  # 0 is the reference; of a dose, its band
    outcome: Floats  # in standard deviations, and higher is better
    response: Floats  # 0 where the outcome is missing; else 1 / P(observed | x, arm)
    status: Integers  # for a censored time: how the follow-up ended
    follow_up: Floats  # for a censored time: the columns KNOWN_TIME and LOST_TO_COMPETING
    weight: Floats  # sampling weights, with mean 1
    row: Integers  # position in the cohort
    unit: Integers  # decides the folds; shared by the rows of a cluster
    cluster: Integers
    hashes: Hashes  # to recognise the row; see `hashing`
    propensity: Floats  # P(arm | x), for each arm
    outcome_hat: Floats  # E(outcome | x, arm), cross-fitted, for each arm
    cate: Floats  # a rule's estimate of the CATE of each arm against the reference; or its dose
    known_hashes: Hashes  # `hashes` and `cate` by the rule that this one is compared with
    known_cate: Floats
    subgroups: Integers  # for each column of --subgroups, the row's group
    versus: Integers  # the arm that the rule of --versus recommends
    dose: Floats  # one column: the amount received
    dose_indices: Floats  # what the features say of the dose, cross-fitted; see `DoseDensity`
    possible_doses: Packed  # the nodes that no feature rules out
    by_dose: Floats  # E(outcome | x, dose) at each node; within one step, multipliers or scores

    def __len__(self) -> int:
        return len(self.arm)

    def __getitem__(self, rows: Mask | Integers | slice) -> "Block":
        if isinstance(rows, slice):
            return Block(*(array[rows] for array in self._arrays()))
        # Several times quicker than a mask on each array.
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Block(*(array.take(positions, axis=0) for array in self._arrays()))

    def __sizeof__(self) -> int:
        return sum(map(sizeof, self._arrays()))

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    @staticmethod
    def join(blocks: Sequence["Block"]) -> "Block":
        if len(blocks) == 1:
            return blocks[0]
        return Block(*map(np.concatenate, zip(*(b._arrays() for b in blocks), strict=True)))

    def compacted(self) -> "Block":
        """An array that repeats one row, as the weights mostly do, then takes no memory."""
        return Block(*map(_compacted, self._arrays()))

    def without_features(self) -> "Block":
        return self.having(x=np.empty((len(self), 0), dtype=np.float32))

    def __reduce__(self) -> tuple[Any, ...]:
        """Stays compact when Dask moves or spills it."""
        arrays = [a[:1].copy() if a.strides[0] == 0 else a for a in self._arrays()]
        return _expanded, (len(self), arrays)

    def copy(self) -> "Block":
        return Block(*(array.copy() for array in self._arrays()))

    def having(self, **arrays: Any) -> "Block":
        return replace(self, **arrays)

    def received(self, per_arm: Floats) -> Floats:
        """Each row's entry for the arm that it received."""
        return per_arm[np.arange(len(self)), self.arm]

    @property
    def content(self) -> Hashes:
        return hashing.content(self.hashes)

    @property
    def residual(self) -> Floats:
        """Weighted for response, so that its mean over all rows is as if none were missing."""
        return (self.outcome - self.received(self.outcome_hat)) * self.response

    @property
    def arm_residuals(self) -> Floats:
        """Rows by arms: 1(A = a) - π(a | X)."""
        received = self.arm[:, None] == np.arange(self.propensity.shape[1])
        return np.asarray(received - self.propensity)

    @property
    def ipw(self) -> Floats:
        """The inverse propensity weight 1/π(A | X), times the sampling and response weights."""
        return self.weight * self.response / self.received(self.propensity)


def _expanded(rows: int, arrays: list[Any]) -> Block:
    return Block(
        *(a if len(a) == rows else np.broadcast_to(a, (rows, *a.shape[1:])) for a in arrays)
    )


def _compacted(array: Any) -> Any:
    # The ends nearly always settle this without a pass over the rest.
    repeats = (array[:1] == array[-1:]).all() and (array == array[:1]).all()
    return np.broadcast_to(array[:1].copy(), array.shape) if repeats else array
