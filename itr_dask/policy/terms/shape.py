"""A smooth and bounded function of one feature."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from math import isnan

import numpy as np

from itr_dask.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """A function of one feature: straight between its knots, and flat beyond them."""

    feature: int
    # 0 for an indicator, 1 for a line, and from 2 on, ever more winding curves.
    order: int
    knots: tuple[float, ...]
    values: tuple[float, ...]
    if_missing: float = 0.0

    @property
    def features(self) -> tuple[int, ...]:
        return () if self == ONE else (self.feature,)

    @cached_property
    def pieces(self) -> Floats:
        """From each knot on, and last for a gap: the value there, and the slope."""
        slopes = np.diff(self.values) / np.diff(self.knots)
        return np.array([(*self.values, self.if_missing), (*slopes, 0, 0)])

    def at(self, row: list[float]) -> float:
        if isnan(value := row[self.feature]):
            return self.if_missing
        knots, values = self.knots, self.values
        if not 0 < (at := bisect_right(knots, value)) < len(knots):
            return values[-1 if at else 0]
        slope = (values[at] - values[at - 1]) / (knots[at] - knots[at - 1])
        return slope * (value - knots[at - 1]) + values[at - 1]


ONE = Shape(0, 0, (0.0,), (1.0,), 1.0)
