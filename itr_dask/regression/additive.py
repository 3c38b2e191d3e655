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
from itr_dask.cohort import Dataset, ExampleSet, Setting
from itr_dask.engine import Examples
from itr_dask.policy.schema import MOST_PLAIN_LEVELS
from itr_dask.policy.terms.basis import Basis, Factor
from itr_dask.policy.terms.levels import Levels
from itr_dask.policy.terms.shape import Shape
from itr_dask.regression.levels import LevelEffects, fit_levels, level_margins
from itr_dask.regression.rough_columns import (
    Remainder,
    replacing_rough,
    rough_columns,
    search_parts,
)
from itr_dask.regression.spline.candidates import SplineSpec
from itr_dask.regression.spline.model import Draft, SplineFit, fit_spline
from itr_dask.regression.spline.refining import margins, newton, refine
from itr_dask.regression.spline.shapes import candidate_shapes
from itr_dask.runtime.resuming import resumable
from itr_dask.values.hashing import uniform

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


def pooled_features(info: Setting) -> dict[int, int]:
    """With their numbers of levels."""
    counts = enumerate(len(feature.levels) for feature in info.features)
    return {feature: count for feature, count in counts if count > MOST_PLAIN_LEVELS}


def shapes_for(dataset: ExampleSet) -> list[Shape]:
    """They depend on the features alone, so all folds can share them."""
    categorical, pooled = dataset.info.categorical, set(pooled_features(dataset.info))
    sample = dataset.sample(dataset.info.effort.spline_rows)
    return sample.whole(lambda examples: candidate_shapes(examples.x, categorical, pooled))


def centred(dataset: ExampleSet, spec: SplineSpec) -> tuple[ExampleSet, float]:
    """And the target's mean. A fit works in float32, which a large mean would use up."""
    if spec.logistic:
        return dataset, 0.0
    mean = dataset.total(lambda examples: examples.target.sum()) / dataset.count()
    return dataset.map(lambda examples: examples.having(target=examples.target - mean)), mean


@resumable
def additive_regression(dataset: ExampleSet, spec: SplineSpec) -> AdditiveFit:
    """With a function of the features for each of the examples' multipliers."""
    info = dataset.info
    wide_rows = info.effort.search_rows(dataset.count(), for_rule=spec.rule_from is not None)[0]
    draft = _from_a_sample(dataset, spec, wide_rows, partial(_fit_sample, info, spec))
    pooled = pooled_features(info) if spec.pools else {}
    parts = draft.prior.candidates.part.max() + 1

    def refitted(levels: LevelEffects, spline: SplineFit) -> LevelEffects:
        rest = dataset.map(lambda examples: examples.having(offset=margins(spline, examples)))
        return fit_levels(rest, levels, spec.logistic) if levels else {}

    levels = refitted({f: np.zeros((count, parts)) for f, count in pooled.items()}, draft.smooth)
    spline, sways = draft.smooth, any(table.any() for table in levels.values())
    given = dataset.map(partial(_given_levels, levels, 0.0))
    if sways:
        # Until now, the spline has stood in for the levels wherever it goes with them.
        draft = replace(draft, smooth=newton(given.share_of(wide_rows), spline, spec.logistic))
    if sways or dataset.count() > wide_rows:
        spline = refine(given, draft).smooth
        levels = refitted(levels, spline)
    closer = _searched_closely(dataset, spec, AdditiveFit(spline, levels)) if spec.rough else None
    # With many rows for each level, one more round of backfitting changes nothing.
    if closer or (sways and not info.effort.is_large):
        given = dataset.map(partial(_given_levels, levels, 0.0))
        spline = newton(given, closer or spline, spec.logistic)
        levels = levels if info.effort.is_large else refitted(levels, spline)
    return AdditiveFit(spline, {f: table for f, table in levels.items() if table.any()})


def _given_levels(levels: LevelEffects, shift: float, examples: Examples) -> Examples:
    return examples.having(offset=level_margins(levels, examples.x, examples.factors) - shift)


def _from_a_sample(
    dataset: ExampleSet, spec: SplineSpec, most_rows: int, fit: Callable[[Examples], Draft]
) -> Draft:
    """Fit about so many rows in memory."""
    if dataset.count() <= most_rows:
        return dataset.whole(fit)
    fewer, shift = _evened_out(dataset, most_rows) if spec.logistic else (dataset, 0.0)
    draft = fewer.sample(most_rows).whole(fit)
    return replace(draft, smooth=draft.smooth.shifted(shift))


def _evened_out(dataset: ExampleSet, sample_rows: int) -> tuple[ExampleSet, float]:
    """Case-control sampling: fewer rows of the common outcome, so that a sample holds enough of
    a rare one. That moves only the intercept (Prentice and Pyke 1979), by the amount returned."""
    rows, ones = dataset.count(), dataset.total(lambda examples: float(examples.target.sum()))
    wanted = max(min(ones, rows - ones), sample_rows / 2)
    kept = np.minimum(1, wanted / np.maximum([rows - ones, ones], 1))
    seed = dataset.info.seed + rows + 1
    fewer = dataset.where(
        lambda examples: uniform(examples.row, seed) < kept[examples.target.astype(int)]
    )
    return fewer, float(np.log(kept[0] / kept[1]))


def _fit_sample(info: Setting, spec: SplineSpec, examples: Examples) -> Draft:
    def first_fit(few: Examples) -> Draft:
        return fit_spline(spec, few.x, few.factors, few.target, few.weight)

    def with_rough(draft: Draft, columns: list[tuple[Factor, int]]) -> Draft:
        draft = draft.with_rough(columns, count)
        return refine(rows, replace(draft, smooth=newton(rows, draft.smooth, spec.logistic)))

    assert examples.offset is None, "The additive model uses the offset for its own levels."
    rows, count = Dataset.of(examples, info), len(examples)
    few = info.effort.bounded_sample(info.effort.spline_rows)
    draft = _from_a_sample(rows, spec, few, first_fit)
    if spec.known or count > few:
        draft = with_rough(draft, [(each, 0) for each in spec.known])
    features = sorted(set(range(examples.x.shape[1])) - set(pooled_features(info)))
    if count < ROWS_FOR_BOXES or not features or not spec.rough:
        return draft
    left = Remainder.of(draft.smooth, spec.logistic, features, examples)
    parts = range(spec.rule_from or 0, left.multipliers.shape[1])
    found = search_parts(draft.smooth, info.categorical, features, parts, left)
    return with_rough(draft, [(each.shape, each.part) for each in found]) if found else draft


def _searched_closely(
    dataset: ExampleSet, spec: SplineSpec, model: AdditiveFit
) -> SplineFit | None:
    """The few features that matter most leave room for a larger sample, which places the edges
    better and shows fainter boxes. The coefficients are only a start."""
    info, fit, logistic = dataset.info, model.spline, spec.logistic
    wide_rows, wanted = info.effort.search_rows(dataset.count(), spec.rule_from is not None)
    parts = list(range(spec.rule_from or 0, int(fit.part.max()) + 1))
    features = _leading_features(fit, parts, set(pooled_features(info)))
    if wanted < 1.5 * wide_rows or not features:
        return None
    fewer, shift = _evened_out(dataset, wanted) if logistic else (dataset, 0.0)
    sample = fewer.share_of(wanted).map(partial(_given_levels, model.levels, shift))
    left = sample.blocks.map(partial(Remainder.of, fit, logistic, features))
    search = partial(search_parts, fit, info.categorical, features, parts)
    (found,) = left.joined(Remainder.join).map(search).collect()
    changes = found or any(fit.part[column] in parts for column in rough_columns(fit))
    return replacing_rough(fit, parts, found) if changes else None


def _leading_features(fit: SplineFit, parts: Sequence[int], pooled: set[int]) -> list[int]:
    """Those of the parts' boxes and ramps, and then by size: in these parts, or in the rest."""
    sizes: Counter[int] = Counter()
    owners, own = fit.basis.features(), np.isin(fit.part, parts)
    for features, size in zip(owners, fit.coefficients**2 * np.where(own, 1, 1e-3), strict=True):
        sizes.update(dict.fromkeys(set(features) - pooled, size))
    used = {f for column, each in rough_columns(fit).items() if own[column] for f in each.features}
    others = [feature for feature, _ in sizes.most_common() if feature not in used]
    return sorted(used.union(others[: max(FEW_FEATURES - len(used), 2)]))
