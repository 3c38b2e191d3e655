"""From Arrow, in which every file is read, to pandas with dtypes that never vary."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from itr_dask.notices import Notice
from itr_dask.problems import InputError, quoted
from itr_dask.tables.kinds import Kind
from itr_dask.tables.source import Selection


class Column(Protocol):
    """How one column's stored values become a NumPy or pandas array."""

    @property
    def kind(self) -> Kind: ...

    def values(self, stored: pa.ChunkedArray) -> Any: ...

    def verbatim(self, stored: pa.ChunkedArray) -> Any: ...


def to_frame(table: pa.Table, columns: Mapping[str, Column], selection: Selection) -> pd.DataFrame:
    rows = table.num_rows
    if selection.condition:
        keep = selection.condition.matches(to_frame(table, columns, Selection(selection.tested)))
        rows = int(keep.sum())
        if rows < table.num_rows:
            table = table.select(selection.columns).filter(keep) if selection.columns else table
    arrays = {}
    for name in selection.columns:
        convert = columns[name].verbatim if name in selection.verbatim else columns[name].values
        with naming_column(name):
            arrays[name] = convert(table[name])
    return pd.DataFrame(arrays, index=pd.RangeIndex(rows), copy=False)


@contextmanager
def naming_column(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, InputError) as error:
        raise InputError(f"Column '{name}' cannot be read: {error}") from None


@dataclass(frozen=True)
class TypedColumn:
    """A column that has a type of its own, as in Parquet."""

    type: pa.DataType
    has_gaps: bool = True
    categorical: bool = False
    all_missing: bool = False

    @property
    def kind(self) -> Kind:
        if types.is_nested(self.type):
            return "nested"
        if self.all_missing:
            return "number"
        return "text" if self.categorical else kind_of(self.type)

    def values(self, stored: pa.ChunkedArray) -> Any:
        if self.all_missing:
            return np.full(len(stored), np.nan)
        if self.categorical:
            return _categorical(_simplified(stored))
        return to_array(_simplified(stored), self.has_gaps)

    def verbatim(self, stored: pa.ChunkedArray) -> Any:
        if self.categorical and _is_native(self.type):
            return _categorical(stored)
        if _is_native(self.type) or types.is_timestamp(self.type):
            return to_array(stored, self.has_gaps)
        return pd.arrays.ArrowExtensionArray(stored)


def kind_of(stored: pa.DataType) -> Kind:
    if types.is_timestamp(stored) or types.is_date(stored):
        return "time"
    if types.is_boolean(stored):
        return "boolean"
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    return "number" if any(test(stored) for test in numeric) or types.is_null(stored) else "text"


def to_array(values: pa.ChunkedArray, has_gaps: bool) -> Any:
    """`has_gaps` speaks of the whole column, so that every partition gets the same dtype."""
    has_gaps = has_gaps or values.null_count > 0
    if has_gaps and types.is_boolean(values.type):
        return pd.BooleanDtype().__from_arrow__(values)
    if has_gaps and types.is_integer(values.type):
        nullable = str(values.type).replace("u", "U").replace("int", "Int")
        return pd.api.types.pandas_dtype(nullable).__from_arrow__(values)
    if types.is_floating(values.type):
        return values.chunk(0).to_numpy(False) if values.num_chunks == 1 else values.to_numpy()
    return values.to_pandas().array


def duration_notices(names: list[str]) -> list[Notice]:
    message = f"Durations are read as a number of days: {quoted(names)}."
    return [Notice("duration-days", message, names)] if names else []


def _is_native(stored: pa.DataType) -> bool:
    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_large_string)
    return any(test(stored) for test in tests) or types.is_string(stored)


def _simplified(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The same values in one of the few types that each kind allows."""
    stored = values.type
    if types.is_float16(stored):
        return values.cast(pa.float32())
    if _is_native(stored):
        return values
    if types.is_null(stored):
        return values.cast(pa.float64())
    if types.is_decimal(stored):
        # Through text, 0.1 becomes the float nearest to it, as it does in a CSV file.
        return values.cast(pa.string()).cast(pa.float64() if stored.scale else pa.int64())
    if types.is_duration(stored):
        day = np.timedelta64(1, "D") / np.timedelta64(1, stored.unit)
        return pc.divide(values.cast(pa.int64()).cast(pa.float64(), safe=False), day)
    if kind_of(stored) == "time":
        return values.cast(pa.timestamp("us"), safe=False)  # Arrow holds zoned times in UTC.
    return pa.chunked_array([[as_text(value) for value in values.to_pylist()]], pa.string())


def as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else str(value)


def _categorical(values: pa.ChunkedArray) -> pd.Categorical:
    return values.dictionary_encode().to_pandas().array
