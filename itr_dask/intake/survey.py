"""The first pass over a table: everything needed to check it and to fix its schema."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.cohort import Effort
from itr_dask.intake.admission import Admission
from itr_dask.intake.clusters import ClusterProfile
from itr_dask.intake.profiles import MANY_NUMBERS, LevelProfile, NumberProfile, SmallestHashes
from itr_dask.intake.roles import Roles
from itr_dask.intake.row_sample import RowSample
from itr_dask.policy import Feature
from itr_dask.policy.tally import FeatureTally
from itr_dask.problems import InputError, quoted
from itr_dask.tables import Kind
from itr_dask.values import labels
from itr_dask.values.hashing import label_hashes
from itr_dask.values.labels import is_blank
from itr_dask.values.numbers import days, numbers

MOST_OUTCOME_CODES = 30


def sampling_weights(frame: pd.DataFrame, roles: Roles) -> Floats:
    if roles.weight is None:
        return np.ones(len(frame))
    weights = numbers(frame[roles.weight]).astype(np.float64)
    wrong = weights[~(np.isfinite(weights) & (weights >= 0))]
    if len(wrong):
        found = "a missing value" if np.isnan(wrong[0]) else f"the value {wrong[0]:g}"
        raise InputError(
            f"The weight column '{roles.weight}' has {found}. Weights must be finite and not "
            "negative: correct those rows, or leave them out with --where."
        )
    return weights


def _further_profile(column: pd.Series) -> NumberProfile:
    try:
        return NumberProfile.of(numbers(column))
    except InputError:
        raise InputError(
            f"The further outcome '{column.name}' must hold numbers, or yes and no, but has "
            f"{quoted(labels.count(column))}. Write 1 and 0 for an event and for none."
        ) from None


@dataclass(frozen=True)
class Survey:
    dropped: Counter[str]
    # One entry for each partition, in order: its admitted rows by spelling of the arm.
    partitions: list[Counter[str]]
    # This and the profiles are of the rows that have an outcome.
    rows: int
    treatment: LevelProfile
    weight_by_arm: Counter[str]
    numbers: Mapping[str, NumberProfile]
    levels: Mapping[str, LevelProfile]
    clusters: ClusterProfile | None
    ids: SmallestHashes
    # Of the features of a rule that was fitted earlier, in every eligible row.
    tally: FeatureTally
    sample: RowSample
    # These two are of all admitted rows.
    subgroups: Mapping[str, LevelProfile]
    further: Mapping[str, NumberProfile]

    @staticmethod
    def of(
        frame: pd.DataFrame,
        admit: Admission,
        kinds: Mapping[str, Kind],
        known: Sequence[Feature],
        subgroups: Mapping[str, Kind],
        further: Sequence[str],
    ) -> "Survey":
        """`kinds` lists the outcome and the features, and `known` an earlier rule's features."""
        eligible = admit.eligible(frame) if known else frame
        tally = FeatureTally.of(known, eligible)
        roles, admitted = admit.roles, admit(frame)
        everyone, frame = admitted.frame, admitted.observed_rows
        treatment = everyone[roles.treatment]
        arms = LevelProfile.of(treatment)
        weights = sampling_weights(everyone, roles)
        weight_by_arm: Counter[str] = Counter()
        if not arms.overflowed:
            codes, spellings = labels.factorize(treatment)
            for code, weight in enumerate(np.bincount(codes, weights)):
                weight_by_arm[spellings[code]] += weight
        number_profiles = {
            name: NumberProfile.of(days(frame[name]) if kind == "time" else numbers(frame[name]))
            for name, kind in kinds.items()
            if kind != "text"
        }
        level_profiles = {
            name: LevelProfile.of(frame[name]) for name, kind in kinds.items() if kind == "text"
        }
        if roles.outcome not in level_profiles:
            # A numeric outcome may be codes, such as 1 and 2.
            level_profiles[roles.outcome] = LevelProfile.if_few(
                frame[roles.outcome], MOST_OUTCOME_CODES
            )
        groups = {
            name: LevelProfile.of(everyone[name])
            if kind == "text"
            else LevelProfile.if_few(everyone[name], MANY_NUMBERS)
            for name, kind in subgroups.items()
        }
        clusters = None
        if roles.cluster:
            clusters = ClusterProfile.of(everyone[roles.cluster], treatment, admitted.observed)
        ids = frame[roles.id] if roles.id else pd.Series([], dtype=int)
        return Survey(
            admitted.dropped,
            [arms.counts],
            len(frame),
            arms if frame is everyone else LevelProfile.of(frame[roles.treatment]),
            weight_by_arm,
            number_profiles,
            level_profiles,
            clusters,
            SmallestHashes.of(label_hashes(ids[~is_blank(ids)]), Effort.check_rows),
            tally,
            RowSample.of(frame),
            groups,
            {name: _further_profile(everyone[name]) for name in further},
        )

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            self.dropped + other.dropped,
            self.partitions + other.partitions,
            self.rows + other.rows,
            self.treatment + other.treatment,
            self.weight_by_arm + other.weight_by_arm,
            {name: profile + other.numbers[name] for name, profile in self.numbers.items()},
            {name: profile + other.levels[name] for name, profile in self.levels.items()},
            self.clusters + other.clusters if self.clusters and other.clusters else None,
            self.ids + other.ids,
            self.tally + other.tally,
            self.sample + other.sample,
            {name: profile + other.subgroups[name] for name, profile in self.subgroups.items()},
            {name: profile + other.further[name] for name, profile in self.further.items()},
        )
