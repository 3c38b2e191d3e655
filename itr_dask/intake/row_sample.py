"""A bounded random sample of a table's rows, with every column that was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from itr_dask.arrays import Floats, Hashes, Integers
from itr_dask.cohort import Effort
from itr_dask.values import labels
from itr_dask.values.hashing import mix
from itr_dask.values.numbers import days, numbers
from itr_dask.values.spaces import plain


@dataclass(frozen=True)
class RowSample:
    # In random order, which is that of `priority`.
    frame: pd.DataFrame
    priority: Hashes
    # How many rows it was drawn from.
    population: int

    @staticmethod
    def of(frame: pd.DataFrame) -> "RowSample":
        return RowSample(frame, mix(np.arange(len(frame)), len(frame)), len(frame))._bounded()

    def __add__(self, other: "RowSample") -> "RowSample":
        if not (self.population and other.population):
            return self if self.population else other
        frame, priority = pd.concat([self.frame, other.frame]), np.r_[self.priority, other.priority]
        return RowSample(frame, priority, self.population + other.population)._bounded()

    def _bounded(self) -> "RowSample":
        most = min(Effort.check_rows, Effort.check_values // self.frame.shape[1])
        return self.taken(np.argsort(self.priority)[:most])

    def taken(self, rows: Integers) -> "RowSample":
        frame = self.frame.take(rows).reset_index(drop=True)
        return RowSample(frame, self.priority[rows], self.population)

    def values(self, name: str) -> Floats:
        """Numbers as they are, dates as days, and text as its place in sorted order."""
        column = self.frame[name]
        if pd.api.types.is_datetime64_dtype(column.dtype):
            return days(column)
        if not self.is_text(name):
            return numbers(column).astype(float)
        codes, spellings = labels.factorize(column)
        places = np.unique([plain(text).casefold() for text in spellings], return_inverse=True)[1]
        return np.append(places, np.nan)[codes]

    def numbers(self, name: str) -> Floats:
        """Likewise, but for text that was found to hold numbers."""
        return numbers(self.frame[name]) if self.is_text(name) else self.values(name)

    def is_text(self, name: str) -> bool:
        return self.frame[name].dtype.kind not in "iufbM"
