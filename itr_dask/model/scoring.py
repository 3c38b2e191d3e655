"""Apply a policy to the partitions of a table."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from itr_dask.arrays import Mask
from itr_dask.intake.conditions import Conditions, unseen
from itr_dask.notices import Notice
from itr_dask.policy import Policy, Restrictions, Schema
from itr_dask.policy.details.patients import Details, Patients
from itr_dask.policy.tally import FeatureTally
from itr_dask.problems import InputError, quoted
from itr_dask.runtime.caching import cached_property

RECOMMENDED, SUPPORTED = "recommended", "supported"


@dataclass(frozen=True)
class ScoreTally:
    # Of the eligible rows.
    features: FeatureTally
    # Rows by the arm or dose recommended.
    sent: Counter[str]
    unsupported: int
    ineligible: int = 0
    # Rows that a gap kept from the rule or from an arm.
    undecided: int = 0
    # For each column that can forbid an arm, the rows with a level that training never saw.
    unseen: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "ScoreTally") -> "ScoreTally":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ScoreTally(*(ours + theirs for ours, theirs in pairs))

    @property
    def rows(self) -> int:
        return self.features.rows + self.ineligible


@dataclass(frozen=True, kw_only=True)
class Scorer(ABC):
    schema: Schema
    policy: Policy
    details: Details | None
    # Whether a row without support gets no recommendation.
    withholds: bool = False
    # The label of the action to recommend to everyone, whatever the policy advises.
    single: str | None = None

    @abstractmethod
    def columns(self) -> list[tuple[str, str]]:
        """The name of each output column, and what it holds."""

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions.of(self.schema.restrictions, self.schema.arms.labels)

    def __call__(self, frame: pd.DataFrame, partition: int = 0) -> tuple[pd.DataFrame, ScoreTally]:
        """The output columns, under the frame's own index. A row that is not eligible has gaps."""
        conditions = self.conditions
        if not (conditions.eligible or conditions.forbidden):
            return self._score(frame, partition)
        kept = conditions.admits(frame)
        scored, tally = self._score(eligible := frame[kept], partition)
        if conditions.excludes:
            scored = scored.set_axis(np.flatnonzero(kept)).reindex(range(len(frame)))
            scored = scored.fillna({SUPPORTED: False} if self.details else {}).set_axis(frame.index)
        new = Counter({name: int(rows.sum()) for name, rows in self._unseen(eligible).items()})
        undecided = int(conditions.undecided(frame).sum())
        return scored, replace(
            tally, ineligible=int((~kept).sum()), undecided=undecided, unseen=+new
        )

    def patients(self, eligible: pd.DataFrame) -> Patients:
        allowed = self.conditions.allowed(eligible)
        is_doubtful = np.any([np.zeros(len(eligible)), *self._unseen(eligible).values()], axis=0)
        return Patients(self.schema.features, eligible, allowed, is_doubtful, self.details)

    def _unseen(self, eligible: pd.DataFrame) -> dict[str, Mask]:
        known = (each for each in self.schema.restrictions.columns if each.level_shares)
        return {each.name: unseen(eligible[each.name], each.levels) for each in known}

    @abstractmethod
    def _score(self, eligible: pd.DataFrame, partition: int) -> tuple[pd.DataFrame, ScoreTally]: ...

    @abstractmethod
    def choices(self) -> str:
        """What it chooses among, for a repr."""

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
        if tally.unsupported:
            found.append(self._unsupported(f"{tally.unsupported:,} of {tally.rows:,} rows"))
        return [*found, *_about_restrictions(self.schema.restrictions, tally)]


def _about_restrictions(restrictions: Restrictions, tally: ScoreTally) -> Iterator[Notice]:
    if tally.ineligible:
        rows = f"{tally.ineligible:,} of {tally.rows:,} rows"
        yield Notice("ineligible-rows", f"{rows} are not eligible, and get no recommendation.")
    if tally.undecided:
        names = [each.name for each in restrictions.columns]
        message = (
            f"For {tally.undecided:,} of {tally.rows:,} rows, a gap in {quoted(names)} leaves open "
            "whether they are eligible, or may get an arm. They count as if not."
        )
        yield Notice("undecided-rows", message, names)
    for name, count in tally.unseen.items():
        message = (
            f"In {count:,} of {tally.rows:,} rows, '{name}' has a value that training never saw. "
            "If that is another code for one that forbids an arm, they may be given that arm. "
            "--cautious gives them no recommendation."
        )
        yield Notice("unmatched-condition", message, [name])
