"""An existing rule, as a study needs it."""

from collections.abc import Collection
from dataclasses import dataclass

from itr_dask.policy import Policy, Schema
from itr_dask.tables.recoding import Recoding


@dataclass(frozen=True)
class KnownRule:
    """A fitted rule that scores the rows as they are encoded, by its own schema."""

    schema: Schema
    policy: Policy
    id: str | None
    recoding: Recoding

    def columns(self, available: Collection[str]) -> list[str]:
        return [*self.schema.needed(available), *filter(None, [self.id])]
