"""Is the outcome a formula of some features, such as their difference or their ratio?"""

from functools import partial

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.intake.study import Study

# The share of the outcome's variance that a formula must explain.
FORMULA_LEAK = 0.995
# If the arm explains this share of what the features leave, they do not hold the outcome.
ARM_MATTERS = 0.1
FEWEST_ROWS, FORMULA_ROWS, FORMULA_FEATURES = 30, 2_000, 100


def find_formula(study: Study) -> list[str]:
    """The features of which the outcome is a sum, a ratio of sums, or a product of powers."""
    sample, outcome = study.sample, study.encoder.roles.outcome
    names = [each.name for each in study.info.features if each.sd and each.missing_share < 0.5]
    if study.info.outcome.binary or not names:
        return []
    y, *columns = (sample.numbers(name)[:FORMULA_ROWS] for name in [outcome, *names])
    x, arm = np.column_stack(columns), sample.values(study.encoder.roles.treatment)[:FORMULA_ROWS]
    linear, rational = (partial(_exact_fit, with_denominator=each) for each in (False, True))
    for shape in (linear, rational, _power_law):
        if len(used := shape(x, y, arm)):
            return [names[index] for index in used]
    return []


def _power_law(x: Floats, y: Floats, arm: Floats) -> Integers:
    if np.mean(y > 0) < 0.5:
        return np.array([], dtype=int)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(x > 0, np.log(x), np.nan)[y > 0]
    return _exact_fit(logs, np.log(y[y > 0]), arm[y > 0], with_denominator=False)


def _exact_fit(x: Floats, y: Floats, arm: Floats, with_denominator: bool) -> Integers:
    """The columns that a fit needs, if it leaves next to nothing. Otherwise none.

    A ratio y = (a + bᵀx) / (1 - cᵀx) is linear in x and y·x, so least squares finds that too.
    """
    none = np.array([], dtype=int)
    usable = np.flatnonzero(np.mean(np.isnan(x), axis=0) < 0.5)
    if not (len(usable) and y.std()):
        return none
    y, z = (y - y.mean()) / y.std(), x[:, usable] - np.nanmean(x[:, usable], axis=0)
    gaps = np.isnan(z)
    z = np.nan_to_num(z) / np.maximum(np.nanstd(z, axis=0), 1e-300)
    best = np.argsort(-np.abs(y @ z))[: min(FORMULA_FEATURES, len(y) // 10)]
    # A gap in one of the parts spoils its row, so the fit is made again without such rows.
    for again in (False, True):
        rows = ~(gaps[:, best].any(axis=1) & again)
        if rows.sum() < max(FEWEST_ROWS, 5 * len(best)) or not y[rows].var():
            return none
        own, target = z[rows][:, best], y[rows]
        design = np.column_stack(
            [np.ones(len(own)), own, *([own * target[:, None]] * with_denominator)]
        )
        fit = np.linalg.lstsq(design.T @ design, design.T @ target)[0]
        above, below = fit[1 : len(best) + 1], np.resize(fit[len(best) + 1 :], len(best))
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = pd.Series(target - (fit[0] + own @ above) / (1 - own @ below))
        size = np.hypot(above, below)
        best = best[np.argsort(-size)[: np.sum(size >= 0.03 * size.max())]]
        if (error := np.mean(errors**2)) < (1 - FORMULA_LEAK) * target.var():
            by_arm = np.mean(errors.groupby(arm[rows]).transform("mean") ** 2)
            return none if by_arm > max(ARM_MATTERS * error, 1e-9) else np.sort(usable[best])
        best = best[:10]
    return none
