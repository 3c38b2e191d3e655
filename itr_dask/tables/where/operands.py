"""The two sides of a comparison, and the check that they are of one kind."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from itr_dask.problems import InputError
from itr_dask.tables.foreign_frames import knows_categories
from itr_dask.tables.kinds import Kind
from itr_dask.values.spaces import plain, plain_column


@dataclass(frozen=True)
class Name:
    column: str


Value: TypeAlias = bool | int | float | str | pd.Timestamp
Operand: TypeAlias = Name | Value

_DTYPE_KINDS: dict[str, Kind] = {
    "i": "number",
    "u": "number",
    "f": "number",
    "b": "boolean",
    "M": "time",
}
_CONTENT = {
    "number": "numbers, written without quotes",
    "boolean": "true and false",
    "time": "dates, written as 2024-01-31 or today - 365 days",
    "text": "text, written in quotes",
}


def column_kind(column: pd.Series) -> Kind | None:
    """A categorical compares as its levels do. None while Dask does not know them."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if not knows_categories(column) or (dtype.categories.empty and len(column)):
            return None
        dtype = dtype.categories.dtype
    return _DTYPE_KINDS.get(dtype.kind, "text")


def comparable(column: pd.Series, rows: NDArray[np.bool_]) -> Any:
    """The values in `rows`, none of which may be missing."""
    values = column[rows]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.dtype.categories.dtype)
    if column_kind(column) == "text":
        return plain_column(values).array
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    return values.to_numpy(getattr(values.dtype, "numpy_dtype", None))


def matching_value(value: Value, name: str, kind: Kind) -> Any:
    """`value`, ready to be compared with a column of `kind`."""
    if kind == "time" and isinstance(value, str):
        value = parse_date(value)
    if _value_kind(value) != kind:
        raise mixed_types(name, kind, repr(value) if isinstance(value, str) else str(value))
    if isinstance(value, pd.Timestamp):
        return value.to_datetime64()
    return plain(value) if isinstance(value, str) else value


def mixed_types(name: str, kind: Kind, other: str) -> InputError:
    return InputError(f"--where compares '{name}' with {other}, but it holds {_CONTENT[kind]}.")


def parse_date(text: str) -> pd.Timestamp:
    if re.match(r"\d{4}-\d\d-\d\d", text):
        moment = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if moment is not pd.NaT:
            return moment.tz_localize(None)
    raise InputError(f"--where: '{text}' is not a date. Write year-month-day, as in 2024-01-31.")


def _value_kind(value: Value) -> Kind:
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, pd.Timestamp):
        return "time"
    return "text" if isinstance(value, str) else "number"
