"""What one pass over new rows keeps, to compare them with training: counts, and a small sample."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Integers, Mask, RowArrays
from itr_dask.notices import Notice
from itr_dask.policy.faults import Column, Finding, exceeds, rescaled, with_leeway
from itr_dask.policy.profile import Known
from itr_dask.policy.schema import Feature, encode_columns
from itr_dask.problems import quoted
from itr_dask.values import labels

# A share in the sample is then right to about a point. Wide rows get fewer.
MOST_ROWS, FEWEST_ROWS, MOST_VALUES = 2_000, 400, 400_000
# A value is far out if it lies this share of the training range beyond either end.
FAR, MOST_FAR_OUT = 0.5, 0.01


@dataclass(frozen=True)
class Encoded:
    """The columns of some rows."""

    columns: Sequence[Floats]
    # For the categories that have any, by number: the rows with a level that training never saw.
    unseen: dict[int, Mask]

    @staticmethod
    def of(features: Sequence[Feature], frame: pd.DataFrame) -> "Encoded":
        columns = encode_columns(features, frame)
        unseen: dict[int, Mask] = {}
        for index, (feature, values) in enumerate(zip(features, columns, strict=True)):
            if feature.kind == "category" and (rows := np.isnan(values)).any():
                codes = labels.encode(feature.column_in(frame)[rows], feature.levels)
                rows[rows] = codes == labels.UNSEEN
                unseen |= {index: rows} if rows.any() else {}
        return Encoded(columns, unseen)


@dataclass(frozen=True)
class Sample(RowArrays):
    """The rows with the lowest keys, which are uniform. So two samples make one."""

    key: Floats
    x: Floats
    unseen: Mask
    allowed: Mask

    @staticmethod
    def of(encoded: Encoded, allowed: Mask) -> "Sample":
        rows, width = len(allowed), len(encoded.columns)
        random, size = np.random.default_rng(rows), min(rows, _sample_size(width))
        picked = random.choice(rows, size, replace=False)
        unseen = np.zeros((size, width), dtype=bool)
        for index, own in encoded.unseen.items():
            unseen[:, index] = own[picked]
        x = np.array([each[picked] for each in encoded.columns], np.float32).reshape(width, size).T
        keys = random.exponential(size=size).cumsum() / max(rows, 1)
        return Sample(keys, x, unseen, allowed[picked])

    def __add__(self, other: "Sample") -> "Sample":
        both = Sample.join([self, other])
        return both[np.argsort(both.key)[: _sample_size(both.x.shape[1])]]

    def columns(self, known: Sequence[Known], filtered: Collection[str] = ()) -> list[Column]:
        return [
            Column(own, values, float(unseen.mean()), own.feature.name in filtered)
            for own, values, unseen in zip(known, self.x.T, self.unseen.T, strict=False)
            if len(self)
        ]


def _sample_size(width: int) -> int:
    return min(max(MOST_VALUES // max(width, 1), FEWEST_ROWS), MOST_ROWS)


@dataclass(frozen=True)
class FeatureTally:
    rows: int
    # For each feature: rows that are missing, of an unseen level, and far out of range.
    counts: Integers
    unseen_examples: dict[str, list[str]]
    sample: Sample

    @staticmethod
    def of(
        features: Sequence[Feature],
        frame: pd.DataFrame,
        encoded: Encoded | None = None,
        allowed: Mask | None = None,
    ) -> "FeatureTally":
        encoded = encoded or Encoded.of(features, frame)
        counts, examples = np.zeros((len(features), 3), dtype=int), {}
        for index, (feature, values) in enumerate(zip(features, encoded.columns, strict=True)):
            counts[index] = np.count_nonzero(np.isnan(values)), 0, _far_out(feature, values)
        for index, rows in encoded.unseen.items():
            counts[index, :2] += -rows.sum(), rows.sum()
            name = features[index].name
            examples[name] = list(map(labels.spelling, frame[name][rows].unique()[:5]))
        allowed = np.empty((len(frame), 0), dtype=bool) if allowed is None else allowed
        return FeatureTally(len(frame), counts, examples, Sample.of(encoded, allowed))

    def __add__(self, other: "FeatureTally") -> "FeatureTally":
        examples = {
            name: sorted({*self.unseen_examples.get(name, []), *found})[:5]
            for name, found in (self.unseen_examples | other.unseen_examples).items()
        }
        counts, sample = self.counts + other.counts, self.sample + other.sample
        return FeatureTally(self.rows + other.rows, counts, examples, sample)

    def notices(self, known: Sequence[Known]) -> list[Notice]:
        """About rows, however few, for which the rule has no evidence."""
        columns = self.sample.columns(known)
        return [
            notice
            for column, counts in zip(columns, self.counts.tolist(), strict=False)
            for notice in self._about(column.known.feature, counts, rescaled(column, columns))
        ]

    def _about(self, feature: Feature, counts: list[int], unit: Finding) -> list[Notice]:
        missing, unseen, far = counts
        name, rows, usual, found = feature.name, self.rows, feature.missing_share, {}
        if unseen:
            found["unseen-category"] = (
                f"In {unseen:,} of {rows:,} rows, '{name}' has a level that training never saw, "
                f"such as {quoted(self.unseen_examples[name])}. It counts as missing."
            )
        # Where training had no gaps, the rule has no evidence for even one.
        if missing and (not usual or exceeds(missing / rows, with_leeway(usual), rows)):
            found["newly-missing"] = (
                f"'{name}' is missing in {missing:,} of {rows:,} rows, against {usual:.0%} in "
                "training. The rule has little evidence for such rows. Check how the column was "
                "exported."
            )
        if far > MOST_FAR_OUT * rows:
            span = "dates" if feature.kind == "time" else f"{feature.low:g} to {feature.high:g}"
            found["out-of-range"] = (
                f"In {far:,} of {rows:,} rows, '{name}' lies far outside its training range "
                f"({span}). Check its unit; the rule has no evidence for such values."
            )
        elif unit:
            found["out-of-range"] = f"'{name}' {unit[1]}."
        return [Notice(code, message, [name]) for code, message in found.items()]


def _far_out(feature: Feature, values: Floats) -> int:
    if not feature.sd:
        return 0
    slack = FAR * (feature.high - feature.low)
    with np.errstate(over="ignore"):
        low, high = (np.r_[feature.low - slack, feature.high + slack] - feature.offset).astype(
            np.float32
        )
    return int(np.count_nonzero(values < low) + np.count_nonzero(values > high))
