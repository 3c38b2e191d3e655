"""Apply a decision to the partitions of a table."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from itr_dask.arrays import Floats
from itr_dask.cohort import Schema
from itr_dask.cohort.tally import FeatureTally
from itr_dask.details import Details, Patients
from itr_dask.engine import Partitions, Runner
from itr_dask.explanation.contributions import contributions, is_explainable
from itr_dask.methods import Decision, best_arm
from itr_dask.model.budget import Claims, Cutoff, find_cutoff
from itr_dask.notices import Notice
from itr_dask.problems import InputError

RECOMMENDED, SUPPORTED = "recommended", "supported"


@dataclass(frozen=True)
class ScoreTally:
    features: FeatureTally
    # Rows by the arm or dose recommended.
    sent: Counter[str]
    unsupported: int

    def __add__(self, other: "ScoreTally") -> "ScoreTally":
        unsupported = self.unsupported + other.unsupported
        return ScoreTally(self.features + other.features, self.sent + other.sent, unsupported)


@dataclass(frozen=True, kw_only=True)
class Scorer(ABC):
    schema: Schema
    details: Details | None
    # Whether a row without support gets no recommendation.
    withholds: bool = False

    @abstractmethod
    def columns(self) -> list[tuple[str, str]]:
        """The name of each output column, and what it holds."""

    @abstractmethod
    def __call__(self, frame: pd.DataFrame, partition: int = 0) -> tuple[pd.DataFrame, ScoreTally]:
        """The output columns, under the frame's own index."""

    @abstractmethod
    def shares(self, tally: ScoreTally) -> dict[str, float]: ...

    @abstractmethod
    def _unsupported(self, rows: str) -> Notice: ...

    def require_distinct(self, copied: Mapping[str, str]) -> None:
        """`copied` maps further output columns to where they come from."""
        sources = dict(copied)
        for name, source in self.columns():
            if name in sources:
                raise InputError(
                    f"The output would have two columns named '{name}': one from {sources[name]} "
                    f"and one from {source}. Rename the column in the data, or leave it out."
                )
            sources[name] = source

    def notices(self, tally: ScoreTally) -> list[Notice]:
        found = tally.features.notices(self.schema.features)
        rows = f"{tally.unsupported:,} of {tally.features.rows:,} rows"
        return [*found, self._unsupported(rows)] if tally.unsupported else found


@dataclass(frozen=True, kw_only=True)
class ArmScorer(Scorer):
    decision: Decision
    # Under a budget: where it runs out, and the position of each partition's first row.
    cutoff: Cutoff | None = None
    first_rows: tuple[int, ...] = ()
    explains: bool = False
    detailed: bool = False
    # The arm to recommend to everyone, whatever their scores.
    only_arm: int | None = None

    def columns(self) -> list[tuple[str, str]]:
        arms = self.schema.arms.labels[1:]
        columns = [(RECOMMENDED, "the rule"), *((f"score_{arm}", "the rule") for arm in arms)]
        if self.detailed:
            names = [f"{end}_{arm}" for arm in arms for end in ("low", "high")]
            names += [f"outcome_{arm}" for arm in self.schema.arms.labels]
            columns += [(name, "the details") for name in [*names, SUPPORTED]]
        for arm in arms if self.explains else ():
            parts = [(name, f"the feature '{name}'") for name in self.schema.names]
            for name, source in [*parts, ("bias", "the bias")]:
                columns.append(
                    (f"shap_{arm}_{name}", f"the explanation of arm '{arm}' by {source}")
                )
        return columns

    def explaining(self) -> "ArmScorer":
        if not is_explainable(self.decision):
            raise InputError(
                "A rule from owl-rbf cannot be explained feature by feature. Use another method."
            )
        return replace(self, explains=True)

    def within_budget(
        self, runner: Runner, frames: Sequence[Delayed], share: float, seed: int
    ) -> "ArmScorer":
        """Takes one more pass over the table, and keeps one number for each row meanwhile."""
        gains = runner.start([dask.delayed(self._gains)(frame) for frame in frames])
        sizes = Partitions[Floats](runner, gains).map(len).collect()
        first_rows = tuple(np.cumsum([0, *sizes[:-1]]).tolist())
        calls = [
            (partial(_claims, first), part) for first, part in zip(first_rows, gains, strict=True)
        ]
        cutoff = find_cutoff(Partitions(runner, runner.run(calls)), share, seed)
        return replace(self, cutoff=cutoff, first_rows=first_rows)

    def _deciding(self, cate: Floats) -> Floats:
        """What the recommendations go by. A ranking that was not shown to work plays no part."""
        if self.only_arm is None:
            return cate
        return np.tile(np.eye(cate.shape[1] + 1)[self.only_arm, 1:], (len(cate), 1))

    def _gains(self, frame: pd.DataFrame) -> Floats:
        rows = Patients(self.schema.features, frame, self.details)
        gains = self._deciding(self.decision.cate(rows.x)).max(axis=1, keepdims=True)
        # Those who get no recommendation take none of the budget.
        return np.where(rows.supported[:, None], gains, 0) if self.withholds else np.asarray(gains)

    def __call__(self, frame: pd.DataFrame, partition: int = 0) -> tuple[pd.DataFrame, ScoreTally]:
        features, arms = self.schema.features, self.schema.arms
        rows = Patients(features, frame, self.details)
        scores = self.decision.cate(rows.x)
        allowed = self._deciding(scores)
        if self.cutoff:
            allowed = self.cutoff.limit(allowed, self.first_rows[partition] + np.arange(len(frame)))
        arm = best_arm(allowed)
        given = arm[rows.supported] if self.withholds else arm
        values = [arms.decode_or_gap(arm, rows.supported) if self.withholds else arms.decode(arm)]
        values += list(scores.T)
        if self.detailed:
            supported = rows.supported if self.details else [None] * len(frame)
            values += [*rows.intervals_and_outcomes(scores).T, pd.array(supported, "boolean")]
        if self.explains:
            parts = contributions(self.decision, features, rows.x)
            values += [column for by_arm in parts.transpose(1, 2, 0) for column in by_arm]
        names = (name for name, _ in self.columns())
        scored = pd.DataFrame(dict(zip(names, values, strict=True)), frame.index)
        sent = np.bincount(given, minlength=len(arms.labels)).tolist()
        checked = self.details and (self.detailed or self.withholds)
        return scored, ScoreTally(
            FeatureTally.of(features, frame, rows.columns),
            Counter(dict(zip(arms.labels, sent, strict=True))),
            int((~rows.supported).sum()) if checked else 0,
        )

    def shares(self, tally: ScoreTally) -> dict[str, float]:
        rows = max(tally.features.rows, 1)
        return {label: tally.sent[label] / rows for label in self.schema.arms.labels}

    def _unsupported(self, rows: str) -> Notice:
        result = "They get no recommendation" if self.withholds else "Do not rely on their figures"
        message = (
            f"{rows} are not supported: training had hardly any patients like them, or hardly any "
            f"on one of the arms. {result}."
        )
        return Notice("unsupported-rows", message)


def _claims(first_row: int, gains: Floats) -> Claims:
    return Claims.of(gains, first_row + np.arange(len(gains)))
