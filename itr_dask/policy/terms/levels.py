"""The levels of a category that has many."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.policy.terms.design import Columns


@dataclass(frozen=True)
class Levels(Columns):
    """An indicator for each level of a category. A gap or an unseen level has none."""

    feature: int
    count: int

    @property
    def width(self) -> int:
        return self.count

    def codes(self, x: Floats) -> Integers:
        """`count` stands for no level."""
        return np.asarray(np.fmin(x[:, self.feature], self.count).astype(np.int32))

    def matrix(self, x: Floats) -> Floats:
        return np.equal.outer(self.codes(x), np.arange(self.count)).astype(float)

    def predict(self, x: Floats, coefficients: Floats) -> Floats:
        return looked_up(coefficients, self.codes(x))


@dataclass(frozen=True)
class LevelTable:
    """A number for each level, as a factor of a column. Models store this."""

    feature: int
    by_level: tuple[float, ...]

    @property
    def features(self) -> tuple[int, ...]:
        return (self.feature,)

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.by_level)

    def values(self, columns: dict[int, Floats]) -> Floats:
        return Levels(0, len(self.by_level)).predict(columns[self.feature][:, None], self._table)


def looked_up(table: Floats, codes: Integers) -> Floats:
    return np.concatenate([table, np.zeros_like(table[:1])]).take(codes, axis=0)
