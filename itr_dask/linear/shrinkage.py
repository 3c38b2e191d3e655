"""How far to believe each of many noisy estimates: empirical Bayes with a mixture prior.

Estimates come in classes. Each class has its own mix of exact zeros and normal distributions of
every size, learned from its estimates. One rule thus suits a few strong effects and many weak.
"""

import numpy as np

from itr_dask.arrays import Floats, Integers

# The prior mix counts as much as this many estimates.
PRIOR_ESTIMATES = 4.0
EM_STEPS = 12
SIZES = 7


def believed_shares(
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
