"""Columns as floats, with NaN for missing. A value that cannot be one is an error."""

import numpy as np
import pandas as pd
from pandas.api import types

from itr_dask.arrays import Floats
from itr_dask.problems import InputError
from itr_dask.values import labels
from itr_dask.values.dates import readings

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
YES_NO = TRUTH | {"0": 0.0, "1": 1.0}


def numbers(column: pd.Series) -> Floats:
    if column.dtype in (np.float32, np.float64):
        return np.asarray(column)
    if types.is_numeric_dtype(column.dtype):
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    codes, spellings = labels.factorize(column)
    return np.array([*(_number(column.name, text) for text in spellings), np.nan])[codes]


def finite_numbers(column: pd.Series) -> Floats:
    """With NaN for whatever is not one."""
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _number(column: str, text: str) -> float:
    if labels.key(text) in TRUTH:
        return TRUTH[labels.key(text)]
    try:
        return float(text.strip() or "nan")
    except ValueError:
        raise InputError(
            f"The column '{column}' must hold numbers, but has the value '{text}'. "
            "Correct it, or leave the cell empty."
        ) from None


def days(column: pd.Series) -> Floats:
    """Days since 1970."""
    if column.isna().all():
        return np.full(len(column), np.nan)
    if not types.is_datetime64_dtype(column.dtype):
        values = (str(value) for value in column.dropna().unique())
        if (wrong := next((text for text in values if not readings(text)), None)) is None:
            raise InputError(
                f"The column '{column.name}' must hold dates, but not all of its values are dates "
                "in one order of day and month. Write every date as 2024-01-31."
            )
        raise InputError(
            f"The column '{column.name}' must hold dates, but has the value '{wrong}'. Correct it, "
            "or leave the cell empty."
        )
    return np.asarray((column.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D"))
