"""The additive model: a spline model, boxes and ramps among its columns, and the effects of levels.

Its form is found on samples, and its coefficients on all rows, so it suits a cohort of any size.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from itr_dask.arrays import Floats
from itr_dask.cohort import Block, Cohort, CohortInfo, uniform
from itr_dask.regression.boxes.grid import BINS
from itr_dask.regression.levels import LevelEffects, Levels, fit_levels, level_margins
from itr_dask.regression.rough_columns import (
    Remainder,
    replacing_rough,
    rough_columns,
    search_parts,
)
from itr_dask.regression.spline.basis import Basis, Factor
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import Draft, SplineFit, fit_spline
from itr_dask.regression.spline.refining import Multipliers, Problem, newton, refine
from itr_dask.regression.spline.shapes import Shape, candidate_shapes

# A category with more levels gets random effects, in place of indicators and boxes.
MOST_PLAIN_LEVELS = BINS
ROWS_FOR_BOXES = 60
# On many rows, boxes are looked for among so many features.
FEW_FEATURES = 14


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

    def rough_shapes(self, part: int) -> list[Factor]:
        found = rough_columns(self.spline).items()
        return [shape for column, shape in found if self.spline.part[column] == part]

    def interacting(self) -> list[int]:
        """The features that clearly matter together with others, those that matter most first."""
        sizes: Counter[int] = Counter()
        columns = zip(self.spline.basis.features(), self.spline.coefficients, strict=True)
        for features, coefficient in compress(columns, self.spline.clear):
            sizes.update(dict.fromkeys(features if len(features) > 1 else (), coefficient**2))
        return [feature for feature, _ in sizes.most_common()]


def pooled_features(info: CohortInfo) -> dict[int, int]:
    """With their numbers of levels."""
    counts = enumerate(len(feature.levels) for feature in info.schema.features)
    return {feature: count for feature, count in counts if count > MOST_PLAIN_LEVELS}


def shapes_for(cohort: Cohort) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical, pooled = cohort.info.schema.categorical, set(pooled_features(cohort.info))
    sample = cohort.sample(cohort.info.size.spline_rows)
    return sample.whole(lambda block: candidate_shapes(block.x, categorical, pooled))


def centred(cohort: Cohort, spec: SplineSpec) -> tuple[Cohort, float]:
    """And the outcome's mean. A fit works in float32, which a large mean would use up."""
    if spec.logistic:
        return cohort, 0.0
    mean = cohort.total(lambda block: block.outcome.sum()) / cohort.count()
    return cohort.map(lambda block: block.having(outcome=block.outcome - mean)), mean


def additive_regression(cohort: Cohort, spec: SplineSpec, multipliers: Multipliers) -> AdditiveFit:
    """Regress Block.outcome on the features."""
    info, problem = cohort.info, Problem(multipliers, spec.logistic)
    wide_rows = info.size.search_rows(cohort.count(), for_rule=spec.rule_from is not None)[0]
    draft = _from_a_sample(cohort, problem, wide_rows, partial(_fit_sample, info, spec, problem))
    fit = _with_levels(cohort, problem, draft) if spec.pools else AdditiveFit(draft.smooth, {})
    if not spec.rough:
        return fit
    given = _given_levels(problem, fit.levels)
    return replace(fit, spline=_searched_closely(cohort, given, fit.spline, spec.rule_from))


def _given_levels(problem: Problem, levels: LevelEffects) -> Problem:
    return replace(problem, offset=lambda b: level_margins(levels, b.x, problem.multipliers(b)))


def _with_levels(cohort: Cohort, problem: Problem, draft: Draft) -> AdditiveFit:
    pooled, parts = pooled_features(cohort.info), int(draft.prior.candidates.part.max()) + 1
    if not pooled:
        return AdditiveFit(draft.smooth, {})

    def refitted(levels: LevelEffects, spline: SplineFit) -> LevelEffects:
        rest = partial(problem.margin, spline)
        return fit_levels(cohort, levels, rest, problem.multipliers, problem.logistic)

    spline = draft.smooth
    levels = refitted({f: np.zeros((count, parts)) for f, count in pooled.items()}, spline)
    if any(table.any() for table in levels.values()):
        # Until now, the spline has stood in for the levels wherever it goes with them.
        spline = refine(cohort, draft, _given_levels(problem, levels)).smooth
        levels = refitted(levels, spline)
        spline = newton(cohort, _given_levels(problem, levels), spline)[0]
        levels = refitted(levels, spline)
    return AdditiveFit(spline, {f: table for f, table in levels.items() if table.any()})


def _from_a_sample(
    cohort: Cohort, problem: Problem, most_rows: int, fit: Callable[[Block], Draft]
) -> Draft:
    """Fit about so many rows in memory, and carry that fit on to all."""
    most_rows = cohort.info.size.bounded_sample(most_rows)
    if cohort.count() <= most_rows:
        return cohort.whole(fit)
    fewer, shift = _evened_out(cohort, most_rows) if problem.logistic else (cohort, 0.0)
    draft = fewer.sample(most_rows).whole(fit)
    return refine(cohort, replace(draft, smooth=draft.smooth.shifted(shift)), problem)


def _evened_out(cohort: Cohort, sample_rows: int) -> tuple[Cohort, float]:
    """Case-control sampling: fewer rows of the common outcome, so that a sample holds enough of
    a rare one. That moves only the intercept (Prentice and Pyke 1979), by the amount returned."""
    rows, ones = cohort.count(), cohort.total(lambda block: float(block.outcome.sum()))
    wanted = max(min(ones, rows - ones), sample_rows / 2)
    kept = np.minimum(1, wanted / np.maximum([rows - ones, ones], 1))
    seed = cohort.info.seed + rows + 1
    fewer = cohort.where(lambda block: uniform(block.row, seed) < kept[block.outcome.astype(int)])
    return fewer, float(np.log(kept[0] / kept[1]))


def _fit_sample(info: CohortInfo, spec: SplineSpec, problem: Problem, block: Block) -> Draft:
    def first_fit(b: Block) -> Draft:
        return fit_spline(spec, b.x, problem.multipliers(b), b.outcome, b.weight)

    rows = Cohort.of(block, info)
    draft = _from_a_sample(rows, problem, info.size.spline_rows, first_fit)
    if spec.known:
        draft = refine(
            rows, draft.with_rough([(each, 0) for each in spec.known], len(block)), problem
        )
    features = sorted(set(range(block.x.shape[1])) - set(pooled_features(info)))
    if len(block) < ROWS_FOR_BOXES or not features or not spec.rough:
        return draft
    left = Remainder.of(problem, draft.smooth, features, block)
    parts = range(spec.rule_from or 0, left.multipliers.shape[1])
    found = search_parts(draft.smooth, info.schema.categorical, features, parts, left)
    rough = [(each.shape, each.part) for each in found]
    return refine(rows, draft.with_rough(rough, len(block)), problem) if rough else draft


def _searched_closely(
    cohort: Cohort, problem: Problem, fit: SplineFit, rule_from: int | None
) -> SplineFit:
    """The few features that matter most leave room for a larger sample, which places the edges
    better and shows fainter boxes."""
    info, size = cohort.info, cohort.info.size
    wide_rows, wanted = size.search_rows(cohort.count(), for_rule=rule_from is not None)
    parts = list(range(rule_from or 0, int(fit.part.max()) + 1))
    features = _leading_features(fit, parts, set(pooled_features(info)))
    if wanted < 1.5 * wide_rows or not features:
        return fit
    fewer, shift = _evened_out(cohort, wanted) if problem.logistic else (cohort, 0.0)
    shifted = replace(problem, offset=lambda block: problem.offset(block) - shift)
    left = fewer.share_of(wanted).blocks.map(partial(Remainder.of, shifted, fit, features))
    search = partial(search_parts, fit, info.schema.categorical, features, parts)
    (found,) = left.joined(Remainder.join).map(search).collect()
    if not (found or any(fit.part[column] in parts for column in rough_columns(fit))):
        return fit
    return newton(cohort, problem, replacing_rough(fit, parts, found))[0]


def _leading_features(fit: SplineFit, parts: Sequence[int], pooled: set[int]) -> list[int]:
    """Those of the parts' boxes and ramps, and then by size: in these parts, or in the rest."""
    sizes: Counter[int] = Counter()
    owners, own = fit.basis.features(), np.isin(fit.part, parts)
    for features, size in zip(owners, fit.coefficients**2 * np.where(own, 1, 1e-3), strict=True):
        sizes.update(dict.fromkeys(set(features) - pooled, size))
    used = {f for column, each in rough_columns(fit).items() if own[column] for f in each.features}
    others = [feature for feature, _ in sizes.most_common() if feature not in used]
    return sorted(used.union(others[: max(FEW_FEATURES - len(used), 2)]))
