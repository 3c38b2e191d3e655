"""A ridge regression on smooth shapes and their pairs, with a penalty learned for each column.

The model is a sum of parts, each a function of the features times a known multiplier: 1 for what
all arms share, and a centred indicator for what sets an arm apart. Fitting alternates between the
ridge and the penalties.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.policy.terms.basis import Basis, Evaluator, Factor
from itr_dask.regression.ridge import fit_ridge, gram, response
from itr_dask.regression.spline.candidates import Candidates, Evaluated, SplineSpec
from itr_dask.regression.spline.prior import Ridge, RidgePrior

ROUNDS = 10
# Before any column can fit the noise, and again once the large effects are out of the residuals.
INFLATION_ROUNDS = (0, 2, 5)
# In log-odds. A longer Newton step can overshoot, and beyond the bound the weights vanish.
LONGEST_STEP, LARGEST_MARGIN = 3.0, 12.0


@dataclass(frozen=True)
class SplineFit:
    basis: Basis
    # For each column: its multiplier, penalty and coefficient, and whether its effect is clear.
    part: Integers
    penalties: Floats
    coefficients: Floats
    clear: Mask

    @staticmethod
    def of(
        prior: RidgePrior, chosen: Integers, penalties: Floats, coefficients: Floats
    ) -> "SplineFit":
        basis, part = prior.candidates.basis(chosen), prior.candidates.part[chosen]
        return SplineFit(basis, part, penalties, coefficients, prior.clear[chosen])

    def shifted(self, amount: float) -> "SplineFit":
        return replace(self, coefficients=self.coefficients + amount * np.eye(self.basis.width)[0])

    def weights(self, parts: int) -> Floats:
        """Columns by parts."""
        return np.where(self.part[:, None] == np.arange(parts), self.coefficients[:, None], 0.0)


@dataclass(frozen=True)
class Draft:
    """A fit, with what it takes to carry it on to more rows."""

    smooth: SplineFit
    prior: RidgePrior
    # The candidates that the fit took.
    chosen: Integers
    # Each candidate's weighted sum of squares, relative to the first's.
    sizes: Floats

    def with_rough(self, columns: Sequence[tuple[Factor, int]], rows: int) -> "Draft":
        """They start at zero, so the draft needs refining."""
        prior = self.prior.carried_to(rows, self.prior.candidates.with_rough(columns))
        added = np.arange(len(self.sizes), len(prior.shrinkage))
        chosen, penalties = np.r_[self.chosen, added], prior.free_penalties[added]
        coefficients = np.pad(self.smooth.coefficients, (0, len(added)))
        fit = SplineFit.of(prior, chosen, np.r_[self.smooth.penalties, penalties], coefficients)
        return Draft(fit, prior, chosen, np.r_[self.sizes, np.ones(len(added))])


def fit_spline(
    spec: SplineSpec, x: Floats, multipliers: Floats, target: Floats, weight: Floats
) -> Draft:
    """For rows in memory. The target's spread must be about 1, and the first multiplier 1 unless
    the target's mean is zero."""
    rows, logistic = Evaluated.of(Evaluator(spec.shapes), x, multipliers), spec.logistic
    candidates, squares = Candidates(spec, rows, target), rows.squared()
    # Unequal weights carry the information of fewer rows.
    scale = weight.sum() / (weight @ weight)
    count, mean = scale * weight.sum(), np.average(target, weights=weight)
    margin: Floats = np.full(len(x), logit(np.clip(mean, 1e-4, 1 - 1e-4)) if logistic else mean)
    noise = 1.0 if logistic else max(float(np.average((target - mean) ** 2, weights=weight)), 1e-12)
    prior, sizes = RidgePrior(candidates, logistic, len(x)), np.empty(0)
    for index in range(ROUNDS):
        working, irls_weight = working_problem(margin, target, scale * weight, logistic)
        chosen, penalties = prior.columns(noise)
        columns = candidates.columns(rows, chosen)
        moments = columns @ (irls_weight * working).astype(np.float32)
        ridge = Ridge(chosen, penalties, gram(columns.T, irls_weight), moments)
        fitted = (ridge.coefficients.astype(np.float32) @ columns).astype(float)
        unused = max(1 - ridge.effective_dof.sum() / count, 0.1)
        if not logistic:
            noise = max(float(irls_weight @ (working - fitted) ** 2) / (count * unused), 1e-8)
        if logistic or not len(sizes):
            sizes = np.maximum(candidates.dot(squares, irls_weight), 1e-6)
        if not logistic and index in INFLATION_ROUNDS:
            spread = (irls_weight * (working - fitted)) ** 2
            local = candidates.dot(squares, spread) / sizes
            prior.inflation = np.maximum(local * irls_weight.sum() / (spread.sum() or 1.0), 1)
        estimates = candidates.dot(rows, irls_weight * (working - fitted)) / (sizes * unused)
        prior.update(estimates, noise / (sizes * unused), ridge, noise)
        reach = float(np.quantile(abs(fitted - margin), 0.99)) if logistic else 0.0
        margin = margin + (fitted - margin) / max(reach / LONGEST_STEP, 1)
    chosen, penalties = prior.columns(noise / scale)
    matrix = candidates.columns(rows, chosen).T
    start = np.zeros(len(candidates.part))
    start[ridge.chosen] = ridge.coefficients
    coefficients = fit_ridge(matrix, target, weight, penalties, logistic, start[chosen])
    smooth = SplineFit.of(prior, chosen, penalties, coefficients)
    return Draft(smooth, prior, chosen, sizes / sizes[0])


def working_problem(
    margin: Floats, target: Floats, weight: Floats, logistic: bool
) -> tuple[Floats, Floats]:
    """The working response and weights of one step of iteratively reweighted least squares."""
    if not logistic:
        return target, weight
    margin = np.clip(margin, -LARGEST_MARGIN, LARGEST_MARGIN)
    probability = response(margin, logistic)
    slope = probability * (1 - probability)
    return margin + (target - probability) / slope, weight * slope
