"""The kind of a pandas column, and its conversion to the dtypes which that kind allows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype, is_list_like

from itr_dask.problems import InputError
from itr_dask.tables.columns import TypedColumn, as_text
from itr_dask.tables.kinds import Kind
from itr_dask.values.spelling import TIME_DTYPE

_TEXT = pd.api.types.pandas_dtype("str")


@dataclass(frozen=True)
class FrameColumn:
    kind: Kind
    dtype: Any
    arrow: TypedColumn | None = None

    def accepts(self, dtype: Any) -> bool:
        return bool(dtype == self.dtype)

    def convert(self, column: pd.Series) -> Any:
        try:
            if self.arrow and isinstance(column.dtype, pd.ArrowDtype):
                return self.arrow.values(column.array.__arrow_array__().cast(self.arrow.type))
            return self._cast(column).array
        except (ValueError, TypeError, OverflowError):
            raise InputError(
                f"Column '{column.name}' holds values that do not fit its type, {self.dtype}. "
                "Give it one type that fits every row, with astype or in the Dask frame's meta."
            ) from None

    def _cast(self, column: pd.Series) -> pd.Series:
        if isinstance(column.dtype, pd.SparseDtype):
            column = column.sparse.to_dense()
        if self.kind == "time":
            if isinstance(column.dtype, pd.PeriodDtype):
                column = column.dt.to_timestamp()
            return pd.to_datetime(column, utc=True).dt.tz_localize(None).astype(TIME_DTYPE)
        if self.kind == "text":
            if column.dtype == "object":
                column = column.map(as_text, na_action="ignore")
            return column.astype(self.dtype)
        if column.isna().all():
            return pd.Series(np.full(len(column), np.nan)).astype(self.dtype)
        if column.dtype.kind == "m":
            return column / pd.Timedelta(days=1)
        if self.dtype in ("float32", "float64"):
            return pd.Series(column.to_numpy(self.dtype, na_value=np.nan))
        present = column.dropna()
        if (present.astype(self.dtype) != present).any():  # astype would round without a word.
            raise ValueError
        return column.where(column.notna(), None).astype(self.dtype)


def describe(frame: pd.DataFrame, label: Hashable, dtype: Any, lazy: bool) -> FrameColumn:
    """For a Dask frame, `frame` is the empty meta, so only the dtype can be known."""
    if isinstance(dtype, pd.SparseDtype):
        dtype = dtype.subtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb":
        if dtype.kind == "f":
            dtype = np.dtype("float32" if dtype.itemsize <= 4 else "float64")
        return FrameColumn("boolean" if dtype.kind == "b" else "number", dtype)
    if not lazy and len(frame) and frame[label].isna().all():
        return FrameColumn("number", "float64")
    if isinstance(dtype, pd.ArrowDtype):
        return _describe_arrow(dtype.pyarrow_dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        return FrameColumn("text", "category")
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return FrameColumn("time", TIME_DTYPE)
    if dtype.kind in "iub":
        return FrameColumn("boolean" if dtype.kind == "b" else "number", dtype)
    if dtype.kind in "fm":
        return FrameColumn("number", "float32" if dtype == "Float32" else "float64")
    if dtype.kind == "c":
        return FrameColumn("nested", dtype)
    return _describe_objects(frame[label]) if dtype == "object" else FrameColumn("text", _TEXT)


def is_duration(dtype: Any) -> bool:
    return bool(dtype.kind == "m")


def _describe_arrow(stored: pa.DataType) -> FrameColumn:
    categorical = pa.types.is_dictionary(stored)
    column = TypedColumn(stored.value_type if categorical else stored, categorical=categorical)
    return FrameColumn(column.kind, "Arrow", column)


def _describe_objects(column: pd.Series) -> FrameColumn:
    present = column.dropna()
    content = infer_dtype(present)
    if content == "decimal" and all(value.as_tuple().exponent == 0 for value in present):
        content = "integer"
    if content == "integer":
        fits = present.min() >= -(2**63) and present.max() < 2**63
        return FrameColumn("number", "Int64") if fits else FrameColumn("text", _TEXT)
    if content in ("floating", "mixed-integer-float", "decimal"):
        return FrameColumn("number", "float64")
    if content == "boolean":
        return FrameColumn("boolean", "boolean")
    if content in ("date", "datetime", "datetime64"):
        return FrameColumn("time", TIME_DTYPE)
    if content.startswith("mixed") and any(map(is_list_like, present)):
        return FrameColumn("nested", "object")
    return FrameColumn("text", _TEXT)
