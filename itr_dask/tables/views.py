"""A stored column as a job sees it, with its codes, labels and dates read as they are meant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from itr_dask.options import DateOrder
from itr_dask.tables.columns import naming_column
from itr_dask.tables.kinds import Kind
from itr_dask.tables.text.columns import TextColumn
from itr_dask.values.dates import read_dates, readings
from itr_dask.values.spaces import plain, plain_column
from itr_dask.values.spelling import looks_numeric, parse_floats, trimmed

# The text for each of a column's numbers, as Stata, SPSS and R keep it.
ValueLabels = Mapping[float, str]


@dataclass(frozen=True)
class View:
    stored: str
    stored_kind: Kind
    # Values that mean missing.
    missing: tuple[str, ...] = ()
    labels: ValueLabels | None = None
    categorical: bool = False
    # For text.
    numbers: TextColumn | None = None
    date_order: DateOrder | None = None

    @property
    def kind(self) -> Kind:
        if self.labels or self.categorical:
            return "text"
        return "time" if self.date_order else "number" if self.numbers else self.stored_kind

    def as_text(self) -> "View":
        return replace(self, date_order=None, numbers=None)

    def count_codes(self, column: pd.Series) -> int:
        """How many of the stored values are codes for missing."""
        # Without its codes, a column of numbers or dates can be read only as text.
        uncoded = replace(self.as_text(), missing=())
        return int(self(column).isna().sum() - uncoded(column).isna().sum())

    def __call__(self, column: pd.Series) -> pd.Series:
        if self.numbers:
            with naming_column(self.stored):
                spelling = self.numbers.number_spelling()
            numbers = parse_floats(trimmed(self.without_words(column)), spelling).to_numpy()
            return _without(pd.Series(numbers, column.index), self.missing)
        column = _without(column, self.missing)
        if self.labels:
            texts = {
                code: self.labels.get(code, f"{code:.15g}") for code in column.dropna().unique()
            }
            column = _without(column.map(texts).astype("str"), self.missing)
        if self.labels or self.categorical:
            return column.astype("category")
        if self.date_order:
            return _without(read_dates(column, self.date_order), self.missing)
        return column

    def without_words(self, column: pd.Series) -> pa.ChunkedArray:
        """The text that is to be numbers. A code such as 99 waits for them: 99.000 may be more."""
        words = [code for code in self.missing if not looks_numeric(code)]
        texts = column.astype("str").mask(_spells(column, words))
        return pa.chunked_array([texts.to_numpy(object, na_value="")], pa.string())


def _without(column: pd.Series, codes: tuple[str, ...]) -> pd.Series:
    if not codes:
        return column
    numbers = pd.to_numeric(pd.Series(codes), errors="coerce").dropna().to_numpy(float)
    if column.dtype.kind in "iuf":
        # In the column's own precision, where 99.9 is not the 99.9 of float64.
        found = column.isin(numbers.astype(column.dtype) if column.dtype == np.float32 else numbers)
    elif column.dtype.kind == "M":
        found = column.dt.normalize().isin([day for code in codes for day in readings(code)])
    else:
        values = pd.Series(np.asarray(column.dropna().unique()))
        is_code = _spells(values, codes) | pd.to_numeric(values, errors="coerce").isin(numbers)
        found = column.isin(values[is_code])
    # One type for every partition, whether or not it has such a code.
    return column.convert_dtypes().mask(found) if column.dtype.kind in "iub" else column.mask(found)


def _spells(values: pd.Series, codes: Iterable[str]) -> pd.Series:
    return plain_column(values).str.casefold().isin([plain(code).casefold() for code in codes])


def viewed(stored: pd.DataFrame, views: Mapping[str, View]) -> pd.DataFrame:
    columns: dict[str, Any] = {
        name: view(stored[view.stored]).array for name, view in views.items()
    }
    return pd.DataFrame(columns, index=stored.index, copy=False)
