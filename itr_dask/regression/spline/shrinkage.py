"""Shrinkage factors for many noisy estimates: adaptive shrinkage (Stephens 2017).

  β̂_j ~ N(β_j, s_j²),   β_j ~ p₀·δ₀ + Σ p_k·N(0, τ_k²),   factor_j = E(β_j | β̂_j) / β̂_j

Estimates come in classes, and EM learns each class's mixture p from its estimates. One rule thus
suits both a few strong effects and many weak ones.
"""

import numpy as np

from itr_dask.arrays import Floats, Integers

# The prior mix counts as much as this many estimates.
PRIOR_ESTIMATES = 4.0
EM_STEPS = 12
SIZES = 7


def shrinkage_factors(
    estimates: Floats, variances: Floats, classes: Integers, prior_nonzero: Floats
) -> Floats:
    """Each posterior mean as a share of its estimate. Effects are of size 1 or less.

    `prior_nonzero` holds, by class, the share of effects that is expected not to be zero.
    """
    largest = max(float(np.max(estimates**2 - 9 * variances)), 0.25)
    smallest = min(float(np.median(variances)), largest)
    sizes = np.r_[0, np.geomspace(smallest, largest, SIZES)][:, None]
    # Sorted by class, so that each step of EM serves all the classes at once.
    order = np.argsort(classes.astype(np.uint8), kind="stable")
    groups, starts, members = np.unique(classes[order], return_index=True, return_counts=True)
    spread = variances[order] + sizes
    fit = -0.5 * (estimates[order] ** 2 / spread + np.log(spread))
    likelihood = np.exp(np.maximum(fit - fit.max(axis=0), -60), dtype=np.float32)
    nonzero = prior_nonzero[groups]
    mix = prior = np.vstack([1 - nonzero, np.tile(nonzero / SIZES, (SIZES, 1))])
    for _ in range(EM_STEPS + 1):
        posterior = np.repeat(mix.astype(np.float32), members, axis=1) * likelihood
        posterior /= posterior.sum(axis=0)
        counts = np.add.reduceat(posterior, starts, axis=1)
        mix = (counts + PRIOR_ESTIMATES * prior) / (members + PRIOR_ESTIMATES)
    shares = np.empty(len(estimates))
    shares[order] = (posterior * sizes / spread).sum(axis=0) / posterior.sum(axis=0, dtype=float)
    return shares
