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
    spread = variances + sizes
    fit = -0.5 * (estimates**2 / spread + np.log(spread))
    likelihood = np.exp(fit - fit.max(axis=0)) + 1e-300
    shares = np.zeros(len(estimates))
    for group in np.unique(classes):
        members = np.flatnonzero(classes == group)
        own = likelihood[:, members]
        mix = prior = np.r_[1 - prior_nonzero[group], np.full(SIZES, prior_nonzero[group] / SIZES)]
        for _ in range(EM_STEPS):
            counts = mix * (own @ (1 / (mix @ own)))
            mix = (counts + PRIOR_ESTIMATES * prior) / (len(members) + PRIOR_ESTIMATES)
        shares[members] = mix @ (own * sizes / spread[:, members]) / (mix @ own)
    return shares
