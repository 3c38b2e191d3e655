"""What every format offers to a Table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import dask.dataframe as dd
import pandas as pd

from itr_dask.notices import Notice
from itr_dask.tables.kinds import Kind
from itr_dask.tables.where import Condition


@dataclass(frozen=True)
class Selection:
    """The columns and rows of one read."""

    columns: tuple[str, ...]
    verbatim: frozenset[str] = frozenset()
    condition: Condition | None = None

    @property
    def tested(self) -> tuple[str, ...]:
        return unique(self.condition.columns() if self.condition else ())

    @property
    def needed(self) -> tuple[str, ...]:
        return unique(self.columns + self.tested)


class Source(Protocol):
    kinds: dict[str, Kind]
    notices: list[Notice]

    def empty(self, selection: Selection) -> pd.DataFrame:
        """A frame of no rows, with the dtypes that `read` gives."""

    def read(self, selection: Selection) -> dd.DataFrame: ...


def unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
