"""What the fixed effects of small levels add to the variance of an estimate."""

from functools import partial

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort
from itr_dask.nuisance.fixed_levels import FixedEffects
from itr_dask.policy.terms.levels import Levels

# In a level with more rows, their dependence is slight, and would only add noise to its estimate.
SMALL_LEVEL = 25


def design_effect(cohort: Cohort, fixed: FixedEffects) -> float:
    """The rows of a small level predict each other, so their AIPW errors are not independent.
    This is the factor by which that raises the variance of an effect (Kish 1965)."""
    added = 0.0
    for each in fixed.categories:
        rows, sums, squares = cohort.total(partial(_errors_by_level, each.levels))
        pairs = ((sums**2 - squares) * (rows <= SMALL_LEVEL))[:-1].sum(axis=0)
        added += max(float(np.max(pairs / (squares.sum(axis=0) + 1e-30))), 0.0)
    return 1 + added


def _errors_by_level(levels: Levels, block: Block) -> Floats:
    """Rows, errors and squared errors; each by level, with no level last, and by effect."""
    contrasts = np.eye(block.propensity.shape[1])[block.arm]
    errors = block.weight * block.residual / block.received(block.propensity)
    errors = errors[:, None] * (contrasts[:, 1:] - contrasts[:, :1])
    codes, values = levels.codes(block.x), (np.ones_like(errors), errors, errors**2)
    sums = [[np.bincount(codes, column, levels.count + 1) for column in v.T] for v in values]
    return np.array(sums, dtype=float).transpose(0, 2, 1)
