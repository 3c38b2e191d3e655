"""Ridge regression, plain or logistic, by Newton steps whose sums add up over partitions."""

import numpy as np
from scipy.special import expit

from itr_dask.arrays import Floats

MOST_STEPS = 50
TOLERANCE = 1e-5
# For intercepts. Not quite zero, so that they stay finite where an outcome or an arm is absent.
UNPENALISED = 1e-6


def response(margin: Floats, logistic: bool) -> Floats:
    return expit(margin) if logistic else margin


def deviance(margin: Floats, target: Floats, weight: Floats, logistic: bool) -> float:
    if logistic:
        return float(2 * weight @ (np.logaddexp(0, margin) - target * margin))
    return float(weight @ (target - margin) ** 2)


def newton_sums(
    matrix: Floats, target: Floats, weight: Floats, coefficients: Floats, logistic: bool
) -> Floats:
    """The hessian, with the negative gradient as one more column."""
    fitted = response(matrix @ coefficients, logistic)
    scaled = matrix * np.sqrt(weight * fitted * (1 - fitted) if logistic else weight)[:, None]
    return np.column_stack([scaled.T @ scaled, (weight * (target - fitted)) @ matrix])


def newton_step(sums: Floats, coefficients: Floats, penalties: Floats) -> Floats:
    downhill = sums[:, -1] - penalties * coefficients
    return np.linalg.solve(sums[:, :-1] + np.diag(penalties), downhill)


def fit_ridge(
    matrix: Floats, target: Floats, weight: Floats, penalties: Floats, logistic: bool
) -> Floats:
    """For rows in memory."""

    def objective(at: Floats) -> float:
        return deviance(matrix @ at, target, weight, logistic) + float(penalties @ at**2)

    coefficients = np.zeros(matrix.shape[1])
    for _ in range(MOST_STEPS):
        sums = newton_sums(matrix, target, weight, coefficients, logistic)
        step = newton_step(sums, coefficients, penalties)
        if not logistic:
            return coefficients + step
        before = objective(coefficients)
        # A full step can overshoot where the outcomes are nearly separable.
        while (after := objective(coefficients + step)) > before and abs(step).max() > TOLERANCE:
            step = step / 2
        coefficients = coefficients + step
        if before - after < TOLERANCE * max(after, 1):
            break
    return coefficients
