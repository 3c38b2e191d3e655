"""The second pass over a table: turn each partition into a block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes, Integers, Mask
from itr_dask.cohort import CohortInfo
from itr_dask.cohort.block import KNOWN, Block, Outcome
from itr_dask.cohort.folds import shuffled
from itr_dask.cohort.follow_up import FOLLOWED_TO_HORIZON, FollowUp
from itr_dask.cohort.stage import Stage
from itr_dask.intake.admission import Admission, exposures
from itr_dask.intake.clusters import Clusters
from itr_dask.intake.known_rule import KnownRule
from itr_dask.intake.outcome import OutcomeCoding
from itr_dask.intake.propensity import Propensity
from itr_dask.intake.questions import Questions, encode_further
from itr_dask.intake.roles import Roles
from itr_dask.intake.stages import StageLayout, encode_course
from itr_dask.intake.survey import sampling_weights
from itr_dask.policy import Feature
from itr_dask.policy.schema import encode_features
from itr_dask.problems import InputError
from itr_dask.values import labels
from itr_dask.values.hashing import content_hashes, label_hashes, mix, stored_hashes
from itr_dask.values.numbers import finite_numbers, numbers


@dataclass(frozen=True)
class Encoder:
    admit: Admission
    info: CohortInfo
    outcome: OutcomeCoding
    propensity: Propensity
    clusters: Clusters | None
    mean_weight: float
    rule: KnownRule | None
    questions: Questions
    strata: Sequence[str]
    # Every decision of a course, or none.
    stages: tuple[StageLayout, ...]

    @property
    def roles(self) -> Roles:
        return self.admit.roles

    def __call__(self, frame: pd.DataFrame, before: Integers, expected: Integers) -> Block:
        """`before` and `expected` count rows by group: in earlier partitions, and in this one."""
        roles, info = self.roles, self.info
        admitted = self.admit(frame)
        frame, observed = admitted.frame, admitted.observed
        group = labels.encode(frame[roles.treatment], info.labels).astype(np.int8)
        if not (kept := observed | (group >= 0)).all():
            frame, observed, group = frame[kept], observed[kept], group[kept]
        if (group < 0).any() or (np.bincount(group, minlength=info.groups) != expected).any():
            raise InputError(
                "The data changed while it was being read. Wait until it is fully written; "
                "persist a Dask frame that is built by random sampling."
            )
        frame = _tidied(frame, observed, info.features)
        x = encode_features(info.features, frame)
        outcome, status = np.zeros(len(group)), np.full(len(group), FOLLOWED_TO_HORIZON, np.int8)
        outcome[observed], status[observed] = self.outcome.encode(admitted.observed_rows, roles)
        unit: Integers
        if self.clusters:
            cluster = self.clusters.number(frame[roles.cluster])
            unit = cluster.astype(np.int64)
        else:
            cluster, unit = np.zeros(len(group), dtype=np.int32), self._units(group, before)
        # By label, since another rule may number the arms differently.
        hashed = stored_hashes(pd.Series(info.labels))
        received = content_hashes(np.where(observed, outcome, np.nan)[:, None]) + hashed[group]
        whole = np.int32 if info.placement.rows < 2**30 else np.int64
        unknown, scaled = np.empty((len(group), 0)), outcome / info.outcome.unit
        rivals, known_hashes = (
            self.questions.rivals(frame, self.admit.reading, info.labels),
            unknown.astype(np.uint64),
        )
        if self.rule:
            known_x = encode_features(self.rule.schema.features, frame)
            rivals[KNOWN] = self.rule.advise(known_x, frame)
            known_hashes = _hashes(known_x, received, frame, self.rule.id)
        allowed = self.admit.conditions.allowed(frame)
        propensity = self.propensity.propensities(frame, group, info.groups, allowed)
        follow_up = None
        if self.outcome.horizon is not None:
            time = scaled * info.outcome.unit
            follow_up = FollowUp.of(time, status, self.admit.clock.entries(frame))
        return Block(
            row=(before.sum() + np.arange(len(group))).astype(whole),
            unit=shuffled(unit, info.strata, info.seed).astype(whole),
            weight=sampling_weights(frame, roles) / self.mean_weight,
            cluster=cluster,
            hashes=_hashes(x[:, : info.visible], received, frame, roles.id),
            stage=Stage(x, self.admit.reading.action(frame, group), propensity, allowed),
            outcome=Outcome(scaled, observed.astype(np.float32), unknown),
            further={name: encode_further(frame[name], own) for name, own in info.further.items()},
            follow_up=follow_up,
            subgroups=self.questions.subgroups(frame),
            advice=None,
            rivals=rivals,
            known_hashes=known_hashes,
            stratum=_stratum(frame, self.strata) if self.strata else None,
            exposure=np.nan_to_num(exposures(frame, roles.exposure)) if roles.exposure else None,
            is_case=outcome != 0 if info.prevalence else None,
            course=encode_course(self.stages, self.rule, frame, scaled, observed)
            if self.stages
            else None,
        )

    def _units(self, group: Integers, before: Integers) -> Integers:
        unit = np.empty(len(group), dtype=np.int64)
        for index, first in enumerate(np.cumsum([0, *self.info.strata[:-1]]) + before):
            rows = group == index
            unit[rows] = first + np.arange(rows.sum())
        return unit


def _stratum(frame: pd.DataFrame, columns: Sequence[str]) -> Hashes:
    """A blank is a level like any other."""
    return reduce(lambda a, b: mix(a) + b, (label_hashes(frame[name]) for name in sorted(columns)))


def _tidied(frame: pd.DataFrame, observed: Mask, features: Sequence[Feature]) -> pd.DataFrame:
    """In a row without an outcome, a bad number counts as missing: the survey did not check it."""
    mended = {}
    for name in [] if observed.all() else [each.name for each in features if each.kind == "number"]:
        column = frame[name]
        if column.dtype.kind not in "iubf" or np.isinf(numbers(column)).any():
            mended[name] = finite_numbers(column)
            mended[name][observed] = numbers(column[observed])
    return frame.assign(**mended) if mended else frame


def _hashes(x: Floats, received: Hashes, frame: pd.DataFrame, id_column: str | None) -> Hashes:
    features = content_hashes(x)
    identity = stored_hashes(frame[id_column]) if id_column else features
    return np.column_stack([features, received, identity])
