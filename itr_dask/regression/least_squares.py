"""Weighted least squares and lasso from cross-products, which add up over partitions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from itr_dask.arrays import Floats
from itr_dask.policy.terms.design import Design

# Directions with less than this share of the largest variance are rounding noise.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class CrossProducts:
    """Weighted sums for a design X, whose first column is ones, and targets Y in columns."""

    xx: Floats
    xy: Floats

    @staticmethod
    def of(design: Design, x: Floats, targets: Floats, weight: Floats) -> "CrossProducts":
        xx = np.zeros((design.width, design.width))
        xy = np.zeros((design.width, targets.shape[1]))
        for rows, matrix in design.slices(x):
            root = np.sqrt(weight[rows])[:, None]
            matrix *= root
            xx += matrix.T @ matrix
            xy += matrix.T @ (targets[rows] * root)
        return CrossProducts(xx, xy)

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(self.xx + other.xx, self.xy + other.xy)

    def __sub__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(self.xx - other.xx, self.xy - other.xy)

    def squared_error(self, coefficients: Floats) -> float:
        """The weighted sum of squared errors, less a constant that no fit can change."""
        return float(np.sum(coefficients * (self.xx @ coefficients - 2 * self.xy)))

    def least_squares(self) -> Floats:
        """Columns by targets. Where columns are collinear, the smallest slopes that fit."""
        root, targets = self._square_root()
        return self._with_intercept(root.T @ (targets / (root**2).sum(axis=1, keepdims=True)))

    def lasso(self, penalties: Sequence[float]) -> list[Floats]:
        """For each penalty λ, minimise half the mean squared error plus λ·Σ|slope|."""
        root, targets = self._square_root()
        slopes = np.zeros((len(penalties), root.shape[1], targets.shape[1]))
        falling = np.argsort(penalties)[::-1]
        with warnings.catch_warnings():
            # Only the smallest penalties on too few rows fall short, and a search rejects those.
            warnings.simplefilter("ignore", ConvergenceWarning)
            for index, target in enumerate(targets.T if len(root) else []):
                alphas = np.array(penalties)[falling] / len(root)
                path = lasso_path(root, target, alphas=alphas, tol=1e-7, max_iter=2_000)[1]
                slopes[falling, :, index] = path.T
        return [self._with_intercept(slope) for slope in slopes]

    def _square_root(self) -> tuple[Floats, Floats]:
        """A few orthogonal rows that pose the same problem as all the centred rows."""
        total, means = self.xx[0, 0], self.xx[0, 1:] / self.xx[0, 0]
        covariance = self.xx[1:, 1:] / total - np.outer(means, means)
        with_targets = (self.xy[1:] - np.outer(means, self.xy[0])) / total
        variances, directions = np.linalg.eigh(covariance)
        kept = variances > RANK_TOLERANCE * variances.max(initial=1.0)
        spread, directions = np.sqrt(variances[kept])[:, None], directions[:, kept].T
        return spread * directions, directions @ with_targets / spread

    def _with_intercept(self, slopes: Floats) -> Floats:
        return np.vstack([(self.xy[0] - self.xx[0, 1:] @ slopes) / self.xx[0, 0], slopes])
