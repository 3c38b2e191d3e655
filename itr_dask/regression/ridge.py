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
    matrix: Floats, target: Floats, weight: Floats, margin: Floats, logistic: bool
) -> Floats:
    """The hessian, with the negative gradient as one more column."""
    fitted = response(margin, logistic)
    hessian = gram(matrix, weight * fitted * (1 - fitted) if logistic else weight)
    return np.column_stack([hessian, (weight * (target - fitted)).astype(matrix.dtype) @ matrix])


def gram(matrix: Floats, weight: Floats) -> Floats:
    """XᵀWX in the matrix's own precision, with enough on the diagonal to outweigh the rounding."""
    scaled = matrix * np.sqrt(weight).astype(matrix.dtype)[:, None]
    products: Floats = (scaled.T @ scaled).astype(float)
    products[np.diag_indices_from(products)] *= 1 + 256 * float(np.finfo(matrix.dtype).eps)
    return products


def newton_step(sums: Floats, coefficients: Floats, penalties: Floats) -> Floats:
    downhill = sums[:, -1] - penalties * coefficients
    return np.linalg.solve(sums[:, :-1] + np.diag(penalties), downhill)


def fit_ridge(
    matrix: Floats,
    target: Floats,
    weight: Floats,
    penalties: Floats,
    logistic: bool,
    start: Floats | None = None,
) -> Floats:
    """For rows in memory."""

    def margin(at: Floats) -> Floats:
        return (matrix @ at.astype(matrix.dtype)).astype(float)

    def objective(at: Floats) -> float:
        return deviance(margin(at), target, weight, logistic) + float(penalties @ at**2)

    coefficients: Floats = np.zeros(matrix.shape[1])
    if start is not None:
        coefficients = min(coefficients, start, key=objective)
    for _ in range(MOST_STEPS):
        sums = newton_sums(matrix, target, weight, margin(coefficients), logistic)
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
