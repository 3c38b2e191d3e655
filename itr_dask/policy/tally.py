"""Compare the features of new rows with what the rule saw in training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers
from itr_dask.notices import Notice
from itr_dask.policy.schema import Feature
from itr_dask.problems import quoted
from itr_dask.values import labels

# Shares and spreads from fewer rows than this say little.
FEWEST_ROWS = 30
# A value is far out if it lies this share of the training range beyond either end.
FAR = 0.5
MOST_FAR_OUT = 0.01
MOST_CHANGED = 0.3


@dataclass(frozen=True)
class FeatureTally:
    rows: int
    # For each feature: rows that are missing, of an unseen level, and far out of range.
    counts: Integers
    # For each feature: the sum and the sum of squares, in training standard deviations.
    moments: Floats
    unseen_examples: dict[str, list[str]]

    @staticmethod
    def of(
        features: Sequence[Feature], frame: pd.DataFrame, columns: Sequence[Floats]
    ) -> "FeatureTally":
        """`columns` are the frame's features as `encode_columns` gives them."""
        counts, moments = np.zeros((len(features), 3), dtype=int), np.zeros((len(features), 2))
        examples = {}
        for index, (feature, values) in enumerate(zip(features, columns, strict=True)):
            gaps = np.isnan(values)
            counts[index, 0] = missing = np.count_nonzero(gaps)
            if feature.kind == "category" and missing:
                column = feature.column_in(frame)[gaps]
                unseen = column[labels.encode(column, feature.levels) == labels.UNSEEN]
                counts[index, :2] += -len(unseen), len(unseen)
                examples[feature.name] = list(map(labels.spelling, unseen.unique()[:5]))
            elif feature.kind != "category" and feature.sd > 0:
                present = values[~gaps] if missing else values
                counts[index, 2], moments[index] = _far_and_moments(feature, present)
        return FeatureTally(len(frame), counts, moments, examples)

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
        # Where training had no gaps, the rule has no evidence for even one.
        if missing and (
            not feature.missing_share or (rows >= FEWEST_ROWS and self._emptied(feature, missing))
        ):
            found["newly-missing"] = (
                f"'{name}' is missing in {missing:,} of {rows:,} rows, against "
                f"{feature.missing_share:.0%} in training. The rule has little evidence for "
                "such rows. Check how the column was exported."
            )
        span = "dates" if feature.kind == "time" else f"{feature.low:g} to {feature.high:g}"
        if far > MOST_FAR_OUT * rows:
            found["out-of-range"] = (
                f"In {far:,} of {rows:,} rows, '{name}' lies far outside its training range "
                f"({span}). Check its unit; the rule has no evidence for such values."
            )
        elif _is_bunched(feature, filled, total, squares):
            found["out-of-range"] = (
                f"'{name}' covers only a sliver of its training range ({span}), near zero. "
                "Check its unit."
            )
        return [Notice(code, message, [name]) for code, message in found.items()]

    def spoilt(self, features: Sequence[Feature]) -> dict[str, str]:
        """Features that mostly no longer mean what they did, each with what is wrong with it."""
        found = {
            feature.name: self._damage(feature, *self.counts[index], *self.moments[index])
            for index, feature in enumerate(features)
        }
        return {name: damage for name, damage in found.items() if damage}

    def _damage(
        self, feature: Feature, missing: int, unseen: int, far: int, total: float, squares: float
    ) -> str | None:
        span = f"its training range ({feature.low:g} to {feature.high:g})"
        if self._emptied(feature, missing + unseen):
            what = "is missing or has a new level" if unseen else "is missing"
            share = (missing + unseen) / self.rows
            return f"{what} in {share:.0%} of the rows (in training, {feature.missing_share:.0%})"
        # Dates move on by nature.
        if feature.kind == "number" and far > MOST_CHANGED * self.rows:
            return f"lies far outside {span} in {far / self.rows:.0%} of the rows"
        if _is_bunched(feature, self.rows - missing, total, squares):
            return f"covers only a sliver of {span}"
        return None

    def _emptied(self, feature: Feature, missing: int) -> bool:
        """Whether a large part of the values that training had are gone."""
        had = 1 - feature.missing_share
        return had > 0.1 and 1 - missing / self.rows < (1 - MOST_CHANGED) * had - 1 / np.sqrt(
            self.rows
        )


def _far_and_moments(feature: Feature, values: Floats) -> tuple[int, Floats]:
    slack = FAR * (feature.high - feature.low)
    low, high = feature.low - slack - feature.mean, feature.high + slack - feature.mean
    with np.errstate(over="ignore", invalid="ignore"):
        centred = values - np.float32(feature.mean - feature.offset)
        sums = np.array([centred.sum(), centred @ centred], dtype=float)
        far = np.count_nonzero((centred < low) | (centred > high))
    return int(far), sums / [feature.sd, feature.sd**2]


def _is_bunched(feature: Feature, rows: int, total: float, squares: float) -> bool:
    """In a larger unit, values bunch up near zero, which may well be inside the range."""
    if rows < FEWEST_ROWS or not feature.sd:
        return False
    shift = total / rows
    spread = np.sqrt(max(squares / rows - shift**2, 0))
    return bool(1e-4 < spread < 0.03 and abs(shift + feature.mean / feature.sd) < 0.1)
