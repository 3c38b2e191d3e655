"""Features as the columns of a linear model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from itr_dask.arrays import MATRIX_VALUES, Floats, row_slices
from itr_dask.policy.schema import Feature

# The sums of a linear fit grow with the square of its columns, so rarer levels get none.
MOST_LEVEL_COLUMNS = 500


class Columns(ABC):
    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def matrix(self, x: Floats) -> Floats:
        """Rows by columns."""

    def slices(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """The matrix in pieces of bounded size, each with the rows that it covers."""
        for rows in row_slices(len(x), self.width, MATRIX_VALUES):
            yield rows, self.matrix(x[rows])

    def predict(self, x: Floats, coefficients: Floats) -> Floats:
        return np.concatenate([matrix @ coefficients for _, matrix in self.slices(x)])


@dataclass(frozen=True)
class Term:
    feature: int
    # "value": (x - at) / scale, and 0 where missing. "level": x == at. "missing": x is missing.
    kind: Literal["value", "level", "missing"]
    at: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class Design(Columns):
    """A column of ones, then one column for each term."""

    terms: tuple[Term, ...]

    @staticmethod
    def of(features: Sequence[Feature]) -> "Design":
        terms, levels = [], []
        for index, feature in enumerate(features):
            if feature.needs_pooling:
                continue
            if feature.sd > 0:
                terms.append(Term(index, "value", feature.mean - feature.offset, feature.sd))
            if 0 < feature.missing_share < 1:
                terms.append(Term(index, "missing"))
            by_share = sorted(enumerate(feature.level_shares), key=lambda level: -level[1])
            # The most frequent level is the baseline.
            levels += [(share, Term(index, "level", code)) for code, share in by_share[1:]]
        levels.sort(key=lambda level: -level[0])
        return Design((*terms, *(term for _, term in levels[:MOST_LEVEL_COLUMNS])))

    @property
    def width(self) -> int:
        return 1 + len(self.terms)

    def matrix(self, x: Floats) -> Floats:
        # The constant is a term like the others until the last step, so that no step is strided.
        terms = (Term(0, "value"), *self.terms)
        kinds = np.array([term.kind for term in terms])
        matrix: Floats = x.take([term.feature for term in terms], axis=1).astype(float)
        matrix -= [term.at for term in terms]
        matrix /= [term.scale for term in terms]
        matrix[:, kinds == "missing"] = np.isnan(matrix[:, kinds == "missing"])
        matrix[:, kinds == "level"] = matrix[:, kinds == "level"] == 0
        if (gaps := np.isnan(matrix)).any():
            matrix[gaps] = 0
        matrix[:, 0] = 1
        return matrix
