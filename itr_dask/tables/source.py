"""What every format offers to a Table."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING

import pandas as pd

from itr_dask.notices import Notice
from itr_dask.problems import InputError
from itr_dask.tables.kinds import Kind
from itr_dask.tables.where import Condition

if TYPE_CHECKING:
    import dask.dataframe as dd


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


class Source(ABC):
    kinds: dict[str, Kind]
    notices: list[Notice]
    # For numbers: the text of some values. `categories` are the columns in which all have one.
    value_labels: Mapping[str, Mapping[float, str]] = MappingProxyType({})
    categories: Collection[str] = ()
    in_memory = False
    delta_version: int | None = None

    @abstractmethod
    def empty(self, selection: Selection) -> pd.DataFrame:
        """A frame of no rows, with the dtypes that `read` gives."""

    @abstractmethod
    def read(self, selection: Selection) -> "dd.DataFrame": ...

    def read_here(self, selection: Selection) -> pd.DataFrame:
        """Only a source that is `in_memory` can, and it needs no Dask for that."""
        raise NotImplementedError

    def as_written(self, name: str) -> "Source":
        """With this column as text, if reading it as numbers could merge 250.1 and 250.10."""
        return self

    def as_numbers(self, name: str) -> "Source":
        """With this column of dates as the numbers that the file stores, if it has such."""
        return self


def unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def refuse_sheet(sheet: str | None) -> None:
    if sheet is not None:
        raise InputError("--sheet is for an Excel workbook or an R file. Leave it out.")
