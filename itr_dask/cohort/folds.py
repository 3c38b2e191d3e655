"""Folds that depend on the seed and the order of the rows, and on nothing else.

Every row, or cluster of rows, is a unit. Units are numbered arm by arm and shuffled within
their arm, and a unit's fold is its number modulo the count of folds. Folds are thus even in size
and in arms. Both sides of a split are numbered anew, so that folds within folds are even too.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from itr_dask.arrays import Integers, Mask, Rows
from itr_dask.values.hashing import mix

# Units are shuffled within windows, so no process needs a permutation of the whole cohort.
WINDOW = 65_536
R = TypeVar("R", bound=Rows)


@dataclass(frozen=True)
class Fold:
    index: int
    count: int

    def holds(self, block: Rows) -> Mask:
        return np.equal(block.unit % self.count, self.index)

    def held_out(self, block: R) -> R:
        rows = block[self.holds(block)]
        return rows.having(unit=rows.unit // self.count)

    def training(self, block: R) -> R:
        rows = block[~self.holds(block)]
        removed_before = (rows.unit - self.index + self.count - 1) // self.count
        return rows.having(unit=rows.unit - removed_before)

    def weightless(self, block: R) -> R:
        """The training rows without a copy of them: the others stay, at a weight of zero."""
        return block.having(weight=np.where(self.holds(block), 0.0, block.weight))


def folds_of(count: int) -> list[Fold]:
    return [Fold(index, count) for index in range(count)]


def shuffled(unit: Integers, strata: tuple[int, ...], seed: int) -> Integers:
    """Permute unit numbers within strata. `strata` holds the size of each, in order."""
    edges = np.cumsum([0, *strata])
    starts = [start for low, high in pairwise(edges) for start in range(low, high, WINDOW)]
    bounds = np.array([*starts, edges[-1]])
    window = np.searchsorted(bounds, unit, side="right") - 1
    result = np.empty_like(unit)
    for index in np.flatnonzero(np.bincount(window)):
        start, stop = bounds[index : index + 2]
        order = start + np.argsort(mix(np.arange(start, stop), seed))
        inside = window == index
        result[inside] = order[unit[inside] - start]
    return result
