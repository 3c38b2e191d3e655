"""Find features that all but determine the treatment or the outcome, alone or together."""

from functools import partial

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, CohortInfo, Study, mix
from itr_dask.cohort.numbers import numbers
from itr_dask.cohort.row_sample import RowSample
from itr_dask.diagnostics.evidence import Leak

# Shares of the variance that one feature explains.
TREATMENT_LEAK = 0.9
OUTCOME_LEAK = 0.95
# Shares of the outcome's variance: by a formula, and by the outcome model. No risk that is known
# before treatment predicts a yes/no outcome nearly as well.
FORMULA_LEAK, MODEL_LEAK, BINARY_MODEL_LEAK = 0.995, 0.97, 0.8
# Less is enough if the features also account for the whole of a clear gap between the arms.
ABSORBING_LEAK = 0.92
# A chi-square beyond chance.
CLEAR = 16
# If the arm explains this share of what the features leave, they do not hold the outcome.
ARM_MATTERS = 0.1
FEWEST_PAIRS = 30
FORMULA_ROWS, FORMULA_FEATURES = 2_000, 100


def find_leaks(study: Study, sample: Cohort, predictors: list[str]) -> list[Leak]:
    """`predictors` are the features that the outcome model found to matter."""
    info, rows = sample.info, sample.observed().sample(sample.info.size.check_rows)
    names = np.array(info.schema.names)
    explained = rows.whole(partial(explained_shares, info))
    by_features, by_arm, gap = (
        rows.whole(_explained_by_model) if rows.has_outcome_hat else (0, 0, 0)
    )
    clear = by_arm * rows.count() > CLEAR
    # In a trial, features that hold part of the effect would also show as an imbalance.
    arm_matters = by_arm > ARM_MATTERS or (
        clear and by_arm > 0.01 and study.encoder.propensity.constant
    )
    treatment = names[(explained[:, :-1] >= TREATMENT_LEAK).any(axis=1)].tolist()
    leaks = [Leak("treatment", treatment)] if treatment else []
    alone = names[explained[:, -1] >= OUTCOME_LEAK].tolist()
    if alone and not arm_matters:
        return [*leaks, Leak("outcome", alone)]
    parts = _formula(study)
    limit = ABSORBING_LEAK if gap > CLEAR and not clear else MODEL_LEAK
    if not (parts or arm_matters) and by_features >= (BINARY_MODEL_LEAK if info.binary else limit):
        parts = predictors or info.schema.names
    return [*leaks, Leak("outcome", parts, len(parts) > 1)] if parts else leaks


def _explained_by_model(block: Block) -> tuple[float, float, float]:
    """The share that the features explain without the arm, the arm's share of the rest, and the
    chi-square of the plain gap between the arms."""
    blind = np.mean((block.outcome - (block.outcome_hat * block.propensity).sum(axis=1)) ** 2)
    if not (variance := block.outcome.var()) or not blind:
        return 0.0, 0.0, 0.0
    between = pd.Series(block.outcome).groupby(block.arm).transform("mean").var(ddof=0)
    by_arm = 1 - np.mean(block.residual**2) / blind
    return float(1 - blind / variance), float(by_arm), float(len(block) * between / variance)


def _formula(study: Study) -> list[str]:
    """The features of which the outcome is a sum, a ratio of sums, or a product of powers."""
    sample, outcome = study.sample, study.encoder.roles.outcome
    names = [
        each.name for each in study.info.schema.features if each.sd and each.missing_share < 0.5
    ]
    if study.info.binary or not names:
        return []
    y, *columns = (_numbers(sample, name)[:FORMULA_ROWS] for name in [outcome, *names])
    x, arm = np.column_stack(columns), sample.values(study.encoder.roles.treatment)[:FORMULA_ROWS]
    linear, rational = (partial(_exact_fit, with_denominator=each) for each in (False, True))
    for shape in (linear, rational, _power_law):
        if len(used := shape(x, y, arm)):
            return [names[index] for index in used]
    return []


def _numbers(sample: RowSample, name: str) -> Floats:
    return numbers(sample.frame[name]) if sample.is_text(name) else sample.values(name)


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
        if rows.sum() < max(FEWEST_PAIRS, 5 * len(best)) or not y[rows].var():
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


def explained_shares(info: CohortInfo, block: Block) -> Floats:
    """Features by arms and then the outcome: the share of variance that the feature explains.

    With rows sorted by a feature, half the mean squared step between neighbours estimates the
    variance that it leaves. This is Rice's (1984) estimator. It needs no model, and suits numbers,
    categories and gaps alike.
    """
    block = block[np.argsort(mix(block.row))]
    targets = np.column_stack([block.arm[:, None] == np.arange(info.arms), block.outcome])
    variance = targets.var(axis=0, ddof=1)
    shares = np.zeros((block.x.shape[1], targets.shape[1]))
    for share, column in zip(shares, block.x.T, strict=True):
        order = np.argsort(column, kind="stable")
        steps = np.diff(targets[order], axis=0)
        if info.clusters:
            # Rows of one cluster are alike for other reasons.
            steps = steps[np.diff(block.cluster[order]) != 0]
        if len(steps) >= FEWEST_PAIRS:
            left = (steps**2).mean(axis=0) / 2
            share[:] = 1 - np.divide(left, variance, out=np.ones_like(left), where=variance > 0)
    return shares
