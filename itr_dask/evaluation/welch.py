"""The paper's test: do patients whose treatment matches the rule fare better than the rest?"""

from functools import partial

import numpy as np
from scipy.special import stdtr

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort


def welch_p_value(scored: Cohort) -> float | None:
    """One-sided. None if either group has fewer than two rows."""
    scored = scored.observed()
    rows, sums, _ = scored.total(partial(_sums, np.zeros(2)))
    if rows.min() < 2:
        return None
    mean = sums / rows
    noise = scored.total(partial(_sums, mean))[2] / (rows - 1) / rows
    if not noise.any():
        return float(mean[1] <= mean[0])
    dof = noise.sum() ** 2 / (noise**2 / (rows - 1)).sum()
    return float(stdtr(dof, (mean[0] - mean[1]) / np.sqrt(noise.sum())))


def _sums(centres: Floats, block: Block) -> Floats:
    matches = (block.recommended == block.arm).astype(int)
    deviations = block.y - centres[matches]
    return np.array([np.bincount(matches, deviations**power, minlength=2) for power in range(3)])
