"""Compare the features of new rows with what the rule saw in training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.cohort import labels
from itr_dask.cohort.schema import Feature
from itr_dask.problems import Notice, quoted

# Shares and spreads from fewer rows than this say little.
FEWEST_ROWS = 30
# A value is far out if it lies this share of the training range beyond either end.
FAR = 0.5
MOST_FAR_OUT = 0.01
MOST_NEWLY_MISSING = 0.5


@dataclass(frozen=True)
class FeatureTally:
    rows: int
    # For each feature: rows that are missing, of an unseen level, and far out of range.
    counts: Integers
    # For each feature: the sum and the sum of squares, in training standard deviations.
    moments: Floats
    unseen_examples: dict[str, list[str]]

    @staticmethod
    def of(features: Sequence[Feature], frame: pd.DataFrame, x: Floats) -> "FeatureTally":
        counts, moments = np.zeros((len(features), 3), dtype=int), np.zeros((len(features), 2))
        examples = {}
        centre = np.array([f.mean - f.offset for f in features], dtype=np.float32)
        centred = x - centre
        gaps = np.isnan(centred)
        if gaps.any():
            counts[:, 0] = gaps.sum(axis=0)
            centred[gaps] = 0
        with np.errstate(over="ignore"):
            sums = np.column_stack([centred.sum(axis=0), np.einsum("ij,ij->j", centred, centred)])
        lowest, highest = centred.min(axis=0, initial=0), centred.max(axis=0, initial=0)
        for index, feature in enumerate(features):
            if feature.kind == "category" and counts[index, 0]:
                column = frame[feature.name][gaps[:, index]]
                unseen = column[labels.encode(column, feature.levels) == labels.UNSEEN]
                counts[index, :2] += -len(unseen), len(unseen)
                examples[feature.name] = list(map(labels.spelling, unseen.unique()[:5]))
            elif feature.kind != "category" and feature.sd > 0:
                slack = FAR * (feature.high - feature.low)
                low, high = feature.low - slack - feature.mean, feature.high + slack - feature.mean
                if lowest[index] < low or highest[index] > high:
                    values = centred[:, index]
                    counts[index, 2] = ((values < low) | (values > high)).sum()
                moments[index] = sums[index] / [feature.sd, feature.sd**2]
        return FeatureTally(len(x), counts, moments, examples)

    def __add__(self, other: "FeatureTally") -> "FeatureTally":
        examples = {
            name: sorted({*self.unseen_examples.get(name, []), *found})[:5]
            for name, found in (self.unseen_examples | other.unseen_examples).items()
        }
        counts, moments = self.counts + other.counts, self.moments + other.moments
        return FeatureTally(self.rows + other.rows, counts, moments, examples)

    def notices(self, features: Sequence[Feature]) -> list[Notice]:
        return [
            notice
            for index, feature in enumerate(features)
            for notice in self._about(feature, *self.counts[index], *self.moments[index])
        ]

    def _about(
        self, feature: Feature, missing: int, unseen: int, far: int, total: float, squares: float
    ) -> list[Notice]:
        name, rows, filled = feature.name, self.rows, self.rows - missing
        found = {}
        if unseen:
            found["unseen-category"] = (
                f"In {unseen:,} of {rows:,} rows, '{name}' has a level that training never saw, "
                f"such as {quoted(self.unseen_examples[name])}. It counts as missing."
            )
        surprising = rows >= FEWEST_ROWS or not feature.missing_share
        emptied = missing == rows and feature.missing_share < 0.9
        if missing and surprising and (emptied or self._gaps_grew(feature, missing)):
            found["newly-missing"] = (
                f"'{name}' is missing in {missing:,} of {rows:,} rows, against "
                f"{feature.missing_share:.0%} in training. Check how the column was exported."
            )
        span = "dates" if feature.kind == "time" else f"{feature.low:g} to {feature.high:g}"
        if far > MOST_FAR_OUT * rows:
            found["out-of-range"] = (
                f"In {far:,} of {rows:,} rows, '{name}' lies far outside its training range "
                f"({span}). Check its unit; the rule has no evidence for such values."
            )
        elif filled >= FEWEST_ROWS and feature.sd > 0:
            # In a larger unit, values bunch up near zero, which may well be inside the range.
            shift = total / filled
            spread = np.sqrt(max(squares / filled - shift**2, 0))
            near_zero = abs(shift + feature.mean / feature.sd) < 0.1
            if 1e-4 < spread < 0.03 and near_zero:
                found["out-of-range"] = (
                    f"'{name}' covers only a sliver of its training range ({span}), near zero. "
                    "Check its unit."
                )
        return [Notice(code, message) for code, message in found.items()]

    def _gaps_grew(self, feature: Feature, missing: int) -> bool:
        return missing / self.rows > feature.missing_share + MOST_NEWLY_MISSING
