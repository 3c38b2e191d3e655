"""A ridge regression on smooth shapes and their pairs, with a penalty learned for each column.

The model is a sum of parts, each a function of the features times a known multiplier: 1 for what
all arms share, and a centred indicator for what sets an arm apart. Fitting alternates between the
ridge and the penalties. Each column's penalty comes from the estimate that it would get if it
alone were unpenalised, weighed against all such estimates by `believed_shares`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from itr_dask.arrays import Floats, Integers, Mask
from itr_dask.linear.basis import Basis, Shape
from itr_dask.linear.candidates import Candidates
from itr_dask.linear.ridge import UNPENALISED, fit_ridge, response
from itr_dask.linear.shrinkage import believed_shares

ROUNDS = 10
MOST_COLUMNS = 400
# A column whose estimate is believed less than this is left out; above STRONG it is a clear effect.
NEGLIGIBLE, STRONG = 0.02, 0.7
# In log-odds. A longer Newton step can overshoot, and beyond the bound the weights vanish.
LONGEST_STEP, LARGEST_MARGIN = 3.0, 12.0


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
    shapes: Sequence[Shape],
    x: Floats,
    multipliers: Floats,
    target: Floats,
    weight: Floats,
    logistic: bool = False,
) -> Smooth:
    """For rows in memory. The first multiplier must be 1, and the target's spread about 1."""
    candidates = Candidates(shapes, x, multipliers, target)
    constant = candidates.first == 0
    # Unequal weights carry the information of fewer rows.
    scale = weight.sum() / (weight @ weight)
    rows, mean = scale * weight.sum(), np.average(target, weights=weight)
    margin: Floats = np.full(len(x), logit(np.clip(mean, 1e-4, 1 - 1e-4)) if logistic else mean)
    noise = 1.0 if logistic else max(float(np.average((target - mean) ** 2, weights=weight)), 1e-12)
    prior, believed = np.zeros(len(constant)), np.zeros(len(constant))
    size = None
    for _ in range(ROUNDS):
        working, pull = _working_problem(margin, target, scale * weight, logistic)
        chosen = _chosen(believed, constant)
        penalties = np.where(
            constant[chosen], UNPENALISED, noise / np.maximum(prior[chosen], 1e-30)
        )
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
        if logistic or size is None:
            size = np.maximum(candidates.squared_dot(pull), 1e-6)
        estimates = candidates.dot(pull * (working - fitted)) / (size * unused)
        variances = noise / (size * unused)
        estimates[chosen], variances[chosen] = (
            coefficients / decided,
            noise * np.diag(inverse) / decided,
        )
        classes, nonzero = candidates.classes(believed > STRONG)
        shares = np.zeros(len(constant))
        if not constant.all():
            free = ~constant
            shares[free] = believed_shares(estimates[free], variances[free], classes[free], nonzero)
        # Correlated columns would swing in and out together without this damping.
        believed = shares if not believed.any() else (believed + 2 * shares) / 3
        wanted = variances * shares / np.maximum(1 - shares, 1e-9)
        prior = (
            wanted if not prior.any() else np.sqrt((prior + wanted / 100) * (wanted + prior / 100))
        )
        step = fitted - margin
        margin = margin + step / (
            max(np.quantile(abs(step), 0.99) / LONGEST_STEP, 1) if logistic else 1
        )
    chosen = _chosen(believed, constant)
    penalties = np.where(
        constant[chosen], UNPENALISED, noise / np.maximum(prior[chosen], 1e-30) / scale
    )
    coefficients = fit_ridge(candidates.columns(chosen).T, target, weight, penalties, logistic)
    products = zip(
        candidates.first[chosen].tolist(), candidates.second[chosen].tolist(), strict=True
    )
    return Smooth(
        Basis.of(shapes, list(products)), candidates.part[chosen], penalties, coefficients
    )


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


def _chosen(believed: Floats, constant: Mask) -> Integers:
    rank = np.where(constant, 2.0, believed)
    best = np.argsort(-rank, kind="stable")[:MOST_COLUMNS]
    return np.sort(best[rank[best] > NEGLIGIBLE])
