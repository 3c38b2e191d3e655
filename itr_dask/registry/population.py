"""Does a new cohort still cover the patients that the current version was trained for?

A rule from half of the population can beat the current one on that half, and fail the rest.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from itr_dask.arrays import Floats, Integers
from itr_dask.intake.row_sample import RowSample
from itr_dask.model.rule import FittedRule
from itr_dask.policy import Feature
from itr_dask.policy.schema import as_rows, encode_columns

# For each numeric feature: the edges between its bins, and the share of rows in each bin.
Histograms = dict[str, tuple[list[float], list[float]]]
MOST_BINS, BIN_ROWS = 20, 60
# A bin is lost if it has under this part of the rows that it should. So many must be expected.
LOST_BELOW, FEWEST_EXPECTED = 0.35, 8
# The share of the old cohort that may be lost; and in standard errors, what shows that it is.
MOST_LOST, BEYOND_CHANCE = 0.095, 5.0


@dataclass(frozen=True)
class LostPatients:
    # None for those to whom the current version gives a certain arm.
    column: str | None
    # None if it is not known.
    share: float | None


def histograms_of(features: Sequence[Feature], sample: RowSample) -> Histograms:
    histograms = {}
    for feature, column in zip(features, encode_columns(features, sample.frame), strict=True):
        if feature.kind == "number" and len(values := column[~np.isnan(column)]):
            bins = int(np.clip(len(values) // BIN_ROWS, 2, MOST_BINS))
            edges = np.unique(np.quantile(values, np.arange(1, bins) / bins, method="lower"))
            shares = _counts(edges, values) / len(values)
            histograms[feature.name] = edges.tolist(), shares.tolist()
    return histograms


def _counts(edges: Floats, values: Floats) -> Integers:
    return np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)


def find_lost_patients(
    rule: FittedRule, histograms: Histograms | None, sample: RowSample, matter: Collection[str]
) -> LostPatients | None:
    """`matter` holds the features that the rule depends on. Dates move on by nature."""
    features, growth = rule.record.schema.features, sample.population / rule.summary.data.rows
    columns, losses = encode_columns(features, sample.frame), []
    for feature, column in zip(features, columns, strict=True):
        values = column[~np.isnan(column)]
        # Among thousands of prescribers or postcodes, some always come and go.
        turns_over = feature.needs_pooling and feature.name not in matter
        if feature.kind == "time" or turns_over or not len(values):
            continue
        if feature.kind == "category":
            counts = np.bincount(values.astype(int), minlength=len(feature.levels))
            losses.append(
                (_lost_share(np.array(feature.level_shares), counts, growth), feature.name)
            )
            continue
        raw = values.astype(float) + feature.offset
        # Values that moved on, as a year or a price does, are drift and not a loss.
        if (
            feature.name not in matter
            and np.mean((raw < feature.low) | (raw > feature.high)) > 0.05
        ):
            continue
        if histograms is None:
            if _is_cut_off(feature, raw):
                return LostPatients(feature.name, None)
        elif feature.name in histograms:
            edges, shares = map(np.array, histograms[feature.name])
            losses.append((_lost_share(shares, _counts(edges, values), growth), feature.name))
    share, name = max(losses, default=(0.0, ""))
    if share > MOST_LOST:
        return LostPatients(name, share)
    if rule.record.roles.weight or not rule.summary.data.arms:
        return None
    shares = np.array(list(rule.summary.shares.values()))
    sent = np.bincount(
        rule.known.advise(as_rows(columns), sample.frame).action.astype(int), minlength=len(shares)
    )
    share = _lost_share(shares, sent, growth)
    return LostPatients(None, share) if share > MOST_LOST else None


def _lost_share(old: Floats, counts: Integers, growth: float) -> float:
    """A cohort that grew by taking in other kinds of patient has lost nobody."""
    shares = old / old.sum()
    expected = shares * counts.sum() / max(growth, 1)
    lost = (counts < LOST_BELOW * expected) & (expected >= FEWEST_EXPECTED)
    shortfall = (expected - counts)[lost].sum()
    sure = shortfall > BEYOND_CHANCE * np.sqrt(expected[lost].sum())
    return float(shares[lost].sum()) if sure else 0.0


def _is_cut_off(feature: Feature, values: Floats) -> bool:
    """For registry format 1, which has only the mean and spread to go by."""
    shift = abs(values.mean() - feature.mean)
    return bool(
        len(values) >= 50 and values.std() < 0.75 * feature.sd and shift > 0.45 * feature.sd
    )
