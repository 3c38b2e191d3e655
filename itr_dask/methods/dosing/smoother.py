"""A P-spline (Eilers and Marx 1996) beside a few other columns, with its penalty chosen by an
information criterion."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats

SMOOTHINGS = 10.0 ** np.arange(-1, 6)
# For each degree of freedom. Akaike's 2 would leave wiggles, each of which could pass for a peak.
PRICE = 4.0
CORNER_PRICES, CORNER_ROUNDS = (2.0, 4.0, 8.0), 20
# As a chi-square. Corners are placed to suit the noise, and a false one would draw the best dose.
CLEAR = 10.0


@dataclass(frozen=True)
class Smoothed:
    coefficients: Floats
    # The squared error, with the price of the degrees of freedom.
    error: float


@dataclass(frozen=True)
class Smoother:
    """The first columns are those of the knots."""

    knots: int
    gram: Floats
    moments: Floats
    squares: float
    rows: float
    ridge: Floats

    @staticmethod
    def of(
        knots: int, columns: Floats, target: Floats, weight: Floats, ridge: Floats
    ) -> "Smoother":
        """`ridge` is for the other columns, and for each row."""
        # Unequal weights carry the information of fewer rows.
        weight = weight * weight.sum() / (weight @ weight)
        weighted, rows = columns.T * weight, float(weight.sum())
        penalties = np.diag(np.r_[np.zeros(knots), ridge * rows] + 1e-6)
        sums = weighted @ columns, weighted @ target, float(weight @ target**2)
        return Smoother(knots, *sums, rows, penalties)

    def smooth(self) -> Smoothed:
        fits = (self._fit(order, smoothing) for order in (2, 3) for smoothing in SMOOTHINGS)
        return min(fits, key=lambda fit: fit.error)

    def with_corners(self) -> Smoothed:
        """Straight between a few corners, if that fits clearly better than a smooth curve."""
        smooth = self.smooth()
        cornered = min(self._cornered(smooth.error / self.rows), key=lambda fit: fit.error)
        return cornered if cornered.error < smooth.error * (1 - CLEAR / self.rows) else smooth

    def _cornered(self, noise: float) -> Iterator[Smoothed]:
        """The adaptive ridge of Frommlet and Nuel (2016), which in effect counts the bends."""
        for price in CORNER_PRICES:
            fit = self._fit(2, SMOOTHINGS[1])
            for _ in range(CORNER_ROUNDS):
                bends = np.diff(fit.coefficients[: self.knots], 2)
                fit = self._fit(2, price / (bends**2 / noise + 1e-8))
            yield fit

    def _fit(self, order: int, smoothing: Floats | float) -> Smoothed:
        bends = np.diff(np.eye(self.knots, len(self.gram)), order, axis=0)
        inverse = np.linalg.inv(self.gram + self.ridge + (bends.T * smoothing) @ bends)
        found, dof = inverse @ self.moments, np.sum(inverse * self.gram)
        error = max(self.squares - found @ (2 * self.moments - self.gram @ found), 1e-9 * self.rows)
        return Smoothed(found, float(error * np.exp(PRICE * dof / self.rows)))
