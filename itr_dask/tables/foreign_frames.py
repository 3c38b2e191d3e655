"""The frames of other libraries than pandas. Only a caller who has one imports its library."""

import sys
from typing import Any

import pandas as pd
import pyarrow as pa

from itr_dask.problems import InputError
from itr_dask.tables.kinds import require_unique


def _is_polars(data: object, kind: str) -> bool:
    return "polars" in sys.modules and isinstance(data, getattr(sys.modules["polars"], kind))


def is_dask(data: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def knows_categories(column: pd.Series) -> bool:
    """The empty frame that describes a Dask frame may not."""
    module = sys.modules.get("dask.dataframe.utils")
    return module is None or bool(module.has_known_categories(column))


def as_pandas(data: Any) -> Any:
    """Anything else is returned as it is."""
    if _is_polars(data, "LazyFrame"):
        raise InputError(
            "A polars LazyFrame would have to be collected in this process. Call .collect() if it "
            "fits, or else give the path of its files."
        )
    table = data.to_arrow() if _is_polars(data, "DataFrame") else data
    if not isinstance(table, pa.Table | pa.RecordBatch):
        return data
    require_unique(table.column_names, "The frame")
    return table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)


def like(given: object, result: Any) -> Any:
    """A pandas frame or series, in the library that `given` is from."""
    is_polars = _is_polars(given, "DataFrame")
    if not (is_polars or isinstance(given, pa.Table | pa.RecordBatch)):
        return result
    table = pa.Table.from_pandas(
        pd.DataFrame(result), preserve_index=False
    ).replace_schema_metadata()
    converted = sys.modules["polars"].from_arrow(table) if is_polars else table
    return converted[result.name] if isinstance(result, pd.Series) else converted
