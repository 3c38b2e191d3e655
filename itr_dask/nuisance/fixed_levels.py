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
from itr_dask.cohort import ExampleSet, Fold
from itr_dask.engine import Examples
from itr_dask.policy.terms.levels import Levels
from itr_dask.regression import fit_levels


@dataclass(frozen=True)
class FixedLevels:
    levels: Levels
    # Folds by levels, and last no level: the effect and the rows behind it, without that fold.
    effects: Floats
    counts: Floats
    # For each arm, the effect for a lone row; and the share of rows that are lone.
    if_lone: Floats
    lone_share: float = 0.0

    def shift(self, examples: Examples) -> Floats:
        cell = self.cell(examples)
        return np.where(self.counts[cell] > 0, self.effects[cell], self.if_lone[examples.group])

    def cell(self, examples: Examples) -> tuple[Integers, Integers]:
        return examples.unit % len(self.effects), self.levels.codes(examples.x)


@dataclass(frozen=True)
class FixedEffects:
    # Folds by arms. Pooling had left part of the levels' effects to the arms.
    arms: Floats
    categories: list[FixedLevels]
    mean_outcome: float

    def shift(self, examples: Examples) -> Floats:
        """Rows by arms. The examples's units must be those that the folds went by."""
        by_level = np.sum([each.shift(examples) for each in self.categories], axis=0)
        return np.asarray(self.arms[examples.unit % len(self.arms)] + by_level[:, None])


# A fold, and from the model without it, the outcome under the arm received, and the multiple of an
# effect by which each row moves.
Job = tuple[Fold, Callable[[Examples], tuple[Floats, Floats]]]


def fit_fixed_effects(
    dataset: ExampleSet,
    levels: Sequence[Levels],
    jobs: Sequence[Job],
    mean_outcome: float,
    groups: int,
) -> FixedEffects:
    arms, *tables = zip(*dataset.each(partial(_fit_without, levels, groups), jobs), strict=True)
    sample, categories = dataset.sample(), []
    for each, by_fold in zip(levels, tables, strict=True):
        effects, counts = np.swapaxes(by_fold, 0, 1)
        plain = FixedLevels(each, effects, counts, np.zeros(groups))
        categories.append(sample.whole(partial(_with_lone_rows, jobs, plain)))
    return FixedEffects(np.array(arms), categories, mean_outcome)


def _fit_without(
    levels: Sequence[Levels], groups: int, dataset: ExampleSet, job: Job
) -> list[Floats]:
    """The arms' effects, and then for each category its effects and counts."""
    (fold, predict), features = job, [each.feature for each in levels]

    def residuals(examples: Examples) -> Examples:
        """The arm joins the categories, so that it is compared within their levels."""
        codes = np.column_stack([examples.x[:, features], examples.group])
        fitted, reach = predict(examples)
        return examples.having(
            x=codes, target=(examples.target - fitted) / reach, weight=examples.weight * reach
        )

    rows, counts = dataset.training(fold).map(residuals), [each.count for each in levels]
    start = {index: np.zeros((n, 1)) for index, n in enumerate([*counts, groups])}
    rows = rows.persist()
    *effects, arms = fit_levels(rows, start, logistic=False, pooled=False).values()
    tables = [arms[:, 0]]
    for index, (count, table) in enumerate(zip(counts, effects, strict=True)):
        seen = rows.total(partial(_rows_by_level, Levels(index, count)))
        # A row with no level needs no effect, and is not lone.
        tables.append(np.array([np.append(table, 0), np.append(seen, np.inf)]))
    return tables


def _rows_by_level(levels: Levels, examples: Examples) -> Floats:
    return np.bincount(levels.codes(examples.x), examples.weight > 0, levels.count + 1)[:-1].astype(
        float
    )


def _with_lone_rows(jobs: Sequence[Job], fit: FixedLevels, examples: Examples) -> FixedLevels:
    counts, whole = fit.counts[fit.cell(examples)], fit.shift(examples)
    for fold, predict in jobs:
        rows = examples[fold.holds(examples)]
        blind = rows.x.copy()
        blind[:, fit.levels.feature] = np.nan
        fitted, reach = predict(rows)
        whole[fold.holds(examples)] += (fitted - predict(rows.having(x=blind))[0]) / reach
    # Each level counts about once, so that the small ones decide.
    weight = examples.weight * (counts > 0) / np.maximum(counts, 1)
    totals, weights = (
        np.bincount(examples.group, w, len(fit.if_lone)) for w in (weight * whole, weight)
    )
    mean = totals.sum() / max(weights.sum(), 1e-9)
    lone_share = float(np.average(counts == 0, weights=examples.weight))
    return replace(
        fit, if_lone=(totals - mean * weights) / np.maximum(weights, 1), lone_share=lone_share
    )
