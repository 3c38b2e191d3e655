"""How the features moved between the training cohorts of two versions."""

from collections import defaultdict

from itr_dask.policy import Feature, Schema
from itr_dask.results.rulings import Drift
from itr_dask.values import labels


def feature_drift(old: Schema, new: Schema) -> list[Drift]:
    """For each feature of both, the largest shift first."""
    before = {(feature.name, feature.kind): feature for feature in old.features}
    drift = [
        Drift(feature.name, _shift(earlier, feature), feature.missing_share - earlier.missing_share)
        for feature in new.features
        if (earlier := before.get((feature.name, feature.kind)))
    ]
    return sorted(drift, key=lambda each: -abs(each.shift))


def _shift(old: Feature, new: Feature) -> float:
    """For a number, the change of its mean in standard deviations. For a category, the share of
    rows that would have to change level."""
    if new.kind != "category":
        return (new.mean - old.mean) / (old.sd or new.sd or 1.0)
    change: dict[str, float] = defaultdict(float)
    for sign, feature in ((-1, old), (1, new)):
        for level, share in zip(feature.levels, feature.level_shares, strict=True):
            change[labels.key(level)] += sign * share
    return sum(map(abs, change.values())) / 2
