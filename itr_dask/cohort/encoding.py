"""The second pass over a table: turn each partition into a block."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes, Integers, Mask
from itr_dask.cohort import labels
from itr_dask.cohort.admission import DOSE, Admission
from itr_dask.cohort.block import Block
from itr_dask.cohort.clusters import Clusters
from itr_dask.cohort.cohort import CohortInfo
from itr_dask.cohort.events import FOLLOWED_TO_HORIZON
from itr_dask.cohort.folds import shuffled
from itr_dask.cohort.hashing import content_hashes, stored_hashes
from itr_dask.cohort.numbers import finite_numbers, numbers
from itr_dask.cohort.outcome import Outcome
from itr_dask.cohort.propensity import Propensity
from itr_dask.cohort.questions import Questions
from itr_dask.cohort.recoding import Recoding
from itr_dask.cohort.roles import Roles
from itr_dask.cohort.schema import Feature, Schema, encode_features
from itr_dask.cohort.survey import sampling_weights
from itr_dask.problems import InputError


@dataclass(frozen=True)
class KnownRule:
    """A fitted rule that scores the rows as they are encoded, by its own schema."""

    schema: Schema
    cate: Callable[[Floats], Floats]
    id: str | None
    recoding: Recoding

    def columns(self, available: Collection[str]) -> list[str]:
        return [*self.schema.needed(available), *filter(None, [self.id])]


@dataclass(frozen=True)
class Encoder:
    admit: Admission
    info: CohortInfo
    outcome: Outcome
    propensity: Propensity
    clusters: Clusters | None
    mean_weight: float
    rule: KnownRule | None
    questions: Questions

    @property
    def roles(self) -> Roles:
        return self.admit.roles

    def __call__(self, frame: pd.DataFrame, before: Integers, expected: Integers) -> Block:
        """`before` and `expected` count rows by arm: in earlier partitions, and in this one."""
        roles, info = self.roles, self.info
        admitted = self.admit(frame)
        frame, observed = admitted.frame, admitted.observed
        arm = labels.encode(frame[roles.treatment], info.labels).astype(np.int8)
        if not (kept := observed | (arm >= 0)).all():
            frame, observed, arm = frame[kept], observed[kept], arm[kept]
        if (arm < 0).any() or (np.bincount(arm, minlength=info.arms) != expected).any():
            raise InputError(
                "The data changed while it was being read. Wait until it is fully written; "
                "persist a Dask frame that is built by random sampling."
            )
        frame = _tidied(frame, observed, info.schema.features)
        x = encode_features(info.schema.features, frame)
        outcome, status = np.zeros(len(arm)), np.full(len(arm), FOLLOWED_TO_HORIZON, np.int8)
        outcome[observed], status[observed] = self.outcome.encode(admitted.observed_rows, roles)
        unit: Integers
        if self.clusters:
            cluster = self.clusters.number(frame[roles.cluster])
            unit = cluster.astype(np.int64)
        else:
            cluster, unit = np.zeros(len(arm), dtype=np.int32), self._units(arm, before)
        # By label, since another rule may number the arms differently.
        arms = stored_hashes(pd.Series(info.labels))
        received = content_hashes(np.where(observed, outcome, np.nan)[:, None]) + arms[arm]
        whole = np.int32 if info.size.rows < 2**30 else np.int64
        unknown = np.empty((len(arm), 0))
        known_cate: Floats = unknown
        known_hashes: Hashes = unknown.astype(np.uint64)
        if self.rule:
            known_x = encode_features(self.rule.schema.features, frame)
            known_cate = self.rule.cate(known_x)
            known_hashes = _hashes(known_x, received, frame, self.rule.id)
        return Block(
            x=x,
            arm=arm,
            outcome=outcome / info.outcome_unit,
            response=observed.astype(np.float32),
            status=status,
            follow_up=unknown,
            weight=sampling_weights(frame, roles) / self.mean_weight,
            row=(before.sum() + np.arange(len(arm))).astype(whole),
            unit=shuffled(unit, info.strata, info.seed).astype(whole),
            cluster=cluster,
            hashes=_hashes(x, received, frame, roles.id),
            propensity=self.propensity.propensities(frame, arm, info.arms),
            outcome_hat=unknown,
            cate=unknown,
            known_hashes=known_hashes,
            known_cate=known_cate,
            subgroups=self.questions.subgroups(frame),
            versus=self.questions.rival_arms(frame, info.labels),
            dose=frame[[DOSE]].to_numpy(float) if info.doses else unknown,
            dose_indices=unknown,
            possible_doses=unknown.astype(np.uint8),
            by_dose=unknown,
        )

    def _units(self, arm: Integers, before: Integers) -> Integers:
        unit = np.empty(len(arm), dtype=np.int64)
        for index, first in enumerate(np.cumsum([0, *self.info.strata[:-1]]) + before):
            rows = arm == index
            unit[rows] = first + np.arange(rows.sum())
        return unit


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
