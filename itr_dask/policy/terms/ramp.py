"""A soft threshold on a weighted sum of features."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import tanh

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.policy.terms.shape import Shape


@dataclass(frozen=True)
class Ramp:
    lines: tuple[Shape, ...]
    # The constant's comes first.
    weights: tuple[float, ...]
    mean: float = 0.0

    @property
    def features(self) -> tuple[int, ...]:
        return tuple(sorted({line.feature for line in self.lines}))

    def at(self, row: list[float]) -> float:
        terms = zip(self.weights[1:], self.lines, strict=True)
        return tanh(self.weights[0] + sum(w * line.at(row) for w, line in terms)) - self.mean

    def values(self, columns: dict[int, Floats]) -> Floats:
        return np.asarray(np.tanh(self.weights @ ramp_inputs(self.lines, columns)) - self.mean)


def ramp_inputs(lines: Sequence[Shape], columns: dict[int, Floats]) -> Floats:
    # With one knot, np.interp gives its value even for a gap.
    values = [
        np.where(np.isnan(x), e.if_missing, np.interp(x, e.knots, e.values))
        for e, x in ((each, columns[each.feature]) for each in lines)
    ]
    return np.array([np.ones(len(values[0])), *values])
