"""Did training have patients like this one, on every arm?

A row is not supported if it has a value that training lacked, or a pair of values, or if such
patients hardly ever got one of the arms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Mask
from itr_dask.policy.profile import Known
from itr_dask.policy.schema import MOST_PLAIN_LEVELS
from itr_dask.runtime.caching import cached_property

# Some rows, and why they are not supported.
Flaw = tuple[Mask, str]


@dataclass(frozen=True)
class Stretch:
    """A feature's encoded values above `low`, up to `high`."""

    feature: int
    low: float
    high: float

    def holds(self, columns: Sequence[Floats]) -> Mask:
        return np.asarray((columns[self.feature] > self.low) & (columns[self.feature] <= self.high))


@dataclass(frozen=True)
class Support:
    """Models store this."""

    # For each arm.
    least_propensities: tuple[float, ...]
    # The numbers and dates whose range counts.
    bounded: tuple[int, ...]
    # Regions without training rows. Each is where one or two stretches hold.
    empty: tuple[tuple[Stretch, ...], ...]


@dataclass(frozen=True)
class Familiar:
    """The values that training had, as arrays over the features."""

    support: Support
    known: Sequence[Known]

    @cached_property
    def ranges(self) -> Floats:
        ends = np.tile([[-np.inf], [np.inf]], len(self.known))
        for index in self.support.bounded:
            ends[:, index] = self.known[index].usual_range()
        with np.errstate(over="ignore"):
            return ends.astype(np.float32)

    @cached_property
    def is_closed(self) -> Mask:
        """Among many levels, a new one is ordinary, and the rule gives it the average effect."""
        return np.array([len(each.feature.levels) <= MOST_PLAIN_LEVELS for each in self.known])

    @cached_property
    def never_missing(self) -> Mask:
        return np.asarray(self.is_closed & [not each.feature.missing_share for each in self.known])

    @cached_property
    def _regions(self) -> Floats:
        """Feature, low and high; by the first and the last stretch; by regions."""
        ends = [[tuple(vars(own[at]).values()) for at in (0, -1)] for own in self.support.empty]
        return np.array(ends, dtype=np.float32).reshape(-1, 2, 3).T

    def flaws(self, x: Floats, unseen: dict[int, Mask]) -> Iterator[Flaw]:
        for index, rows in unseen.items():
            if index < len(self.known) and self.is_closed[index]:
                yield rows, f"{self._name(index)} has a level that training never saw"
        for index, rows in _hits(np.isnan(x) & self.never_missing):
            yield rows, f"{self._name(index)} is missing, and never was in training"
        for side, beyond in (("below", x < self.ranges[0]), ("above", x > self.ranges[1])):
            for index, rows in _hits(beyond):
                yield rows, f"{self._name(index)} is {side} its range in training"
        features, low, high = self._regions
        values = x.take(features.astype(int), axis=1)
        for index, rows in _hits(((values > low) & (values <= high)).all(axis=1)):
            names = [self._name(each.feature) for each in self.support.empty[index]]
            what = "such values" if len(names) > 1 else "such a value"
            yield rows, f"training had nobody with {what} of {' and '.join(names)}"

    def _name(self, index: int) -> str:
        return f"'{self.known[index].feature.name}'"


def _hits(table: Mask) -> list[tuple[int, Mask]]:
    found = np.flatnonzero(table.any(axis=0)).tolist() if table.any() else []
    return [(index, table[:, index]) for index in found]
