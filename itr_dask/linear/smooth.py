"""A ridge regression on smooth shapes and their pairs, with a penalty learned for each column.

The model is a sum of parts, each a function of the features times a known multiplier: 1 for what
all arms share, and a centred indicator for what sets an arm apart. Fitting alternates between the
ridge and the penalties. Each column's penalty comes from the estimate that it would get if it
alone were unpenalised, weighed against all such estimates by `believed_shares`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from itr_dask.arrays import Floats, Integers
from itr_dask.linear.basis import Basis
from itr_dask.linear.candidates import Candidates, Form
from itr_dask.linear.ridge import UNPENALISED, fit_ridge, response
from itr_dask.linear.shrinkage import believed_shares

ROUNDS = 10
MOST_COLUMNS = 400
# A column whose estimate is believed less than this is left out; above STRONG it is a clear effect.
NEGLIGIBLE, STRONG = 0.02, 0.7
# In log-odds. A longer Newton step can overshoot, and beyond the bound the weights vanish.
LONGEST_STEP, LARGEST_MARGIN = 3.0, 12.0
# Keeps the log-odds of an arm with no events within reach.
ARM_PENALTY = 0.1


@dataclass(frozen=True)
class Smooth:
    basis: Basis
    # For each column: the multiplier that it goes with, its penalty and its coefficient.
    part: Integers
    penalties: Floats
    coefficients: Floats

    def weights(self, parts: int) -> Floats:
        """Columns by parts."""
        return np.where(self.part[:, None] == np.arange(parts), self.coefficients[:, None], 0.0)


def fit_smooth(
    form: Form, x: Floats, multipliers: Floats, target: Floats, weight: Floats
) -> Smooth:
    """For rows in memory. The first multiplier must be 1, and the target's spread about 1."""
    candidates, logistic = Candidates(form, x, multipliers, target), form.logistic
    # Unequal weights carry the information of fewer rows.
    scale = weight.sum() / (weight @ weight)
    rows, mean = scale * weight.sum(), np.average(target, weights=weight)
    margin: Floats = np.full(len(x), logit(np.clip(mean, 1e-4, 1 - 1e-4)) if logistic else mean)
    noise = 1.0 if logistic else max(float(np.average((target - mean) ** 2, weights=weight)), 1e-12)
    beliefs, sizes = _Beliefs(candidates, logistic), None
    for _ in range(ROUNDS):
        working, pull = _working_problem(margin, target, scale * weight, logistic)
        chosen, penalties = beliefs.columns(noise)
        columns = candidates.columns(chosen)
        scaled = columns * np.sqrt(pull)
        inverse = np.linalg.inv(scaled @ scaled.T + np.diag(penalties))
        coefficients = inverse @ (columns @ (pull * working))
        fitted = coefficients @ columns
        # The share of each coefficient that the data, and not the penalty, decide.
        decided = np.clip(1 - penalties * np.diag(inverse), 1e-9, 1)
        unused = max(1 - decided.sum() / rows, 0.1)
        if not logistic:
            noise = max(float(pull @ (working - fitted) ** 2) / (rows * unused), 1e-8)
        if logistic or sizes is None:
            sizes = np.maximum(candidates.squared_dot(pull), 1e-6)
        estimates = candidates.dot(pull * (working - fitted)) / (sizes * unused)
        variances = noise / (sizes * unused)
        estimates[chosen] = coefficients / decided
        variances[chosen] = noise * np.abs(np.diag(inverse)) / decided
        beliefs.update(estimates, variances)
        reach = float(np.quantile(abs(fitted - margin), 0.99)) if logistic else 0.0
        margin = margin + (fitted - margin) / max(reach / LONGEST_STEP, 1)
    chosen, penalties = beliefs.columns(noise / scale)
    coefficients = fit_ridge(candidates.columns(chosen).T, target, weight, penalties, logistic)
    products = np.column_stack([candidates.first[chosen], candidates.second[chosen]]).tolist()
    return Smooth(Basis.of(form.shapes, products), candidates.part[chosen], penalties, coefficients)


class _Beliefs:
    """For each candidate: how far its estimate is believed, and the prior variance to match."""

    def __init__(self, candidates: Candidates, logistic: bool) -> None:
        self.free_penalties = np.where(logistic & (candidates.part > 0), ARM_PENALTY, UNPENALISED)
        self.candidates = candidates
        self.share: Floats = np.zeros(len(candidates.part))
        self.prior: Floats = np.zeros(len(candidates.part))

    def columns(self, noise: float) -> tuple[Integers, Floats]:
        """The candidates worth fitting, and their penalties."""
        free = self.candidates.unpenalised
        rank = np.where(free, 2.0, self.share)
        best = np.argsort(-rank, kind="stable")[:MOST_COLUMNS]
        chosen = np.sort(best[rank[best] > NEGLIGIBLE])
        penalties = noise / np.maximum(self.prior[chosen], 1e-30)
        return chosen, np.where(free[chosen], self.free_penalties[chosen], penalties)

    def update(self, estimates: Floats, variances: Floats) -> None:
        classes, nonzero = self.candidates.classes(self.share > STRONG)
        share, judged = np.zeros(len(estimates)), ~self.candidates.unpenalised
        if judged.any():
            share[judged] = believed_shares(
                estimates[judged], variances[judged], classes[judged], nonzero
            )
        prior = variances * share / np.maximum(1 - share, 1e-9)
        if self.share.any():
            # Correlated columns would swing in and out together without this damping.
            share = (self.share + 2 * share) / 3
            prior = np.sqrt((self.prior + prior / 100) * (prior + self.prior / 100))
        self.share, self.prior = share, prior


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
