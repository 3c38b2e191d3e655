"""A P-spline (Eilers and Marx 1996) beside a few other columns, with its penalty chosen by an
information criterion."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from itr_dask.arrays import Floats

SMOOTHINGS = 10.0 ** np.arange(-1, 6)
# For each degree of freedom. Akaike's 2 would leave wiggles, each of which could pass for a peak.
PRICE = 4.0
JOINT_PRICES, JOINT_ROUNDS = (2.0, 4.0, 8.0), 20
# In chi-squares: for the smooth curve, then for the lines, then for the parabolas.
HANDICAPS, TEMPERATURE = np.repeat([0, 10, 4], [1, 3, 3]), 5.0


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
        """The mean of the smooth curve and of some with a few joints, weighted by their fit. Joints
        are placed to suit the noise, and one false corner would draw the best dose to it."""
        smooth = self.smooth()
        noise = smooth.error / self.rows
        fits = [smooth, *(self._jointed(o, p, noise) for o in (2, 3) for p in JOINT_PRICES)]
        chi_squares = np.array([fit.error / noise for fit in fits]) + HANDICAPS
        weights = special.softmax(-chi_squares / TEMPERATURE)
        coefficients = weights @ np.array([fit.coefficients for fit in fits])
        return Smoothed(coefficients, min(fit.error for fit in fits))

    def _jointed(self, order: int, price: float, noise: float) -> Smoothed:
        """Lines (order 2) or parabolas (order 3) that meet at a few joints, by the adaptive ridge
        of Frommlet and Nuel (2016), which in effect counts the joints."""
        fit = self._fit(order, SMOOTHINGS[1])
        for _ in range(JOINT_ROUNDS):
            bends = np.diff(fit.coefficients[: self.knots], order)
            fit = self._fit(order, price / (bends**2 / noise + 1e-9))
        return fit

    def _fit(self, order: int, smoothing: Floats | float) -> Smoothed:
        bends = np.diff(np.eye(self.knots, len(self.gram)), order, axis=0)
        inverse = np.linalg.inv(self.gram + self.ridge + (bends.T * smoothing) @ bends)
        found, dof = inverse @ self.moments, np.sum(inverse * self.gram)
        error = max(self.squares - found @ (2 * self.moments - self.gram @ found), 1e-9 * self.rows)
        return Smoothed(found, float(error * np.exp(PRICE * dof / self.rows)))
