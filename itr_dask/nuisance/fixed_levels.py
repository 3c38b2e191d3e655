"""Fixed effects for the categories that sway both the arm and the outcome.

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


@dataclass(frozen=True)
class FixedLevels:
    levels: Levels
    # Folds by levels, and last no level: the effect and the rows behind it, without that fold.
    effects: Floats
    counts: Integers
    # For each arm, the effect for a lone row; and the share of rows that are lone.
    if_lone: Floats
    lone_share: float = 0.0

    def shift(self, block: Block) -> Floats:
        """The block's units must be those that the folds went by."""
        cell = self._cell(block)
        return np.where(self.counts[cell] > 0, self.effects[cell], self.if_lone[block.arm])

    def _cell(self, block: Block) -> tuple[Integers, Integers]:
        return block.unit % len(self.effects), self.levels.codes(block.x)


def fit_fixed_levels(
    cohort: Cohort,
    levels: Sequence[Levels],
    folds: Sequence[Fold],
    predictors: Sequence[Callable[[Block], Floats]],
) -> list[FixedLevels]:
    """`predictors` give the outcome under the arm received: the model without each fold."""
    jobs = list(zip(folds, predictors, strict=True))
    by_fold = cohort.each(partial(_fit_without, levels), jobs)
    fits = [
        FixedLevels(each, *map(np.array, zip(*tables, strict=True)), np.zeros(cohort.info.arms))
        for each, tables in zip(levels, zip(*by_fold, strict=True), strict=True)
    ]
    return [_with_lone_rows(cohort.sample(), jobs, fit) for fit in fits]


Job = tuple[Fold, Callable[[Block], Floats]]


def _fit_without(levels: Sequence[Levels], cohort: Cohort, job: Job) -> list[tuple[Floats, Floats]]:
    fold, predict = job
    rows, start = cohort.training(fold), {e.feature: np.zeros((e.count, 1)) for e in levels}
    effects = fit_levels(rows, start, predict, lambda b: np.ones((len(b), 1)), False, pooled=False)
    counts = rows.total(
        lambda b: tuple(np.bincount(e.codes(b.x), b.weight > 0, e.count + 1)[:-1] for e in levels)
    )
    # A row with no level needs no effect, and is not lone.
    return [
        (np.append(effects[each.feature], 0), np.append(count, np.inf))
        for each, count in zip(levels, counts, strict=True)
    ]


def _with_lone_rows(sample: Cohort, jobs: Sequence[Job], fit: FixedLevels) -> FixedLevels:
    def sums(block: Block) -> tuple[Floats, Floats, float]:
        counts, whole = fit.counts[fit._cell(block)], fit.shift(block)
        for fold, predict in jobs:
            rows = block[fold.holds(block)]
            blind = rows.x.copy()
            blind[:, fit.levels.feature] = np.nan
            whole[fold.holds(block)] += predict(rows) - predict(rows.having(x=blind))
        # Each level counts about once, so that the small ones decide.
        weight = block.weight * (counts > 0) / np.maximum(counts, 1)
        by_arm = (np.bincount(block.arm, w, len(fit.if_lone)) for w in (weight * whole, weight))
        return next(by_arm), next(by_arm), float(np.average(counts == 0, weights=block.weight))

    totals, weights, lone_share = sample.whole(sums)
    mean = totals.sum() / max(weights.sum(), 1e-9)
    if_lone = (totals - mean * weights) / np.maximum(weights, 1)
    return replace(fit, if_lone=if_lone, lone_share=lone_share)
