"""A stored column as a job sees it, with its codes, labels and dates read as they are meant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itr_dask.options import DateOrder
from itr_dask.tables.dates import read_dates, readings
from itr_dask.tables.kinds import Kind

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
    numeric: bool = False
    date_order: DateOrder | None = None

    @property
    def kind(self) -> Kind:
        if self.labels or self.categorical:
            return "text"
        return "time" if self.date_order else "number" if self.numeric else self.stored_kind

    def as_text(self) -> "View":
        return replace(self, date_order=None, numeric=False)

    def __call__(self, column: pd.Series) -> pd.Series:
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
        return _numbers(column) if self.numeric else column


def _numbers(column: pd.Series) -> pd.Series:
    """NaN for a word, and for a code with a leading zero."""
    text = column.astype("str").str.strip()
    return pd.to_numeric(text.mask(text.str.match(r"0\d")), errors="coerce").astype(float)


def count_non_numbers(column: pd.Series) -> int:
    values = pd.Series(column.dropna().unique())
    return int((_numbers(values).isna() & values.str.strip().ne("")).sum())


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
        is_code = (
            values.astype("str").str.strip().str.casefold().isin([c.casefold() for c in codes])
        )
        found = column.isin(values[is_code | pd.to_numeric(values, errors="coerce").isin(numbers)])
    # One type for every partition, whether or not it has such a code.
    return column.convert_dtypes().mask(found) if column.dtype.kind in "iub" else column.mask(found)


def viewed(stored: pd.DataFrame, views: Mapping[str, View]) -> pd.DataFrame:
    columns: dict[str, Any] = {
        name: view(stored[view.stored]).array for name, view in views.items()
    }
    return pd.DataFrame(columns, index=stored.index, copy=False)
