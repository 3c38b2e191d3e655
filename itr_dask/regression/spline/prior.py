"""The ridge prior of a spline model: which columns it takes, and with what penalties.

Column j has the prior β_j ~ N(0, τ_j²), and so the penalty σ²/τ_j². The variance τ_j² comes from
the estimate that the column would get if it alone were unpenalised, shrunk in the light of all such
estimates by `shrinkage_factors`. This resembles automatic relevance determination (Tipping 2001).
"""

import numpy as np

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.regression.ridge import UNPENALISED
from itr_dask.regression.spline.candidates import Candidates
from itr_dask.regression.spline.shrinkage import shrinkage_factors

MOST_COLUMNS = 400
# A column with a smaller shrinkage factor is left out. Above STRONG, it is a clear effect.
NEGLIGIBLE, STRONG = 0.02, 0.7
# Keeps the log-odds of an arm with no events within reach.
ARM_PENALTY = 0.1


class Ridge:
    """β = (XᵀWX + Λ)⁻¹ XᵀWy on the chosen candidates (Hoerl and Kennard 1970). A coefficient's
    effective degrees of freedom are the share of it that the data, not the penalty, decide."""

    def __init__(self, chosen: Integers, penalties: Floats, gram: Floats, moments: Floats) -> None:
        self.chosen, self.penalties = chosen, penalties
        self.inverse = np.linalg.inv(gram + np.diag(penalties))
        self.coefficients: Floats = self.inverse @ moments
        self.effective_dof: Floats = np.clip(1 - penalties * np.diag(self.inverse), 1e-9, 1)


class RidgePrior:
    """For each candidate column: its shrinkage factor, and the prior variance that gives it."""

    def __init__(self, candidates: Candidates, logistic: bool) -> None:
        self.free_penalties = np.where(logistic & (candidates.part > 0), ARM_PENALTY, UNPENALISED)
        self.candidates = candidates
        self.shrinkage: Floats = np.zeros(len(candidates.part))
        self.variance: Floats = np.zeros(len(candidates.part))

    def columns(self, noise: float, among: Mask | bool = True) -> tuple[Integers, Floats]:
        """The candidates worth fitting, and their penalties."""
        free = self.candidates.unpenalised
        chosen = leading(np.where(free, 2.0, self.shrinkage * among))
        penalties = noise / np.maximum(self.variance[chosen], 1e-30)
        return chosen, np.where(free[chosen], self.free_penalties[chosen], penalties)

    @property
    def clear(self) -> Mask:
        return self.shrinkage > STRONG

    def shrinkage_for(self, estimates: Floats, variances: Floats) -> Floats:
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
        variances[ridge.chosen] = noise * np.abs(np.diag(ridge.inverse)) / ridge.effective_dof
        shrinkage = self.shrinkage_for(estimates, variances)
        variance = variances * shrinkage / np.maximum(1 - shrinkage, 1e-9)
        if self.shrinkage.any():
            # Correlated columns would swing in and out together without this damping.
            shrinkage = (self.shrinkage + 2 * shrinkage) / 3
            variance = np.sqrt((self.variance + variance / 100) * (variance + self.variance / 100))
        self.shrinkage, self.variance = shrinkage, variance


def leading(shrinkage: Floats) -> Integers:
    best = np.argsort(-shrinkage, kind="stable")[:MOST_COLUMNS]
    return np.sort(best[shrinkage[best] > NEGLIGIBLE])
