"""An existing rule, as a study needs it."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from itr_dask.arrays import Floats
from itr_dask.intake.conditions import Conditions
from itr_dask.policy import Advice, Feature, Policy, Schema
from itr_dask.policy.schema import Arms
from itr_dask.tables.recoding import Recoding


@dataclass(frozen=True)
class KnownRule:
    """A fitted rule that scores the rows as they are encoded, by its own schema."""

    schema: Schema
    policy: Policy
    id: str | None
    recoding: Recoding
    # For a regime: the rules of the decisions after the first.
    later: tuple["KnownRule", ...] = ()

    @property
    def stages(self) -> list["KnownRule"]:
        return [self, *self.later]

    @property
    def arms(self) -> list[Arms]:
        return [each.schema.arms for each in self.stages]

    @property
    def inputs(self) -> list[Feature]:
        """Each as the first stage that reads it knows it."""
        found = [each for stage in reversed(self.stages) for each in stage.schema.inputs]
        return list({each.name: each for each in found}.values())

    @property
    def names(self) -> list[str]:
        """Of every column that it may read."""
        return self.columns([each.name for each in self.inputs])

    def advise(self, x: Floats, frame: pd.DataFrame) -> Advice:
        """`x` holds the frame's encoded features."""
        conditions = Conditions.of(self.schema.restrictions, self.schema.arms.labels)
        return self.policy.advise(x, conditions.allowed(frame))

    def columns(self, available: Collection[str]) -> list[str]:
        needed = (name for stage in self.stages for name in stage.schema.needed(available))
        return [*dict.fromkeys(needed), *filter(None, [self.id])]
