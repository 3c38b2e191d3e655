"""A box as a column of a linear model. Models store these."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, reduce
from math import isnan
from operator import and_

import numpy as np

from itr_dask.arrays import Floats, Mask


@dataclass(frozen=True)
class Condition:
    """A yes/no function of one feature, whose answer changes at each edge."""

    feature: int
    edges: tuple[float, ...]
    # The answers below the first edge, and where the feature is missing.
    at_lowest: bool
    if_missing: bool

    def holds(self, column: Floats) -> Mask:
        answers = np.full(len(column), self.at_lowest)
        for edge in self.edges:
            answers ^= column >= np.float32(edge)
        if self.if_missing != self.at_lowest:
            answers ^= np.isnan(column)
        return answers

    @cached_property
    def _ordered(self) -> list[float]:
        return sorted(np.array(self.edges, np.float32).tolist())

    def holds_for(self, value: float) -> bool:
        if isnan(value):
            return self.if_missing
        return self.at_lowest != bisect_right(self._ordered, value) % 2

    def negated(self) -> "Condition":
        return Condition(self.feature, self.edges, not self.at_lowest, not self.if_missing)


@dataclass(frozen=True)
class Box:
    """One value where all its conditions hold, and another elsewhere."""

    conditions: tuple[Condition, ...]
    outside: float
    inside: float

    @property
    def features(self) -> tuple[int, ...]:
        return tuple(sorted({condition.feature for condition in self.conditions}))

    def values(self, columns: dict[int, Floats]) -> Floats:
        holds = reduce(and_, (each.holds(columns[each.feature]) for each in self.conditions))
        return np.asarray(self.outside + holds * (self.inside - self.outside))

    def at(self, row: list[float]) -> float:
        holds = all(each.holds_for(row[each.feature]) for each in self.conditions)
        return self.outside + holds * (self.inside - self.outside)
