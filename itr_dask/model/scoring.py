"""Apply a policy to the partitions of a table."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from itr_dask.notices import Notice
from itr_dask.policy import Policy, Schema
from itr_dask.policy.details.patients import Details
from itr_dask.policy.tally import FeatureTally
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
    policy: Policy
    details: Details | None
    # Whether a row without support gets no recommendation.
    withholds: bool = False
    # The label of the action to recommend to everyone, whatever the policy advises.
    single: str | None = None

    @abstractmethod
    def columns(self) -> list[tuple[str, str]]:
        """The name of each output column, and what it holds."""

    @abstractmethod
    def __call__(self, frame: pd.DataFrame, partition: int = 0) -> tuple[pd.DataFrame, ScoreTally]:
        """The output columns, under the frame's own index."""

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
        rows = f"{tally.unsupported:,} of {tally.features.rows:,} rows"
        return [*found, self._unsupported(rows)] if tally.unsupported else found
