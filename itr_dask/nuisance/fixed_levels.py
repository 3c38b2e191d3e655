"""Fixed effects for the categories that may sway both the arm and the outcome.

Pooling draws each level's effect toward zero in both nuisance models. The product of the two
errors is a bias, which stays however many rows there are if each level has few. So the outcome
model gets, on top, each level's mean residual in the other folds. It is then noisier, but right on
average for every level, and that is enough for the AIPW scores.

A row is *lone* if the other folds hold none of its level. It gets the mean effect of small levels
among the rows of its arm, which assumes that lone levels confound as those do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import Block, Cohort, Fold
from itr_dask.regression import Levels, fit_levels

# In a level with more rows, their dependence is slight, and would only add noise to its estimate.
SMALL_LEVEL = 25


@dataclass(frozen=True)
class FixedLevels:
    levels: Levels
    # Folds by levels, and last no level: the effect and the rows behind it, without that fold.
    effects: Floats
    counts: Floats
    # For each arm, the effect for a lone row; and the share of rows that are lone.
    if_lone: Floats
    lone_share: float = 0.0

    def shift(self, block: Block) -> Floats:
        cell = self.cell(block)
        return np.where(self.counts[cell] > 0, self.effects[cell], self.if_lone[block.arm])

    def cell(self, block: Block) -> tuple[Integers, Integers]:
        return block.unit % len(self.effects), self.levels.codes(block.x)


@dataclass(frozen=True)
class FixedEffects:
    # Folds by arms. Pooling had left part of the levels' effects to the arms.
    arms: Floats
    categories: list[FixedLevels]
    mean_outcome: float

    def shift(self, block: Block) -> Floats:
        """Rows by arms. The block's units must be those that the folds went by."""
        by_level = np.sum([each.shift(block) for each in self.categories], axis=0)
        return np.asarray(self.arms[block.unit % len(self.arms)] + by_level[:, None])


# A fold, and from the model without it, the outcome under the arm received, and the multiple of an
# effect by which each row moves.
Job = tuple[Fold, Callable[[Block], tuple[Floats, Floats]]]


def fit_fixed_effects(
    cohort: Cohort, levels: Sequence[Levels], jobs: Sequence[Job], mean_outcome: float
) -> FixedEffects:
    arms, *tables = zip(*cohort.each(partial(_fit_without, levels), jobs), strict=True)
    sample, categories = cohort.sample(), []
    for each, by_fold in zip(levels, tables, strict=True):
        effects, counts = np.swapaxes(by_fold, 0, 1)
        plain = FixedLevels(each, effects, counts, np.zeros(cohort.info.arms))
        categories.append(sample.whole(partial(_with_lone_rows, jobs, plain)))
    return FixedEffects(np.array(arms), categories, mean_outcome)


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


def _fit_without(levels: Sequence[Levels], cohort: Cohort, job: Job) -> list[Floats]:
    """The arms' effects, and then for each category its effects and counts."""
    (fold, predict), features = job, [each.feature for each in levels]

    def residuals(block: Block) -> Block:
        """The arm joins the categories, so that it is compared within their levels."""
        codes = np.column_stack([block.x[:, features], block.arm])
        fitted, reach = predict(block)
        return block.having(
            x=codes, outcome=(block.outcome - fitted) / reach, weight=block.weight * reach
        )

    rows, counts = cohort.training(fold).map(residuals), [each.count for each in levels]
    start = {index: np.zeros((n, 1)) for index, n in enumerate([*counts, cohort.info.arms])}
    rows = rows.persist()
    *effects, arms = fit_levels(
        rows, start, lambda b: np.zeros(len(b)), lambda b: np.ones((len(b), 1)), False, False
    ).values()
    tables = [arms[:, 0]]
    for index, (count, table) in enumerate(zip(counts, effects, strict=True)):
        seen = rows.total(partial(_rows_by_level, Levels(index, count)))
        # A row with no level needs no effect, and is not lone.
        tables.append(np.array([np.append(table, 0), np.append(seen, np.inf)]))
    return tables


def _rows_by_level(levels: Levels, block: Block) -> Floats:
    return np.bincount(levels.codes(block.x), block.weight > 0, levels.count + 1)[:-1].astype(float)


def _with_lone_rows(jobs: Sequence[Job], fit: FixedLevels, block: Block) -> FixedLevels:
    counts, whole = fit.counts[fit.cell(block)], fit.shift(block)
    for fold, predict in jobs:
        rows = block[fold.holds(block)]
        blind = rows.x.copy()
        blind[:, fit.levels.feature] = np.nan
        fitted, reach = predict(rows)
        whole[fold.holds(block)] += (fitted - predict(rows.having(x=blind))[0]) / reach
    # Each level counts about once, so that the small ones decide.
    weight = block.weight * (counts > 0) / np.maximum(counts, 1)
    totals, weights = (
        np.bincount(block.arm, w, len(fit.if_lone)) for w in (weight * whole, weight)
    )
    mean = totals.sum() / max(weights.sum(), 1e-9)
    lone_share = float(np.average(counts == 0, weights=block.weight))
    return replace(
        fit, if_lone=(totals - mean * weights) / np.maximum(weights, 1), lone_share=lone_share
    )
