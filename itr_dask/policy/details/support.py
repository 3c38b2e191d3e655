"""Did training have patients like this one, on every arm?

A row is not supported if it has a value that training lacked, or a pair of values, or if such
patients hardly ever got one of the arms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Mask
from itr_dask.policy.schema import MOST_PLAIN_LEVELS, Feature
from itr_dask.values import labels

# A value is new if it lies this share of the training range away from all training values.
SLACK = 0.1


@dataclass(frozen=True)
class Stretch:
    """A feature's encoded values above `low`, up to `high`."""

    feature: int
    low: float
    high: float

    def holds(self, columns: Sequence[Floats]) -> Mask:
        return np.asarray((columns[self.feature] > self.low) & (columns[self.feature] <= self.high))


@dataclass(frozen=True)
class Support:
    """Models store this."""

    # For each arm.
    least_propensities: tuple[float, ...]
    # The numbers and dates whose range counts.
    bounded: tuple[int, ...]
    # Regions without training rows. Each is where one or two stretches hold.
    empty: tuple[tuple[Stretch, ...], ...]

    def covers(
        self,
        features: Sequence[Feature],
        frame: pd.DataFrame,
        columns: Sequence[Floats],
        propensity: Floats,
        allowed: Mask,
    ) -> Mask:
        """`columns` are the frame's features as `encode_columns` gives them. A forbidden arm needs
        no support."""
        is_rare = propensity <= self.least_propensities
        new = np.asarray((is_rare & allowed if allowed.shape[1] else is_rare).any(axis=1))
        for feature, column in zip(features, columns, strict=True):
            # Among many levels, a new one is ordinary, and the rule gives it the average effect.
            if len(feature.levels) > MOST_PLAIN_LEVELS or not (gaps := np.isnan(column)).any():
                continue
            if not feature.missing_share:
                new |= gaps
            elif feature.kind == "category":
                codes = labels.encode(frame[feature.name][gaps], feature.levels)
                new[gaps] |= codes == labels.UNSEEN
        for index in self.bounded:
            feature = features[index]
            middle = np.float32((feature.low + feature.high) / 2 - feature.offset)
            new |= np.abs(columns[index] - middle) > (0.5 + SLACK) * (feature.high - feature.low)
        for region in self.empty:
            new |= np.all([stretch.holds(columns) for stretch in region], axis=0)
        return ~new
