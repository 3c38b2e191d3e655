"""Does a category with many levels sway the arm, against the propensities that were declared?

Each level may have too few rows to show it. But if the propensities are right, the arm residuals
of two rows of one level are unrelated, so their products sum to about zero over all levels. This
is the score test for a random effect (Commenges and Jacqmin-Gadda 1997).
"""

from functools import partial

import numpy as np
from scipy import stats

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, CohortInfo
from itr_dask.diagnostics.balance import NOT_RANDOMIZED
from itr_dask.diagnostics.calibration import PROPENSITY_MISMATCH
from itr_dask.diagnostics.check import Evidence, check
from itr_dask.notices import Notice
from itr_dask.problems import quoted
from itr_dask.regression import pooled_features

FALSE_ALARM = 0.001


@check(620)
def check_swaying_levels(evidence: Evidence) -> list[Notice]:
    sample, declared_constant = evidence.sample, evidence.study.encoder.propensity.constant
    info, features = sample.info, list(pooled_features(sample.info))
    if info.estimates_propensities or not (features and info.knows_all_propensities):
        return []
    p_values = sample.whole(lambda block: list(map(partial(_p_value, info, block), features)))
    level = FALSE_ALARM / len(features)
    names = [info.names[f] for f, p in zip(features, p_values, strict=True) if p < level]
    return [_swaying_levels(declared_constant, names)] if names else []


def _p_value(info: CohortInfo, block: Block, feature: int) -> float:
    rows = block[~np.isnan(block.x[:, feature])]
    # The rows of a cluster may share their arm by design, so they count as one.
    units = np.column_stack([rows.x[:, feature], rows.cluster if info.clusters else rows.row])
    cells, cell = np.unique(units.astype(np.int64), axis=0, return_inverse=True)
    residuals = (
        np.bincount(cell.ravel(), each) for each in rows.group_residuals.T[info.groups == 2 :]
    )
    by_arm = [_likeness(cells[:, 0], each) for each in residuals]
    return min(by_arm) * len(by_arm)


def _likeness(level: Integers, residual: Floats | Integers) -> float:
    """The p-value, from a chi-square as skewed as the levels' sizes make the sum."""
    sums, squares, fourths = (np.bincount(level, residual**power) for power in (1, 2, 4))
    variances = 2 * np.maximum(squares**2 - fourths, 0)
    if variances.sum() < 1e-9:
        return 1.0
    z = np.sum(sums**2 - squares) / np.sqrt(variances.sum())
    freedom = variances.sum() ** 3 / np.sum(variances**1.5) ** 2
    return float(stats.chi2.sf(freedom + z * np.sqrt(2 * freedom), freedom))


def _swaying_levels(declared_constant: bool, columns: list[str]) -> Notice:
    declared = "chance" if declared_constant else "the propensities given"
    message = (
        f"Rows that share a level of {quoted(columns)} share their arm more often than "
        f"{declared} can explain. If whole groups were assigned together, give --cluster. "
        "Otherwise use --propensity estimate."
    )
    code = NOT_RANDOMIZED if declared_constant else PROPENSITY_MISMATCH
    return Notice(code, message, columns)
