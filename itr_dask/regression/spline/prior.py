"""The ridge prior of a spline model: which columns it takes, and with what penalties.

Column j has the prior β_j ~ N(0, τ_j²), and so the penalty σ²/τ_j². The variance τ_j² comes from
the estimate that the column would get if it alone were unpenalised, shrunk in the light of all such
estimates by `shrinkage_factors`. This resembles automatic relevance determination (Tipping 2001).
"""

import numpy as np
from scipy import linalg

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.regression.ridge import UNPENALISED
from itr_dask.regression.spline.candidates import Candidates
from itr_dask.regression.spline.shrinkage import shrinkage_factors

# A model takes this many columns, and one more for every so many rows, up to the last number.
FEWEST_COLUMNS, ROWS_PER_COLUMN, MOST_COLUMNS = 150, 200, 400
# A column with a smaller shrinkage factor is left out. Above STRONG, it is a clear effect.
NEGLIGIBLE, STRONG = 0.02, 0.7
# Keeps the log-odds of an arm or a box with no events within reach.
FREE_PENALTY = 0.1


class Ridge:
    """β = (XᵀWX + Λ)⁻¹ XᵀWy on the chosen candidates (Hoerl and Kennard 1970). A coefficient's
    effective degrees of freedom are the share of it that the data, not the penalty, decide."""

    def __init__(self, chosen: Integers, penalties: Floats, gram: Floats, moments: Floats) -> None:
        self.chosen, self.penalties = chosen, penalties
        root = linalg.lapack.dtrtri(_cholesky(gram + np.diag(penalties)), lower=True)[0]
        # The diagonal of the inverse.
        self.spreads: Floats = np.einsum("ij,ij->j", root, root)
        self.coefficients: Floats = root.T @ (root @ moments)
        self.effective_dof: Floats = np.clip(1 - penalties * self.spreads, 1e-9, 1)


def _cholesky(matrix: Floats) -> Floats:
    """Rounding can leave collinear columns short of positive definite."""
    for extra in (0.0, 1e-4, 1e-2):
        lower, failed = linalg.lapack.dpotrf(matrix + extra * np.diag(np.diag(matrix)), lower=True)
        if not failed:
            return np.asarray(lower)
    raise np.linalg.LinAlgError("The spline model's Gram matrix is not positive definite.")


class RidgePrior:
    """For each candidate column: its shrinkage factor, and the prior variance that gives it."""

    def __init__(self, candidates: Candidates, logistic: bool, rows: int) -> None:
        self.room = min(FEWEST_COLUMNS + rows // ROWS_PER_COLUMN, MOST_COLUMNS)
        self.logistic = logistic
        intercept = (candidates.part == 0) & (candidates.first == 0)
        self.free_penalties = np.where(logistic & ~intercept, FREE_PENALTY, UNPENALISED)
        self.candidates = candidates
        self.shrinkage: Floats = np.zeros(len(candidates.part))
        self.variance: Floats = np.zeros(len(candidates.part))
        # How much noisier than the others a column's rows are, as by White's (1980) sandwich.
        self.inflation: Floats = np.ones(len(candidates.part))

    def carried_to(self, rows: int, candidates: Candidates) -> "RidgePrior":
        """For so many rows, and for candidates that may have more at their end."""
        prior, known = RidgePrior(candidates, self.logistic, rows), len(self.shrinkage)
        prior.shrinkage[:known], prior.variance[:known] = self.shrinkage, self.variance
        prior.inflation[:known] = self.inflation
        return prior

    def leading(self, shrinkage: Floats) -> Integers:
        best = np.argsort(-shrinkage, kind="stable")[: self.room]
        return np.sort(best[shrinkage[best] > NEGLIGIBLE])

    def columns(self, noise: float, among: Mask | bool = True) -> tuple[Integers, Floats]:
        """The candidates worth fitting, and their penalties."""
        free = self.candidates.unpenalised
        chosen = self.leading(np.where(free, 2.0, self.shrinkage * among))
        penalties = noise * self.inflation[chosen] / np.maximum(self.variance[chosen], 1e-30)
        return chosen, np.where(free[chosen], self.free_penalties[chosen], penalties)

    @property
    def clear(self) -> Mask:
        rough = self.candidates.unpenalised & (self.candidates.first > 0)
        return np.asarray((self.shrinkage > STRONG) | rough)

    def shrinkage_for(self, estimates: Floats, variances: Floats) -> Floats:
        variances = variances * self.inflation
        classes, nonzero = self.candidates.classes(self.clear)
        shrinkage, judged = np.zeros(len(estimates)), ~self.candidates.unpenalised
        if judged.any():
            shrinkage[judged] = shrinkage_factors(
                estimates[judged], variances[judged], classes[judged], nonzero
            )
        return shrinkage

    def update(self, estimates: Floats, variances: Floats, ridge: Ridge, noise: float) -> None:
        """`estimates` and `variances` are of the candidates that `ridge` left out. Those that it
        took get their entries here, with the shrinkage by their own penalties undone."""
        estimates[ridge.chosen] = ridge.coefficients / ridge.effective_dof
        variances[ridge.chosen] = noise * ridge.spreads / ridge.effective_dof
        shrinkage = self.shrinkage_for(estimates, variances)
        variance = variances * self.inflation * shrinkage / np.maximum(1 - shrinkage, 1e-9)
        if self.shrinkage.any():
            # Correlated columns would swing in and out together without this damping.
            shrinkage = (self.shrinkage + 2 * shrinkage) / 3
            variance = np.sqrt((self.variance + variance / 100) * (variance + self.variance / 100))
        self.shrinkage, self.variance = shrinkage, variance
