"""A ridge regression on smooth shapes and their pairs, with a penalty learned for each column.

The model is a sum of parts, each a function of the features times a known multiplier: 1 for what
all arms share, and a centred indicator for what sets an arm apart. Fitting alternates between the
ridge and the penalties.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import logit

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.linear.basis import Basis
from itr_dask.linear.beliefs import Beliefs, decided_shares
from itr_dask.linear.candidates import Candidates, Form, Rows
from itr_dask.linear.ridge import fit_ridge, response

ROUNDS = 10
# In log-odds. A longer Newton step can overshoot, and beyond the bound the weights vanish.
LONGEST_STEP, LARGEST_MARGIN = 3.0, 12.0


@dataclass(frozen=True)
class Smooth:
    basis: Basis
    # For each column: its multiplier, penalty and coefficient, and whether its effect is clear.
    part: Integers
    penalties: Floats
    coefficients: Floats
    clear: Mask

    @staticmethod
    def of(beliefs: Beliefs, chosen: Integers, penalties: Floats, coefficients: Floats) -> "Smooth":
        basis, part = beliefs.candidates.basis(chosen), beliefs.candidates.part[chosen]
        return Smooth(basis, part, penalties, coefficients, beliefs.clear[chosen])

    def weights(self, parts: int) -> Floats:
        """Columns by parts."""
        return np.where(self.part[:, None] == np.arange(parts), self.coefficients[:, None], 0.0)

    def clear_features(self) -> set[int]:
        return set().union(*compress(self.basis.features(), self.clear))


@dataclass(frozen=True)
class Draft:
    """A fit, with what it takes to carry it on to more rows."""

    smooth: Smooth
    beliefs: Beliefs
    # The candidates that the fit took.
    chosen: Integers
    # Each candidate's weighted sum of squares, relative to the first's.
    sizes: Floats


def fit_smooth(form: Form, x: Floats, multipliers: Floats, target: Floats, weight: Floats) -> Draft:
    """For rows in memory. The target's spread must be about 1, and the first multiplier 1 unless
    the target's mean is zero."""
    rows, logistic = Rows.of(form.shapes, x, multipliers), form.logistic
    candidates, squares = Candidates(form, rows, target), rows.squared()
    # Unequal weights carry the information of fewer rows.
    scale = weight.sum() / (weight @ weight)
    count, mean = scale * weight.sum(), np.average(target, weights=weight)
    margin: Floats = np.full(len(x), logit(np.clip(mean, 1e-4, 1 - 1e-4)) if logistic else mean)
    noise = 1.0 if logistic else max(float(np.average((target - mean) ** 2, weights=weight)), 1e-12)
    beliefs, sizes = Beliefs(candidates, logistic), np.empty(0)
    for _ in range(ROUNDS):
        working, pull = _working_problem(margin, target, scale * weight, logistic)
        chosen, penalties = beliefs.columns(noise)
        columns = candidates.columns(rows, chosen)
        scaled = columns * np.sqrt(pull)
        inverse = np.linalg.inv(scaled @ scaled.T + np.diag(penalties))
        coefficients = inverse @ (columns @ (pull * working))
        fitted = coefficients @ columns
        decided = decided_shares(inverse, penalties)
        unused = max(1 - decided.sum() / count, 0.1)
        if not logistic:
            noise = max(float(pull @ (working - fitted) ** 2) / (count * unused), 1e-8)
        if logistic or not len(sizes):
            sizes = np.maximum(candidates.dot(squares, pull), 1e-6)
        estimates = candidates.dot(rows, pull * (working - fitted)) / (sizes * unused)
        variances = noise / (sizes * unused)
        estimates[chosen] = coefficients / decided
        variances[chosen] = noise * np.abs(np.diag(inverse)) / decided
        beliefs.update(estimates, variances)
        reach = float(np.quantile(abs(fitted - margin), 0.99)) if logistic else 0.0
        margin = margin + (fitted - margin) / max(reach / LONGEST_STEP, 1)
    chosen, penalties = beliefs.columns(noise / scale)
    matrix = candidates.columns(rows, chosen).T
    coefficients = fit_ridge(matrix, target, weight, penalties, logistic)
    smooth = Smooth.of(beliefs, chosen, penalties, coefficients)
    return Draft(smooth, beliefs, chosen, sizes / sizes[0])


def _working_problem(
    margin: Floats, target: Floats, weight: Floats, logistic: bool
) -> tuple[Floats, Floats]:
    """The target and weights of the least-squares problem that one Newton step solves."""
    if not logistic:
        return target, weight
    margin = np.clip(margin, -LARGEST_MARGIN, LARGEST_MARGIN)
    chance = response(margin, logistic)
    slope = chance * (1 - chance)
    return margin + (target - chance) / slope, weight * slope
