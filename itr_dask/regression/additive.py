"""The additive model: a spline model, boxes among its columns, and the effects of levels.

Its form is found on samples, and its coefficients on all rows, so it suits a cohort of any size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo, uniform
from itr_dask.regression.boxes.box import Box
from itr_dask.regression.boxes.grid import BINS, Grid
from itr_dask.regression.boxes.search import find_boxes
from itr_dask.regression.levels import LevelEffects, Levels, fit_levels, level_margins
from itr_dask.regression.spline.basis import Basis
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import Draft, SplineFit, fit_spline, working_problem
from itr_dask.regression.spline.refining import Multipliers, Problem, newton, refine
from itr_dask.regression.spline.shapes import Shape, candidate_shapes, indicator_values

# A category with more levels gets random effects, in place of indicators and boxes.
MOST_PLAIN_LEVELS = BINS
ROWS_FOR_BOXES = 60
# Boxes may take the place of so many of the largest smooth columns.
RIVAL_COLUMNS = 24


@dataclass(frozen=True)
class AdditiveFit:
    spline: SplineFit
    levels: LevelEffects

    def terms(self, codes: Floats) -> list[tuple[Basis | Levels, Floats]]:
        """The spline's and then each category's columns, with their weights for each row of
        `codes`, which holds multipliers."""
        by_level = [(Levels(f, len(table)), table @ codes.T) for f, table in self.levels.items()]
        return [(self.spline.basis, self.spline.weights(codes.shape[1]) @ codes.T), *by_level]

    def clear_features(self, first_part: int = 0) -> set[int]:
        """Those that clearly matter, in the parts of the model from this one on."""
        pooled = {feature for feature, table in self.levels.items() if table[:, first_part:].any()}
        clear = self.spline.clear & (self.spline.part >= first_part)
        return pooled.union(*compress(self.spline.basis.features(), clear))


def pooled_features(info: CohortInfo) -> dict[int, int]:
    """With their numbers of levels."""
    counts = enumerate(len(feature.levels) for feature in info.schema.features)
    return {feature: count for feature, count in counts if count > MOST_PLAIN_LEVELS}


def shapes_for(cohort: Cohort) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical, pooled = cohort.info.schema.categorical, set(pooled_features(cohort.info))
    sample = cohort.sample(cohort.info.size.spline_rows)
    return sample.whole(lambda block: candidate_shapes(block.x, categorical, pooled))


def additive_regression(cohort: Cohort, spec: SplineSpec, multipliers: Multipliers) -> AdditiveFit:
    """Regress Block.outcome on the features."""
    info, problem = cohort.info, Problem(multipliers, spec.logistic)
    draft = _from_a_sample(
        cohort, problem, info.size.sample_rows, partial(_with_boxes, info, spec, problem)
    )
    pooled, parts = pooled_features(info), int(draft.prior.candidates.part.max()) + 1
    if not pooled:
        return AdditiveFit(draft.smooth, {})

    def refitted(levels: LevelEffects, spline: SplineFit) -> LevelEffects:
        rest = partial(problem.margin, spline)
        return fit_levels(cohort, levels, rest, multipliers, spec.logistic)

    def given(levels: LevelEffects) -> Problem:
        return replace(problem, offset=lambda b: level_margins(levels, b.x, multipliers(b)))

    spline = draft.smooth
    levels = refitted({f: np.zeros((count, parts)) for f, count in pooled.items()}, spline)
    if any(table.any() for table in levels.values()):
        # Until now, the spline has stood in for the levels wherever it goes with them.
        spline = refine(cohort, draft, given(levels)).smooth
        levels = refitted(levels, spline)
        spline = newton(cohort, given(levels), spline)[0]
        levels = refitted(levels, spline)
    return AdditiveFit(spline, {f: table for f, table in levels.items() if table.any()})


def _from_a_sample(
    cohort: Cohort, problem: Problem, most_rows: int, fit: Callable[[Block], Draft]
) -> Draft:
    """Fit about so many rows in memory, and carry that fit on to all."""
    rows, most_rows = cohort.count(), cohort.info.size.bounded_sample(most_rows)
    if rows <= most_rows:
        return cohort.whole(fit)
    fewer, shift = _evened_out(cohort, most_rows) if problem.logistic else (cohort, 0.0)
    draft = fewer.sample(most_rows).whole(fit)
    shifted = draft.smooth.coefficients + shift * np.eye(draft.smooth.basis.width)[0]
    draft = replace(draft, smooth=replace(draft.smooth, coefficients=shifted))
    return refine(cohort, draft, problem)


def _evened_out(cohort: Cohort, sample_rows: int) -> tuple[Cohort, float]:
    """Case-control sampling: fewer rows of the common outcome, so that a sample holds enough of
    a rare one. That moves only the intercept (Prentice and Pyke 1979), by the amount returned."""
    rows, ones = cohort.count(), cohort.total(lambda block: float(block.outcome.sum()))
    wanted = max(min(ones, rows - ones), sample_rows / 2)
    kept = np.minimum(1, wanted / np.maximum([rows - ones, ones], 1))
    seed = cohort.info.seed + rows + 1
    fewer = cohort.where(lambda block: uniform(block.row, seed) < kept[block.outcome.astype(int)])
    return fewer, float(np.log(kept[0] / kept[1]))


def _with_boxes(info: CohortInfo, spec: SplineSpec, problem: Problem, block: Block) -> Draft:
    def first_fit(b: Block) -> Draft:
        return fit_spline(spec, b.x, problem.multipliers(b), b.outcome, b.weight)

    rows = Cohort.of(block, info)
    draft = _from_a_sample(rows, problem, info.size.spline_rows, first_fit)
    boxes = _boxes(info, spec, problem, draft.smooth, block)
    return refine(rows, draft.with_boxes(boxes, len(block)), problem) if boxes else draft


def _boxes(
    info: CohortInfo, spec: SplineSpec, problem: Problem, fit: SplineFit, block: Block
) -> list[tuple[Box, int]]:
    """Each with the part of the model that it belongs to."""
    features = sorted(set(range(block.x.shape[1])) - set(pooled_features(info)))
    if len(block) < ROWS_FOR_BOXES or not features or not spec.seeks_boxes:
        return []
    grid, multipliers = Grid(block.x, info.schema.categorical, features), problem.multipliers(block)
    margin = problem.margin(fit, block)
    working, weight = working_problem(margin, block.outcome, block.weight, spec.logistic)
    residual, boxes = working - margin, []
    sizes = np.abs(fit.coefficients) * [bool(features) for features in fit.basis.features()]
    for part in range(multipliers.shape[1]):
        factor, own = multipliers[:, part], sizes * (fit.part == part)
        rivals = [column for column in np.argsort(-own)[:RIVAL_COLUMNS] if own[column]]
        smooth = fit.basis.only([0, *rivals]).matrix(block.x).T[1:]
        left = np.divide(residual, factor, out=np.zeros(len(block)), where=factor != 0)
        found, left = find_boxes(grid, left, weight * factor**2, smooth, fit.coefficients[rivals])
        residual = np.where(factor != 0, left * factor, residual)
        for conditions in found:
            share = float(np.logical_and.reduce(list(map(grid.holds, conditions))).mean())
            boxes.append((Box(conditions, *indicator_values(share)), part))
    return boxes
